"""A training run: rounds of training, each followed by a validation and a checkpoint."""

import importlib.util
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import torch
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from torch import Tensor

from v2i_agents.learnt.networks import one_thread, preserve_global_rngs
from v2i_gym import files
from v2i_gym.errors import InputError
from v2i_train.training import checkpoint
from v2i_train.training.config import TrainConfig
from v2i_train.training.device import state_on_cpu
from v2i_train.training.folder import (
    CHECKPOINT,
    TENSORBOARD,
    Run,
    check_unless_begun,
    holds_other_files,
    holds_progress,
    locked,
)
from v2i_train.training.migrate import has_modified_sb3
from v2i_train.training.policy_gradient import PolicyGradientLearner
from v2i_train.training.resolve import digests_of, learner_for, steps_per_rollout, total_steps
from v2i_train.training.sizes import check_sizes
from v2i_train.training.stock_learner import StockLearner, check_model
from v2i_train.training.tasks import Tasks, Validation


def train(
    config: TrainConfig, out: Path, resume: bool, progress: Callable[[int, Run], None], device: torch.device
) -> Run:
    """Train into the folder `out`, or resume the run there. The configuration must be resolved."""
    tasks = Tasks(config)
    check_unless_begun([config], out)
    check_sizes(config, max(tasks.largest, key=lambda task: task.observations.size))
    if learner_for(config).is_sb3:
        check_model(config, tasks.base)
    validation = Validation(config, tasks)
    with _claimed(out, Run(config, digests=digests_of(config)), resume) as run, one_thread():
        if not run.finished:
            with preserve_global_rngs(device):
                _learn(run, tasks, validation, out, progress, device)
    return run


def _learn(
    run: Run,
    tasks: Tasks,
    validation: Validation,
    out: Path,
    progress: Callable[[int, Run], None],
    device: torch.device,
) -> None:
    began_s = time.process_time()
    config = run.config
    learner_class = StockLearner if learner_for(config).is_sb3 else PolicyGradientLearner
    learner = learner_class(config, tasks, device)
    best: dict[str, Tensor] = {}
    run.curve = []  # The checkpoint is written before run.json, so its curve is the one to trust.
    if (out / CHECKPOINT).exists():
        run.curve, best = checkpoint.read(out / CHECKPOINT, learner)
        began_s -= run.curve[-1]["cpu_s"]
    has_tensorboard = importlib.util.find_spec("tensorboard") is not None
    logger = Logger(None, [TensorBoardOutputFormat(str(out / TENSORBOARD))] if has_tensorboard else [])
    rewards: list[float] = []

    def on_step(steps: int, mean_reward: float) -> None:
        rewards.append(mean_reward)
        progress(steps, run)

    per_rollout = steps_per_rollout(config)
    rollouts = total_steps(config) // per_rollout
    rounds = min(config.checkpoints, rollouts)
    for number in range(len(run.curve), rounds):
        rewards.clear()
        rollouts_by_its_end = rollouts * (number + 1) // rounds
        learner.train_round(number, rounds, rollouts_by_its_end * per_rollout, logger, on_step)

        scores = validation.evaluate(learner.policy_for)
        point = {"steps": learner.steps, "cpu_s": round(time.process_time() - began_s, 1)}
        run.curve.append(point | {"training_reward": float(np.mean(rewards))} | scores)
        if run.best is run.curve[-1]:
            best = state_on_cpu(learner.policy)
            learner.save_weights(out)
        checkpoint.write(out / CHECKPOINT, learner, run.curve, best)
        run.write(out)
        logger.record("validation/score", scores["validation_score"])
        logger.dump(learner.steps)

    logger.close()
    learner.policy.load_state_dict(best)
    learner.save_weights(out)
    with files.replacing(out / "model.zip") as path:
        learner.save_zip(path)
    run.finished = True
    run.write(out)


@contextmanager
def _claimed(out: Path, fresh: Run, resume: bool) -> Iterator[Run]:
    """The run in `out`, locked against other processes. No work that is there is overwritten."""
    if holds_other_files(out):
        raise InputError(f"{out} is not empty, and holds no run; choose another --out")
    with locked(out, "training"):
        stored = Run.read(out)
        if stored is None or not (stored.finished or holds_progress(out)):
            fresh.write(out)
            yield fresh
        elif resume:
            yield _continued(stored, fresh, out)
        else:
            raise InputError(
                f"{out} already holds a run; pass --resume (resume=True) to go on with it, or choose another --out"
            )


def _continued(stored: Run, fresh: Run, out: Path) -> Run:
    """The stored run, if the one that is asked for is the same."""
    stored.check_same(fresh.config, out)
    if stored.finished:
        return stored
    latest = stored.resumed_with[-1]["packages"] if stored.resumed_with else stored.packages
    steps = stored.curve[-1]["steps"] if stored.curve else 0
    if has_modified_sb3(stored.config):
        note = (
            f"its first {steps:,} steps were trained by an earlier release, which modified Stable-Baselines3's "
            f"{fresh.config.algo.upper()} for policy={stored.config.policy!r}; the rest use the unmodified algorithm"
        )
        warnings.warn(f"{out} resumes under another learner: {note}", stacklevel=1)
        stored.resumed_with.append({"steps": steps, "packages": fresh.packages, "note": note})
    elif latest != fresh.packages:
        stored.resumed_with.append({"steps": steps, "packages": fresh.packages})
    stored.config, stored.digests = fresh.config, fresh.digests
    return stored
