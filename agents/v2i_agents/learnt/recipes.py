"""Where the shipped weights are, and which of them a task gets. Nothing here needs torch."""

from pathlib import Path

from v2i_gym.envs.specification import name_of, nearest_preset
from v2i_gym.settings.config import TaskConfig
from v2i_gym.tasks.cell.config import CellConfig

SHIPPED = Path(__file__).parents[1] / "shipped"
LEARNT_TRACKER = SHIPPED / "learnt-tracker.safetensors"
_FOLDERS = {"corridor": {"ppo": "corridor", "ppo-local": "corridor-local"}, "queues": {"ppo": "queues"}}


def stock_runs(config: TaskConfig) -> dict[str, Path]:
    """The folder of each stock baseline's training seeds, by its name, for the preset most like a task."""
    task = name_of(nearest_preset(config)).lower()
    algos = ("ppo", "dqn") if task == "handover" else ("ppo",)
    return {f"sb3-{algo}": SHIPPED / "stock" / f"{task}-{algo}" for algo in algos}


def shipped(config: TaskConfig) -> dict[str, Path]:
    """The folder of each trained agent's weights, by its name. That of a stock baseline has its first seed."""
    stock = {name: folder / "seed0" for name, folder in stock_runs(config).items()}
    if config.KIND == "handover":
        return {"dqn": stock["sb3-dqn"], "ppo": stock["sb3-ppo"]} | stock
    return _model_informed(config) | stock


def _model_informed(config: TaskConfig) -> dict[str, Path]:
    """A cell gets the weights of the task that is most like it."""
    if not isinstance(config, CellConfig):
        ending = "-mf" if config.precoder == "mf" else ""
        return {name: SHIPPED / (folder + ending) for name, folder in _FOLDERS.get(config.KIND, {}).items()}
    traits = {
        "fading": config.block_fading,
        "twintimescale": config.bandwidth_price_ms_per_mhz is not None,
        "mixedqos": config.service_classes is not None,
        "stalereports": config.position_noise_m or config.position_delay_s,
        "highway": True,
    }
    return {"ppo": SHIPPED / next(name for name, fits in traits.items() if fits)}
