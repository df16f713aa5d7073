"""Trains one run of a sweep and reports its status, in a local process or on Ray."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from v2i_gym.errors import reason
from v2i_gym.settings.effects import tolerating_without_effect
from v2i_train.training import start
from v2i_train.training.config import TrainConfig
from v2i_train.training.folder import Run


@dataclass(frozen=True)
class Status:
    """The progress of a run. Its last status has `ended` set, and a `failure` message if it failed."""

    steps: int = 0
    ended: bool = False
    failure: str | None = None


def train(config: TrainConfig, folder: Path, progress: Callable[[int, Run], None]) -> Status:
    """Start or resume a run. An error is returned as its status, so that the other runs continue."""
    try:
        with warnings.catch_warnings(), tolerating_without_effect():
            # The notes on a trace were shown when the grid was checked.
            warnings.filterwarnings("ignore", re.escape(f"{config.settings.get('trace')}: "))
            start(config, folder, True, progress)
    except Exception as error:
        return Status(ended=True, failure=reason(error))
    return Status(ended=True)
