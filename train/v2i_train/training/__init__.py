"""Training runs: their settings, the learner, and the folder that a run keeps."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from v2i_gym.errors import InputError, require_extra
from v2i_gym.settings.checks import checked
from v2i_train import toml_file
from v2i_train.training.config import TrainConfig
from v2i_train.training.folder import Run
from v2i_train.training.resolve import keys_in_effect, resolved


def assemble(path: Path | None, resumed: Path | None, overrides: dict[str, Any]) -> TrainConfig:
    """The resolved configuration: a TOML file's keys, or else those of the run being resumed, under the overrides."""
    stored = Run.read(resumed) if resumed else None
    keys: dict[str, Any] = {}
    if path:
        keys = toml_file.read(path)
        if stored:  # Another version could have other defaults, and so describe another run.
            keys.setdefault("version", stored.config.version)
    elif stored:
        keys = keys_in_effect(stored.config)
    try:
        merged: dict[str, Any] = keys | overrides | {"settings": _settings_in(keys) | _settings_in(overrides)}
        return resolved(merged)
    except InputError as error:
        if path and str(error) == _fault_of(keys):
            raise InputError(f"{path}: {error}") from None
        raise


def _fault_of(keys: dict[str, Any]) -> str | None:
    """Why a file's keys are refused without any overrides, if they are."""
    try:
        resolved(keys)
    except InputError as error:
        return str(error)
    return None


def _settings_in(keys: dict[str, Any]) -> dict[str, Any]:
    return dict(checked(TrainConfig, "settings", keys.get("settings", {})))


def warn_unless_begun(chosen: TrainConfig, out: Path) -> None:
    """For `--resume`, which starts a run where it finds none."""
    if Run.read(out) is None:
        what = f"{chosen.algo} on {chosen.env} with {chosen.settings}, seed {chosen.seed}, {chosen.steps:,} steps"
        warnings.warn(f"{out} holds no run to resume; starting a new one: {what}", stacklevel=3)


def require_libraries() -> None:
    """Stop with the install command unless all that training needs is there."""
    require_extra("rl", "stable_baselines3", "safetensors")


def check_device(device: str) -> None:
    """Stop unless training can run on this device."""
    require_libraries()
    from v2i_train.training.device import available_device

    available_device(device)


def start(
    chosen: TrainConfig,
    out: Path,
    resume: bool,
    progress: Callable[[int, Run], None] = lambda steps, run: None,
    device: str = "cpu",
) -> Run:
    """Train into the folder `out`, or go on with the run there. `progress` is told the steps so far."""
    require_libraries()
    from v2i_train.training.device import available_device
    from v2i_train.training.run import train

    return train(chosen, out, resume, progress, available_device(device))
