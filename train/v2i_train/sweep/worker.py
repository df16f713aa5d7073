"""What a worker does with a run, and what it tells the sweep, wherever it is."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from v2i_gym.errors import reason
from v2i_train.training import start
from v2i_train.training.config import TrainConfig
from v2i_train.training.folder import Run


@dataclass(frozen=True)
class News:
    """How far a run has come. The last news of a run is that it has ended, well or with a `failure`."""

    steps: int = 0
    ended: bool = False
    failure: str | None = None


def train(config: TrainConfig, folder: Path, progress: Callable[[int, Run], None]) -> News:
    """Start or resume a run. Whatever goes wrong is that run's failure alone."""
    try:
        with warnings.catch_warnings():
            # The notes on a trace were shown when the grid was checked.
            warnings.filterwarnings("ignore", re.escape(f"{config.settings.get('trace')}: "))
            start(config, folder, True, progress)
    except Exception as error:
        return News(ended=True, failure=reason(error))
    return News(ended=True)
