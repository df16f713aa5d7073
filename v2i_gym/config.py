"""A task's configuration: all the keywords of `gym.make`, as one frozen object."""

import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, is_dataclass
from enum import Enum
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator

from v2i_gym import files
from v2i_gym.errors import InputError, KeywordError, unknown
from v2i_gym.scenario import DEMAND_KEYS, Amount, Scenario, ServiceClass
from v2i_gym.settings import Count, NonNegative, Positive, checked
from v2i_gym.traces.settings import TraceSettings

STEP_S = 0.1
MOST_CLASSES = 100


def _service_classes(given: object) -> tuple[ServiceClass, ...] | None:
    if given is None:
        return None
    if not isinstance(given, list | tuple) or not all(isinstance(one, ServiceClass | Mapping) for one in given):
        raise ValueError("give a list, each entry a ServiceClass or a mapping of its fields")
    if not 0 < len(given) <= MOST_CLASSES:
        raise ValueError(f"give from 1 to {MOST_CLASSES} classes, or None for the scenario's demand")
    return tuple(ServiceClass(**one) if isinstance(one, Mapping) else one for one in given)


def _whole_steps(seconds: Any) -> Any:
    if isinstance(seconds, int | float) and math.isfinite(seconds):
        steps = seconds / STEP_S
        if abs(steps - round(steps)) > 1e-6 or round(steps) < 1:
            raise ValueError(f"input should be a positive multiple of the step, {STEP_S} s")
    return seconds


@dataclass(frozen=True, kw_only=True)
class TaskConfig(TraceSettings, Scenario):
    """A `Scenario`, its traffic, and what the agent sees, chooses and is paid. The defaults are `V2I/Highway-v0`."""

    traffic: Literal["highway", "snapshot"] = "highway"
    """Vehicles that drive, or that are drawn afresh at each step. A trace replaces either."""
    density_per_m: NonNegative | None = None
    """A fixed density for generated traffic. By default it is drawn for each episode, and drifts."""
    max_vehicles: Count | None = None
    """The number of slots. By default, as many as the traffic can need."""
    episode_steps: Annotated[Count, Field(le=10**15)] = 200
    report_period_s: Annotated[Positive, Field(le=3600), BeforeValidator(_whole_steps)] = 1.0
    """The time between density reports, and so between changes of bandwidth."""
    reward: Literal["latency", "log_latency"] = "latency"
    position_noise_m: Annotated[NonNegative, Field(le=1e6)] = 0.0
    """The standard deviation of a reported position."""
    position_delay_s: Annotated[NonNegative, Field(le=60)] = 0.0
    """The age of a reported position."""
    service_classes: Annotated[tuple[ServiceClass, ...] | None, PlainValidator(_service_classes)] = None
    """The demands that vehicles draw from, in place of the scenario's."""
    bandwidth_price_ms_per_mhz: Amount | None = None
    """With a price, the agent chooses the bandwidth as well."""
    render_mode: Literal["rgb_array", "human"] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in DEMAND_KEYS:
            overridden = self.service_classes and all(getattr(one, name) is not None for one in self.service_classes)
            if overridden and getattr(self, name) != getattr(Scenario, name):
                warnings.warn(f"{name} has no effect: each of the service_classes has its own", stacklevel=1)
        if self.trace is not None:
            if self.density_per_m is not None and self.traffic == "highway":
                warnings.warn("density_per_m has no effect: the trace sets the traffic", stacklevel=1)
            return
        if self.density_per_m is None and self.traffic == "snapshot":
            raise InputError("traffic='snapshot' needs a density_per_m")
        if self.density_per_m is not None and self.density_per_m > self.max_density_per_m * (1 + 1e-9):
            raise InputError(
                f"density_per_m={self.density_per_m:g} is above max_density_per_m={self.max_density_per_m:g}"
            )

    def digests(self) -> dict[str, str]:
        """The SHA-256 of each file that the settings name, by setting."""
        if not isinstance(self.trace, str):
            return {}
        from v2i_gym.traces.load import SHIPPED  # It brings pandas.

        return {"trace": files.sha256(Path(SHIPPED.get(self.trace, self.trace)).expanduser())}


def from_keywords(keywords: Mapping[str, Any]) -> TaskConfig:
    """The configuration for an environment's keywords. Gymnasium's `max_episode_steps` is among them in `make_vec`."""
    settings = dict(keywords)
    if (limit := settings.pop("max_episode_steps", None)) not in (None, -1):
        steps = [checked(TaskConfig, "episode_steps", one) for one in (limit, settings.get("episode_steps", limit))]
        settings["episode_steps"] = min(steps)
    for name in settings:
        if name not in TaskConfig.names():
            raise KeywordError(f"{unknown('setting', name, TaskConfig.names())} (unexpected keyword argument {name!r})")
    return TaskConfig(**settings)


def plain(value: Any) -> Any:
    """Settings in the types that JSON holds. What has no such form, a table in memory, stays as it is."""
    if is_dataclass(value) and not isinstance(value, type):
        return plain(asdict(value))
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, np.ndarray | np.generic) and value.dtype.names is None:
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
