"""A training run, from top to bottom."""

import importlib.util
import json
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.torch
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.utils import set_random_seed
from torch import Tensor

from v2i_agents import weights
from v2i_agents.networks import one_thread, own_randomness
from v2i_agents.policy import Stateless
from v2i_agents.sb3.vec_env import BatchVecEnv
from v2i_gym import files
from v2i_gym.errors import InputError
from v2i_train import rollout
from v2i_train.training import learner
from v2i_train.training.config import TrainConfig, differences
from v2i_train.training.folder import CHECKPOINT, Run, holds_other_files, holds_progress, locked
from v2i_train.training.sizes import check_sizes

VERSION = 1  # Of the checkpoint.


def train(config: TrainConfig, out: Path, resume: bool, progress: Callable[[int, Run], None]) -> Run:
    """What `start` does, for a resolved configuration."""
    assert config.copies is not None
    task = config.task()
    check_sizes(config, task)
    env = BatchVecEnv(task, config.copies)
    with _claimed(out, Run(config, digests=task.config.digests()), resume) as run, one_thread(), own_randomness():
        if not run.finished:
            _learn(run, env, out, progress)
    return run


def _learn(run: Run, env: BatchVecEnv, out: Path, progress: Callable[[int, Run], None]) -> None:
    config, task = run.config, env.task
    assert config.steps is not None
    began_s = time.process_time()
    model = learner.build(config, env, rollout.seeds(config.seed, "agent", 1)[0] % 2**32)
    best: dict[str, Tensor] = {}
    run.curve = []  # The checkpoint's counts, since it is written first.
    if (out / CHECKPOINT).exists():
        run.curve, best = _read_checkpoint(out / CHECKPOINT, model)
        began_s -= run.curve[-1]["cpu_s"]
    logs = [TensorBoardOutputFormat(str(out / "tensorboard"))] if importlib.util.find_spec("tensorboard") else []
    model.set_logger(Logger(None, list(logs)))

    scoring = task.scoring(rollout.seeds(config.seed, "validation", config.validation_episodes))
    group = config.shared_traffic if config.algo == "ppo" else 1
    per_rollout = env.num_envs * (model.n_steps if config.algo == "ppo" else 1)
    rollouts = math.ceil(config.steps / per_rollout)
    rounds = min(config.checkpoints, rollouts)
    rewards: list[float] = []

    def on_step(scope: dict[str, Any], _: Any) -> bool:
        rewards.append(float(scope["rewards"].mean()))
        progress(model.num_timesteps, run)
        return True

    for number in range(len(run.curve), rounds):
        # Each round has seeds of its own, so a resumed run ends with the very weights of an unbroken one.
        learner_seed, *episode_seeds = rollout.seeds(config.seed, "training", 1 + env.num_envs // group, number)
        set_random_seed(learner_seed % 2**32)
        env.seed(np.repeat(episode_seeds, group).tolist())
        model.set_env(env, force_reset=True)
        learner.tune(model, config, number / rounds)
        rewards.clear()
        steps = rollouts * (number + 1) // rounds * per_rollout - model.num_timesteps
        model.learn(steps, callback=on_step, log_interval=10, reset_num_timesteps=False)

        description, actor = learner.actor(model, config, env)
        played = rollout.play(task, scoring, Stateless(weights.policy(description, actor, task)))
        own, least = (terms.sum() for terms in scoring.score(played.record))
        if not least:
            raise InputError(f"no validation step has {scoring.COUNTED}, so there is nothing to learn")
        point = {"steps": model.num_timesteps, "cpu_s": round(time.process_time() - began_s, 1)}
        run.curve.append(point | {"training_reward": float(np.mean(rewards)), "validation_score": float(own / least)})
        if task.payer.function is not None:
            run.curve[-1]["validation_return"] = played.mean_return
        if run.best is run.curve[-1]:
            best = {name: tensor.clone() for name, tensor in model.policy.state_dict().items()}
            weights.save(out, description, actor)
        _write_checkpoint(out / CHECKPOINT, model, run, best)
        run.write(out)
        model.logger.record("validation/score", own / least)
        model.logger.dump(model.num_timesteps)

    model.logger.close()
    model.policy.load_state_dict(best)
    weights.save(out, *learner.actor(model, config, env))
    for parameter in model.policy.parameters():
        parameter.requires_grad_(True)
    with files.replacing(out / "model.zip") as partial:
        # The shared baseline is right only for this run's grouped seeds.
        model.save(partial, exclude=["rollout_buffer_class", "rollout_buffer_kwargs"])
    run.finished = True
    run.write(out)


def _write_checkpoint(path: Path, model: Any, run: Run, best: dict[str, Tensor]) -> None:
    """One file holds all that a resumed run reads, so that a kill at any moment leaves it whole."""
    tensors = learner.state(model) | {f"best/{name}": tensor for name, tensor in best.items()}
    files.write(path, safetensors.torch.save(tensors, {"version": str(VERSION), "curve": json.dumps(run.curve)}))


def _read_checkpoint(path: Path, model: Any) -> tuple[list[dict[str, Any]], dict[str, Tensor]]:
    try:
        with safetensors.safe_open(path, "pt") as file:
            metadata = file.metadata()
        version, curve = int(metadata["version"]), json.loads(metadata["curve"])
        files.check_version(path, version, VERSION)
        tensors = safetensors.torch.load(path.read_bytes())
        learner.restore(model, tensors)
    except (safetensors.SafetensorError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged ({error}); delete it to train this run from its start") from None
    return curve, learner.section(tensors, "best/")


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
            raise InputError(f"{out} already holds a run; pass --resume to go on with it, or choose another --out")


def _continued(stored: Run, fresh: Run, out: Path) -> Run:
    """The stored run, if the one that is asked for is the same."""
    if stored.config != fresh.config:
        raise InputError(f"{out} holds a run with other settings: {differences(stored.config, fresh.config)}")
    for name, digest in stored.digests.items():
        if fresh.digests.get(name) != digest:
            raise InputError(
                f"the {name} {stored.config.settings[name]} has changed since the run in {out} began (its SHA-256 "
                f"digest was {digest:.12}...), so scores would not compare; put it back, or choose another --out"
            )
    latest = stored.resumed_with[-1]["packages"] if stored.resumed_with else stored.packages
    if latest != fresh.packages and not stored.finished:
        steps = stored.curve[-1]["steps"] if stored.curve else 0
        stored.resumed_with.append({"steps": steps, "packages": fresh.packages})
    stored.digests = fresh.digests
    return stored
