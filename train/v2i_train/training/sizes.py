"""The sizes of a training run: the memory that it needs, and whether its steps leave any for learning."""

import itertools
import math
from typing import Any

from v2i_gym.errors import InputError
from v2i_gym.memory import check_memory
from v2i_gym.tasks.task import Task
from v2i_train import rollout
from v2i_train.training.config import TrainConfig
from v2i_train.training.hyperparameters import ON_POLICY
from v2i_train.training.resolve import total_steps

SB3_LEARNING_STARTS = 100
# Of each weight at the peak: itself, its gradient, Adam's two moments, the best so far, and a checkpoint being written.
COPIES_OF_A_WEIGHT = 18


def check_sizes(config: TrainConfig, task: Task) -> None:
    """Refuse a resolved configuration whose episodes, buffers or gradients the memory cannot hold."""
    assert config.copies is not None
    assert config.batch_size is not None
    assert config.validation_episodes is not None
    rollout.check_size(task, config.validation_episodes)
    task.batched_simulator(config.copies)
    step_bytes = 4 * (task.observations.size + task.actions.size + 8)
    if config.algo in ON_POLICY:
        steps = config.copies * (config.rollout_steps or 1)
        # A rollout is copied once, to flatten it.
        check_memory(f"rollout_steps={config.rollout_steps} with copies={config.copies}", 2 * steps * step_bytes)
        batch = min(config.batch_size, steps)
    else:
        # With each next observation, and twice more while a checkpoint is written.
        steps = max(config.hyperparameters["buffer_size"], config.copies)
        check_memory(f"a replay buffer for buffer_size={steps}", 6 * steps * step_bytes)
        _check_off_policy(config, config.batch_size, steps)
        batch = config.batch_size
    if config.policy == "stock":
        _check_mlps(config, task, batch)
    # A gradient keeps a dozen or so layers' outputs for each vehicle, and a road is about half full.
    layers_bytes = 4 * 8 * (config.width * task.params.slots if config.width else 64)
    sized_by = f"batch_size={config.batch_size}" + (f" with width={config.width}" if config.width else "")
    check_memory(sized_by, batch * (2 * step_bytes + layers_bytes))


def _check_off_policy(config: TrainConfig, batch: int, buffer_steps: int) -> None:
    """The keywords of `[hyperparameters]` that SB3 accepts, and fails on only in mid-run or never."""
    table = config.hyperparameters
    starts = table.get("learning_starts", SB3_LEARNING_STARTS)
    if starts >= total_steps(config):
        raise InputError(
            f"learning_starts={starts:,} is not below steps={total_steps(config):,}, so the network never trains; "
            "lower the one in [hyperparameters], or raise the other"
        )
    n_steps = table.get("n_steps", 1)
    if n_steps > max(buffer_steps // (config.copies or 1), 1):
        raise InputError(
            f"n_steps={n_steps:,} is the length of a return, and the replay buffer holds fewer steps of each "
            "environment; lower it, or raise buffer_size"
        )
    check_memory(f"returns of n_steps={n_steps:,} for batch_size={batch}", 80 * n_steps * batch)


def _check_mlps(config: TrainConfig, task: Task, batch: int) -> None:
    """Refuse a stock policy whose networks the memory cannot hold."""
    keywords = config.hyperparameters.get("policy_kwargs", {})
    networks = _layer_widths(config.algo, keywords, task)
    weights = sum((inputs + 1) * outputs for widths in networks for inputs, outputs in itertools.pairwise(widths))
    sized_by = ", ".join(f"{name}={keywords[name]!r:.60}" for name in keywords if name in _NETWORK_KEYWORDS)
    # A gradient keeps each layer's output before and after its activation, and the gradient of one of them.
    activations = 3 * batch * sum(map(sum, networks))
    check_memory(
        f"networks with {sized_by or 'the defaults'} and batch_size={batch}",
        4 * (COPIES_OF_A_WEIGHT * weights + activations),
    )


_NETWORK_KEYWORDS = ("net_arch", "n_critics", "lstm_hidden_size", "n_lstm_layers")


def _layer_widths(algo: str, keywords: dict[str, Any], task: Task) -> list[list[int]]:
    """For each of a stock policy's networks, the widths from its input to its output."""

    def count(name: str, default: int) -> int:
        value = keywords.get(name, default)
        return value if type(value) is int else default  # SB3 refuses any other type.

    hidden = keywords.get("net_arch", [256, 256] if algo == "sac" else [64, 64])
    by_network = hidden if isinstance(hidden, dict) else {"pi": hidden, "vf": hidden}
    actor, critic = by_network.get("pi", []), by_network.get("vf") or by_network.get("qf") or []
    first = [task.observations.size]
    if algo == "recurrent-ppo":  # An LSTM's layer has eight square matrices.
        first += [math.ceil(8**0.5 * count("lstm_hidden_size", 256))] * (1 + min(count("n_lstm_layers", 1), 10**4))
    # The second network is PPO's critic or DQN's target. SAC has several critics, and a target for each.
    critics = 2 * min(count("n_critics", 2), 10**4) if algo == "sac" else 1
    return [[*first, *actor, task.actions.size], *[[*first, *critic, 1]] * critics]
