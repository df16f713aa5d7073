"""A training run, from top to bottom."""

import importlib.util
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from torch import Tensor

from v2i_agents import weights
from v2i_agents.networks import one_thread, own_randomness
from v2i_gym import files
from v2i_gym.errors import InputError
from v2i_train.training import checkpoint
from v2i_train.training.config import TrainConfig
from v2i_train.training.folder import CHECKPOINT, TENSORBOARD, Run, holds_other_files, holds_progress, locked
from v2i_train.training.learner import Learner, learner_for
from v2i_train.training.sizes import check_sizes
from v2i_train.training.tasks import Tasks, Validation


def train(config: TrainConfig, out: Path, resume: bool, progress: Callable[[int, Run], None]) -> Run:
    """What `start` does, for a resolved configuration."""
    tasks = Tasks(config)
    check_sizes(config, max(tasks.largest, key=lambda task: task.observations.size))
    validation = Validation(config, tasks)
    with _claimed(out, Run(config, digests=config.digests()), resume) as run, one_thread(), own_randomness():
        if not run.finished:
            began_s = time.process_time()
            _learn(run, learner_for(config, tasks), validation, out, began_s, progress)
    return run


class _Round(BaseCallback):
    """Keeps a round's rewards, moves the learner's schedules on, and reports the steps."""

    def __init__(self, learner: Learner, report: Callable[[int], None]) -> None:
        super().__init__()
        self._learner, self._report = learner, report
        self.rewards: list[float] = []

    def _on_rollout_start(self) -> None:
        self._learner.before_rollout()

    def _on_step(self) -> bool:
        self.rewards.append(float(self.locals["rewards"].mean()))
        self._report(self.num_timesteps)
        return True


def _learn(
    run: Run, learner: Learner, validation: Validation, out: Path, began_s: float, progress: Callable[[int, Run], None]
) -> None:
    config, model = run.config, learner.model
    assert config.steps is not None
    best: dict[str, Tensor] = {}
    run.curve = []  # The checkpoint's counts, since it is written first.
    if (out / CHECKPOINT).exists():
        run.curve, best = checkpoint.read(out / CHECKPOINT, model)
        began_s -= run.curve[-1]["cpu_s"]
    logs = [TensorBoardOutputFormat(str(out / TENSORBOARD))] if importlib.util.find_spec("tensorboard") else []
    model.set_logger(Logger(None, list(logs)))

    per_rollout = model.n_envs * (model.n_steps if config.algo == "ppo" else 1)
    rollouts = math.ceil(config.steps / per_rollout)
    rounds = min(config.checkpoints, rollouts)
    for number in range(len(run.curve), rounds):
        steps = rollouts * (number + 1) // rounds * per_rollout - model.num_timesteps
        learner.begin_round(number, rounds, steps)
        watcher = _Round(learner, lambda steps: progress(steps, run))
        model.learn(steps, callback=watcher, log_interval=10, reset_num_timesteps=False)

        description, actor = learner.actor()
        judged = validation.judge(partial(weights.policy, description, actor), config.version)
        point = {"steps": model.num_timesteps, "cpu_s": round(time.process_time() - began_s, 1)}
        run.curve.append(point | {"training_reward": float(np.mean(watcher.rewards))} | judged)
        if run.best is run.curve[-1]:
            best = {name: tensor.clone() for name, tensor in model.policy.state_dict().items()}
            weights.save(out, description, actor)
        checkpoint.write(out / CHECKPOINT, model, run.curve, best)
        run.write(out)
        model.logger.record("validation/score", judged["validation_score"])
        model.logger.dump(model.num_timesteps)

    model.logger.close()
    model.policy.load_state_dict(best)
    weights.save(out, *learner.actor())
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
    latest = stored.resumed_with[-1]["packages"] if stored.resumed_with else stored.packages
    if latest != fresh.packages and not stored.finished:
        steps = stored.curve[-1]["steps"] if stored.curve else 0
        stored.resumed_with.append({"steps": steps, "packages": fresh.packages})
    stored.digests = fresh.digests
    return stored
