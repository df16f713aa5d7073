"""The keywords of `gym.make` that every family of tasks has, as one frozen object."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from enum import Enum
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator

from v2i_gym import files
from v2i_gym.errors import InputError, unknown
from v2i_gym.settings.checks import Count, NonNegative, Number, Positive
from v2i_gym.settings.functions import Function
from v2i_gym.settings.scenario import Scenario
from v2i_gym.settings.table import Table
from v2i_gym.settings.trace import SHIPPED, TraceSettings

STEP_S = 0.1  # Of the traffic.


def _whole_steps(seconds: Any) -> Any:
    if isinstance(seconds, int | float) and math.isfinite(seconds):
        steps = seconds / STEP_S
        if abs(steps - round(steps)) > 1e-6 or round(steps) < 1:
            raise ValueError(f"input should be a positive multiple of the step, {STEP_S} s")
    return seconds


def steps_in(seconds: float) -> int:
    return round(seconds / STEP_S)


def time_slots_in(seconds: float, slot_s: float, most: int, name: str = "deadline_s") -> int:
    """The setting `name` in time slots. One that is no whole number of them, from 1 to `most`, is refused."""
    slots = seconds / slot_s
    if abs(slots - round(slots)) > 1e-6 or not 1 <= round(slots) <= most:
        raise InputError(
            f"{name}={seconds:g} is {slots:g} time slots of slot_s={slot_s:g}; "
            f"it must be a whole number of them, from 1 to {most}"
        )
    return round(slots)


def _word_or_function(given: object) -> str:
    return given if type(given) is str and not set(given) & set(":<") else Function.of(given)


ReportPeriod = Annotated[Positive, Field(le=3600), BeforeValidator(_whole_steps)]
Duration = Annotated[Number, Field(ge=1e-9, le=1e6)]
Bandwidth = Annotated[Number, Field(ge=1, le=1e15)]
Reward = Annotated[str, PlainValidator(_word_or_function)]


@dataclass(frozen=True, kw_only=True)
class TaskConfig(TraceSettings, Scenario):
    """A `Scenario`, its traffic, and what the reward and `info` hold.

    Args:
        traffic: `"highway"` for vehicles that drive, or `"snapshot"` for vehicles that are drawn afresh at each step. A
            trace replaces either.
        density_per_m: A fixed density of generated traffic, in vehicles per metre, up to `max_density_per_m`. With None
            it is drawn for each episode, and drifts.
        max_vehicles: The number of vehicle slots. With None, as many as the traffic can need. On the generated highway
            a smaller number also limits the road; a fixed density or a trace that needs more is an error.
        episode_steps: The length of an episode. Prefer it to Gymnasium's `max_episode_steps`, which in `gym.make` can
            only shorten an episode.
        reward: `"latency"`, `"log_latency"`, or your own function of `info`.
        per_vehicle_info: False leaves the vehicles' arrays out of `info`, which makes a step quicker.
        render_mode: `"rgb_array"` for pictures, or `"human"` for a window.
    """

    KIND: ClassVar[str]
    """The task's family, which is a folder of `v2i_gym.tasks`."""
    REWARDS: ClassVar[tuple[str, ...]] = ("latency", "log_latency")
    """Those that have a name. The last is the one to train on."""

    UNUSED: ClassVar[tuple[str, ...]] = ()
    """The settings that it inherits and cannot honour. Any value but their default is refused."""
    REPLACED: ClassVar[Mapping[str, str]] = {}
    """Those of `UNUSED` that another setting replaces, each with its name. A user may not give even their default."""
    WITHOUT_EFFECT: ClassVar[Mapping[str, str]] = {}
    """Those that change nothing in this family, each with the reason. Stored data may hold them: see `effects`."""
    TRAFFIC_AS_PHYSICS: ClassVar[tuple[str, ...]] = ()
    """The settings of the traffic that also set the radio's, so that trained weights are tied to them."""
    USES_DIRECTIONS: ClassVar[bool] = False
    """Whether the vehicles' directions matter. `bs_distance_m` sets those even under a `gain_map`."""

    traffic: Literal["highway", "snapshot"] = "highway"
    density_per_m: NonNegative | None = None
    max_vehicles: Count | None = None
    episode_steps: Annotated[Count, Field(le=10**15)] = 200
    reward: Reward = "latency"
    per_vehicle_info: bool = True
    render_mode: Literal["rgb_array", "human"] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self.UNUSED:
            if getattr(self, name) != getattr(type(self), name):
                self.refuse_if_replaced(name)
                raise InputError(f"{name}={getattr(self, name)!r}: a {self.KIND} task cannot honour this setting")
        if not callable(self.reward) and self.reward not in self.REWARDS:
            raise InputError(f"{unknown('reward', self.reward, self.REWARDS)}; or give a function of info")
        if self.trace is not None:
            return
        if self.density_per_m is None and self.traffic == "snapshot":
            raise InputError("traffic='snapshot' needs a density_per_m")
        if self.density_per_m is not None and self.density_per_m > self.max_density_per_m * (1 + 1e-9):
            raise InputError(
                f"density_per_m={self.density_per_m:g} is above max_density_per_m={self.max_density_per_m:g}"
            )

    @classmethod
    def refuse_if_replaced(cls, name: str) -> None:
        if name in cls.REPLACED:
            raise InputError(f"{name} is for the other tasks; here, {cls.REPLACED[name]} replaces it")

    def settings_without_effect(self) -> dict[str, str]:
        reasons = super().settings_without_effect()
        if self.trace is None:
            reasons |= dict.fromkeys(TraceSettings.names(), "there is no trace")
        else:
            reasons |= dict.fromkeys(("density_per_m", "traffic"), "the trace sets the traffic")
        if not self.shadowing_db:
            reasons |= dict.fromkeys(("shadowing_distance_m", "shadowing_correlation"), "shadowing_db is 0")
        if getattr(self, "cells", 1) == 1:
            reasons["shadowing_correlation"] = "it is between base stations, and this task has only one"
        if self.gain_map is not None and not self.USES_DIRECTIONS:
            reasons["bs_distance_m"] = (
                "gain_map sets the path gain. The distance only sets the vehicles' directions, for a link-level "
                "simulation with a line of sight or correlated antennas"
            )
        reasons |= dict.fromkeys(self.UNUSED, f"a {self.KIND} task cannot honour this setting")
        return reasons | dict(self.WITHOUT_EFFECT)

    def effective_settings(self) -> dict[str, Any]:
        """The settings that can have an effect on this task, in the types that JSON holds. A result records these."""
        without_effect = self.settings_without_effect()
        return {name: value for name, value in plain(self).items() if name not in without_effect}

    @property
    def horizon_steps(self) -> int | None:
        """For so many steps an action has an effect. None is a contextual bandit: it affects only its own step."""
        return None

    @property
    def discount(self) -> float:
        """A discount that spans the steps on which an action has an effect."""
        return 1 - 1 / (self.horizon_steps or 1)

    @property
    def has_discrete_actions(self) -> bool:
        """Whether the actions are `DiscreteActions`. Building the task to find out may read a long trace."""
        return False

    def limited_to(self, steps: int) -> "TaskConfig":
        """The configuration under Gymnasium's `max_episode_steps`."""
        return replace(self, episode_steps=steps)

    def own_files(self) -> dict[str, Path]:
        """The user's files that the settings name, by setting."""
        named = {"trace": None if self.trace in SHIPPED else self.trace, "gain_map": self.gain_map}
        return {name: Path(path).expanduser() for name, path in named.items() if isinstance(path, str)}

    def digests(self) -> dict[str, str]:
        """The SHA-256 of each of those files, of a shipped trace, and of a table in memory."""
        shipped = {"trace": SHIPPED[self.trace]} if self.trace in SHIPPED else {}
        tables = {name: value.digest for name, value in vars(self).items() if isinstance(value, Table)}
        return tables | {name: files.sha256(path) for name, path in (shipped | self.own_files()).items()}


def plain(value: Any) -> Any:
    """Settings in the types that JSON holds. What has no such form, a table in memory, stays as it is."""
    if callable(value):
        return Function.of(value)
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, np.ndarray | np.generic) and value.dtype.names is None:
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
