"""For each family of tasks: the policies that can learn it, the default hyperparameters, and the shipped weights.

A family with no entry here can still be learnt with SB3's MLP. Nothing here needs torch.
"""

from pathlib import Path
from typing import Any

from v2i_gym.envs.specification import name_of, nearest_preset
from v2i_gym.settings.config import TaskConfig
from v2i_gym.tasks.cell.config import CellConfig

SHIPPED = Path(__file__).with_name("shipped")
LEARNT_TRACKER = SHIPPED / "learnt-tracker.safetensors"
_POLICIES = {"cell": ("link", "set", "mlp"), "corridor": ("link", "local", "mlp"), "queues": ("link", "mlp")}
_FOLDERS = {"corridor": {"ppo": "corridor", "ppo-local": "corridor-local"}, "queues": {"ppo": "queues"}}
_BANDIT = {"gamma": 0.0, "rollout_steps": 1, "learning_rate": 1e-2}
_QUEUES = {
    "steps": 2_048_000,
    "copies": 256,
    "shared_traffic": 2,
    "gamma": 0.98,
    "rollout_steps": 16,
    "batch_size": 1024,
    "learning_rate": 3e-3,
    "noise": 1.2,
    "final_noise": 0.08,
}


def policies(config: TaskConfig) -> tuple[str, ...]:
    """The values of `policy` that can learn this task, the best one first."""
    return ("stock",) if has_discrete_actions(config) else (*_POLICIES.get(config.KIND, ("mlp",)), "stock")


def has_discrete_actions(config: TaskConfig) -> bool:
    """Whether the task's actions are `DiscreteActions`. It is not built to find out, as that may read a long trace."""
    return config.KIND == "handover" or (isinstance(config, CellConfig) and config.power_levels is not None)


def validation_episodes(config: TaskConfig) -> int:
    """The default number of episodes that score a checkpoint. On handover few steps cost anything, so it takes more."""
    return 500 if config.KIND == "handover" else 32


def defaults(config: TaskConfig) -> dict[str, Any]:
    """The hyperparameters of the model-informed policy for this task."""
    if config.KIND == "queues":
        return _QUEUES
    if shipped(config).get("ppo") == SHIPPED / "highway" and not callable(config.reward):
        return _BANDIT | {"steps": 102_400, "copies": 128, "learning_rate": 5e-3, "noise": 0.15, "final_noise": 0.001}
    return _BANDIT | {"steps": 768_000, "copies": 256, "noise": 0.3, "final_noise": 0.005}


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
