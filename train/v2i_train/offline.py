"""An agent's episodes as a Minari dataset."""

import copy
import math
import os
import tempfile
import warnings
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any
from unittest.mock import patch

import gymnasium as gym
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer
from minari.dataset.minari_dataset import parse_dataset_id
from minari.namespace import create_namespace, list_local_namespaces
from minari.storage import get_dataset_path

import v2i_agents
from v2i_agents import built_in
from v2i_agents.agent import Agent, Player, Request
from v2i_gym.errors import InputError
from v2i_gym.memory import check_memory
from v2i_gym.settings.functions import Function
from v2i_gym.settings.presets import settings_of
from v2i_gym.tasks.lookup import configure, task_of
from v2i_gym.tasks.task import Task
from v2i_train.progress import track
from v2i_train.rollout import seeds

VERSION = 1  # Of what we put into Minari's format: the `v2i_gym` metadata, the infos and the episodes' seeds.
REFERENCE_EPISODES, REFERENCE_STEPS = 100, 50_000  # The most that each reference score is a mean of.


def record(
    dataset_id: str,
    env_id: str,
    settings: dict[str, Any],
    agent_name: str | None,
    *,
    episodes: int,
    noise: float,
    seed: int,
    root: Path | None,
) -> tuple[Path, int]:
    """Write a new dataset under `root`, by default Minari's own. Returns its folder and its number of steps."""
    if not 0 <= noise < math.inf:
        raise InputError(f"--noise {noise}: give a finite number, at least 0")
    namespace = _namespace(dataset_id)
    env = _portable_env(env_id, settings)
    task = task_of(env)
    discrete = task.config.has_discrete_actions
    if discrete and noise > 1:
        raise InputError(f"--noise {noise}: with discrete actions it is the probability of a random choice, at most 1")
    described_noise = (
        f"a probability of {noise:g} for a random choice"
        if discrete
        else f"action noise of standard deviation {noise:g}"
    )
    steps = _episode_steps(env)
    agent_name = agent_name or built_in.baselines(task)[0]
    check_memory(f"{episodes} episodes of {steps} steps", episodes * 100 + steps * (1000 + task.observations.size * 16))
    root = (root or get_dataset_path()).resolve()
    folder = root / dataset_id
    if folder.exists():
        raise InputError(f"{folder} exists already; choose another --id, or delete it")

    agent_seed, noise_seed = seeds(seed, "agent", 2)
    agent, rng = v2i_agents.make(agent_name, env, seed=agent_seed), np.random.default_rng(noise_seed)
    metadata: dict[str, Any] = {
        "version": VERSION,
        "agent": agent_name,
        "noise": noise,
        "seed": seed,
        **{f"{name}_sha256": task.config.digests().get(name) for name in ("trace", "gain_map")},
    }
    metadata["made_with"] = {name: version(name) for name in ("v2i-gym", "gymnasium", "numpy")}
    metadata["reference_agents"] = ["random", built_in.dataset_reference(task)]
    references = _reference_scores(task, metadata["reference_agents"], steps, seed)
    metadata["warnings"] = list(task.params.pitfalls().values())
    # Training seeds, so that a policy learnt from the dataset has not seen the benchmark's episodes.
    episode_seeds = track(seeds(seed, "training", episodes), "recording")

    root.mkdir(parents=True, exist_ok=True)
    # Minari lists no hidden folder, so a recording that is cut short never passes for a dataset.
    with tempfile.TemporaryDirectory(prefix=".recording-", dir=root) as staging:
        with patch.dict(os.environ, MINARI_DATASETS_PATH=staging):
            # The wrapper puts the episodes' length into the stored spec, where offline RL libraries look for it.
            dataset = _empty_dataset(dataset_id, gym.wrappers.TimeLimit(env, steps), agent_name, described_noise)
            dataset.storage.update_metadata({"v2i_gym": metadata} | references)
            dataset.storage.update_episodes(_episode(env, agent, noise, rng, one) for one in episode_seeds)
        with patch.dict(os.environ, MINARI_DATASETS_PATH=str(root)):
            if namespace is not None and namespace not in list_local_namespaces():
                create_namespace(namespace)
        Path(staging, dataset_id).rename(folder)
    return folder, episodes * steps


def _episode_steps(env: gym.Env[Any, Any]) -> int:
    """The length of an episode: the task's own, unless `max_episode_steps` ends it sooner."""
    assert env.spec is not None
    steps = int(task_of(env).params.episode_steps)
    return min(steps, env.spec.max_episode_steps or steps)


def _reference_scores(task: Task, agents: list[str], steps: int, seed: int) -> dict[str, float]:
    """Minari's entries for `get_normalized_score`: the mean returns over so many steps that count as 0 and as 1."""
    episodes = min(max(REFERENCE_STEPS // steps, 1), REFERENCE_EPISODES)
    # Only the rewards are read, so the optional parts of `info` are switched off.
    lean: dict[str, Any] = {
        name: False for name in ("per_vehicle_info", "optimum_in_info") if name in task.config.names()
    }
    task, returns = copy.copy(task), []
    task.params = replace(task.params, config=replace(task.config, **lean))
    for name in agents:
        act, total = Player(Agent(name, Request(task, seeds(seed, "agent", 1)[0]))), 0.0
        simulator = task.start(seeds(seed, "training", episodes))
        for _ in range(steps):
            total += simulator.step(simulator.checked(act(simulator.observation))).reward.mean()
        returns.append(float(total))
    if returns[0] >= returns[1]:
        warnings.warn(f"the dataset has no reference scores, as {agents[1]} earns no more than random", stacklevel=2)
        return {}
    return {"ref_min_score": returns[0], "ref_max_score": returns[1], "num_episodes_average_score": episodes}


def _namespace(dataset_id: str) -> str | None:
    """Check a dataset's id, and return its namespace if it has one."""
    try:
        namespace: str | None = parse_dataset_id(dataset_id)[0]
    except (ValueError, TypeError):  # The second is Minari's answer to a missing version.
        raise InputError(
            f"--id {dataset_id}: write it as [namespace/]name-vN, like v2i/highway/oracle-v0. "
            "A namespace has at least two characters"
        ) from None
    # Minari takes any folder that holds a `data` for a dataset, and lists nothing beneath it.
    if namespace is not None and {"", "data"} & set(namespace.split("/")):
        raise InputError(f"--id {dataset_id}: no part of the namespace can be empty or 'data'")
    return namespace


def _portable_env(env_id: str, settings: dict[str, Any]) -> gym.Env[Any, Any]:
    """Make the environment, with a spec that finds its files and functions from any working directory."""
    settings = settings | {"render_mode": None}
    config = configure(settings_of(env_id, settings))
    settings |= {name: os.path.abspath(path) for name, path in config.own_files().items()}
    for name, value in vars(config).items():
        if isinstance(value, Function) and not value.importable:
            raise InputError(f'a dataset stores its {name} by name, so give it as "module:name", and not {value}')
    return gym.make(env_id, **settings)


def _empty_dataset(dataset_id: str, env: gym.Env[Any, Any], agent_name: str, noise: str) -> Any:
    assert env.spec is not None
    with warnings.catch_warnings():
        # Author, address and permalink are for the user to add before publishing.
        warnings.filterwarnings("ignore", "`(author|author_email|code_permalink)` is set to None")
        return minari.create_dataset_from_buffers(
            dataset_id,
            [],
            env=env,
            eval_env=env,
            algorithm_name=agent_name,
            description=f"{agent_name} on {env.spec.id}, with {noise}.",
            requirements=[f"v2i-gym>={version('v2i-gym')}"],
            data_format="hdf5",
        )


def _episode(env: Any, agent: Agent, noise: float, rng: np.random.Generator, seed: int) -> Any:
    """Record one episode. Each action is stored as it was applied: with noise, within its bounds, and in float32."""
    observation, info = env.reset(seed=seed)
    task = task_of(env)
    codec, terminated, truncated = task.actions, False, False
    scalars = {name: [value] for name, value in info.items() if not np.ndim(value)}
    observations, actions, rewards, act = [observation], [], [], Player(agent)
    while not (terminated or truncated):
        # Checked first, because noise would broadcast a wrong shape, and clipping would hide an infinity.
        served = partial(task.observations.served, observation)
        action = codec.checked(act(observation), codec.shape, served)
        actions.append(codec.add_noise(action, noise, rng, served))
        observation, reward, terminated, truncated, info = env.step(actions[-1])
        observations.append(observation)
        rewards.append(reward)
        for name, values in scalars.items():
            values.append(info[name])
    return EpisodeBuffer(
        seed=seed,
        observations=np.array(observations),
        actions=np.array(actions),
        rewards=rewards,
        terminations=[False] * (len(rewards) - 1) + [terminated],
        truncations=[False] * (len(rewards) - 1) + [truncated],
        infos={name: np.array(values) for name, values in scalars.items()},
    )
