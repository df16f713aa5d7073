"""The memory that a training run needs."""

from v2i_gym.memory import check_memory
from v2i_gym.tasks.task import Task
from v2i_train import rollout
from v2i_train.training.config import TrainConfig

REPLAY_STEPS = 20_000


def check_sizes(config: TrainConfig, task: Task) -> None:
    """Refuse a resolved configuration whose episodes, buffers or gradients the memory cannot hold."""
    assert config.copies is not None
    assert config.batch_size is not None
    rollout.check_size(task, config.validation_episodes)
    task.batched_simulator(config.copies)
    step_bytes = 4 * (task.observations.size + task.actions.size + 8)
    if config.algo == "ppo":
        steps = config.copies * (config.rollout_steps or 1)
        # A rollout is copied once, to flatten it.
        check_memory(f"rollout_steps={config.rollout_steps} with copies={config.copies}", 2 * steps * step_bytes)
        batch = min(config.batch_size, steps)
    else:
        # With each next observation, and twice more while a checkpoint is written.
        steps = max(REPLAY_STEPS, config.copies)
        check_memory(f"a replay buffer for {task.params.slots} vehicle slots", 6 * steps * step_bytes)
        batch = config.batch_size
    # A gradient keeps a dozen or so layers' outputs for each vehicle, and a road is about half full.
    layers_bytes = 4 * 8 * config.width * task.params.slots if config.policy != "mlp" else 4 * 8 * 64
    check_memory(f"batch_size={config.batch_size} with width={config.width}", batch * (2 * step_bytes + layers_bytes))
