"""The memory that a training run needs."""

from v2i_gym.memory import check_memory
from v2i_gym.tasks.task import Task
from v2i_train import rollout
from v2i_train.training.config import TrainConfig
from v2i_train.training.hyperparameters import ON_POLICY

REPLAY_STEPS = 20_000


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
        steps = max(config.hyperparameters.get("buffer_size", REPLAY_STEPS), config.copies)
        sized_by = f"buffer_size={steps}" if config.policy == "stock" else f"{task.params.slots} vehicle slots"
        check_memory(f"a replay buffer for {sized_by}", 6 * steps * step_bytes)
        batch = config.batch_size
    # A gradient keeps a dozen or so layers' outputs for each vehicle, and a road is about half full.
    layers_bytes = 4 * 8 * (64 if config.policy in ("mlp", "stock") else config.width * task.params.slots)
    check_memory(f"batch_size={config.batch_size} with width={config.width}", batch * (2 * step_bytes + layers_bytes))
