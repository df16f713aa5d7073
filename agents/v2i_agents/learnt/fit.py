"""Whether trained weights fit a task's settings. Weights that may not act as they were trained get a doubt."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from v2i_gym.doubts import doubt
from v2i_gym.errors import InputError
from v2i_gym.settings.config import TaskConfig, plain
from v2i_gym.settings.presets import settings_of
from v2i_gym.settings.scenario import Scenario
from v2i_gym.tasks.lookup import configure
from v2i_gym.tasks.task import Task

NOT_PLAYED = ("reward", "per_vehicle_info", "optimum_in_info", "render_mode")  # They change no observation or cost.
# Weights are not tied to these: the traffic, the sizes, and the reward and rendering.
_UNLEARNT = {*TaskConfig.names(), "cells", *NOT_PLAYED} - {*Scenario.names()}


def trained_on(config: TaskConfig) -> dict[str, Any]:
    """The settings of a task that weights are fitted to, as JSON gives them back."""
    unlearnt = _UNLEARNT - {*config.TRAFFIC_AS_PHYSICS}
    settings = {name: value for name, value in plain(config).items() if name not in unlearnt}
    return dict(json.loads(json.dumps(settings, default=repr)))


def differing_settings(one: TaskConfig, other: TaskConfig) -> list[str]:
    """The settings in which two tasks give other episodes or costs. Files count by their content."""
    if one.KIND != other.KIND:
        return ["kind"]
    names = [name for name in one.names() if name not in NOT_PLAYED and getattr(one, name) != getattr(other, name)]
    if {"trace", "gain_map"}.isdisjoint(names):
        return names
    first, second = one.digests(), other.digests()
    return [name for name in names if name not in first or first[name] != second.get(name)]


def differing_physics(one: TaskConfig, other: TaskConfig) -> list[str]:
    """The `differing_settings` that change the cost of a given step, and not only which steps occur."""
    return [name for name in differing_settings(one, other) if name not in _UNLEARNT]


def check_training(folder: Path, task: Task) -> None:
    """Doubt the weights or the zip of a run's folder if the task has settings that the run never met."""
    policy, run = (_json_in(folder / name) for name in ("policy.json", "run.json"))
    config, fixed = run.get("config", {}), policy.get("trained_on", {})
    with suppress(InputError, KeyError):  # An LSTM has no policy.json, and an older one lacks some settings.
        if not fixed or ":" not in config["env"]:
            fixed = trained_on(configure(settings_of(config["env"], config["settings"]))) | fixed
    if not fixed:
        return
    ranges, choices = policy.get("ranges", {}), policy.get("choices", {})
    maps = {digest for name, digest in run.get("digests", {}).items() if name.partition(" ")[0] == "gain_map"}

    def met(name: str, value: Any) -> bool:
        if name == "gain_map" and maps and value is not None:
            return task.config.digests()[name] in maps
        if value in choices.get(name, ()):
            return True
        if name in ranges:
            return isinstance(value, int | float) and ranges[name][0] <= value <= ranges[name][1]
        # A setting that is newer than the weights was at its default.
        return bool(value == fixed.get(name, getattr(type(task.config), name)))

    if outside := [name for name, value in trained_on(task.config).items() if not met(name, value)]:
        rewritten = " (the file has other content now)" if outside[-1] == "gain_map" and maps else ""
        name = folder.parent.name if re.fullmatch(r"seed\d+", folder.name) else folder.name
        doubt(
            f"the weights in {name!r} were trained on {policy.get('env') or config['env']} with other values of "
            f"{', '.join(outside)}{rewritten}; they may act poorly here"
        )


def _json_in(path: Path) -> dict[str, Any]:
    """A file's content. Whoever needs the file to be whole reports any damage."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, TypeError, ValueError):
        return {}


def refuse_normalised(flags: Any) -> None:
    """Refuse slots whose `present` features, an array or a tensor, are no longer 0 and 1, give or take some noise."""
    if ((flags == 0) | (flags == 1)).all():
        return
    if flags.max() < 0.5 or abs(flags - flags.round().clip(0, 1)).max() > 0.25:
        raise InputError(
            "this policy needs the task's own observations, and these are normalised, so that they no longer show "
            "which vehicles are present; use VecNormalize(env, norm_obs=False), as they are scaled already"
        )
