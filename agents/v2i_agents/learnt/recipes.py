"""Where the shipped weights are, and which of them a task gets. Nothing here needs torch."""

from pathlib import Path

from v2i_gym.settings.config import TaskConfig
from v2i_gym.settings.presets import name_of, nearest_preset

SHIPPED = Path(__file__).parents[1] / "shipped"
LEARNT_TRACKER = SHIPPED / "learnt-tracker.safetensors"


def stock_runs(config: TaskConfig) -> dict[str, Path]:
    """The folder of each stock baseline's training seeds, by its name, for the preset most like a task."""
    task = name_of(nearest_preset(config)).lower()
    folders = {f"sb3-{algo}": SHIPPED / "stock" / f"{task}-{algo}" for algo in ("ppo", "dqn")}
    return {name: folder for name, folder in folders.items() if folder.is_dir()}


def first_seeds(config: TaskConfig) -> dict[str, Path]:
    """The first training seed of each stock baseline."""
    return {name: folder / "seed0" for name, folder in stock_runs(config).items()}


def for_one_cell(config: TaskConfig) -> Path:
    """The model-informed weights of the nearest preset. Highway's serve the presets that have none of their own."""
    # Power levels only round what the weights give.
    folder = SHIPPED / name_of(nearest_preset(config, ignoring=("power_levels",))).lower()
    return folder if folder.is_dir() else SHIPPED / "highway"


def for_precoder(name: str, config: TaskConfig) -> Path:
    """Weights that are shipped once for zero forcing, and once for the matched filter."""
    return SHIPPED / (f"{name}-mf" if config.precoder == "mf" else name)
