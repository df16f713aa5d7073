"""`wrapped`, and what is known of the wrappers around an environment, whether they are Gymnasium's or SB3's."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorRewardWrapper, VectorWrapper

from v2i_agents.learnt import fit
from v2i_gym.doubts import doubt
from v2i_gym.envs.randomised import RandomisedEnv
from v2i_gym.envs.single import V2IEnv
from v2i_gym.errors import InputError
from v2i_gym.tasks.lookup import build
from v2i_gym.tasks.mismatch import layers as layers
from v2i_gym.tasks.randomisation.padding import PaddedTask
from v2i_gym.tasks.task import Task

USE_WRAPPED = "give the benchmark v2i_agents.wrapped(agent, env), with the environment wrapped as in training"
FEWEST_OBSERVATIONS = 10  # A new wrapper has seen a few, since every reset counts as one.
# By name, since some are of optional libraries. The tasks clip their actions anyway, and their observations are flat.
_CHANGE_NOTHING = {
    *("Autoreset", "ClipAction", "DictInfoToList", "FlattenObservation", "HumanRendering", "NormalizeReward"),
    *("OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "RecordVideo", "RenderCollection", "TimeLimit"),
    *("ActionMasker", "Monitor", "SB3VecEnvWrapper", "VecCheckNan", "VecMonitor", "VecVideoRecorder"),
}


@dataclass(frozen=True, eq=False)
class Wrapped:
    """What `wrapped` returns."""

    agent: Any
    env: Any

    @property
    def learning_curve(self) -> Any:
        """The agent's own. If that has none, neither has this."""
        return self.agent.learning_curve


def wrapped(agent: Any, env: Any) -> Wrapped:
    """Pair an agent with the wrapped environment that it acts through, for `benchmark` and `suite`.

    The agent then plays the benchmark's episodes on `env` itself, and what reaches the innermost environment is scored.
    Running statistics are frozen meanwhile. Action masks go to a `predict` that takes them. Reset `env` afterwards,
    before you use it again.

    Nothing is put in among the wrappers, or replaced. A model's own `VecNormalize` is applied last, unless `env` has
    one. A built-in agent or a run knows only the task's own units, so it skips wrappers that normalise or rescale.

    An environment from `v2i_gym.randomised` plays the benchmark's settings in place of a draw, with a warning if no
    draw could give them. It is refused if they need more vehicle slots than it has.

    Args:
        agent: An object with SB3's `predict`, which gets a batch of one, or a function of one observation. It may
            also be the path of an SB3 zip, or anything else that `make` takes.
        env: A single Gymnasium environment, or SB3's wrappers around a `DummyVecEnv` of one. It must have the
            benchmark's settings, but its reward, `info` and rendering may differ. To vary the settings, give a
            randomised environment, or let a `factory` wrap the environment that it is given.

    Returns:
        An agent for `benchmark` and `suite`. Nothing else takes it. It has the agent's `learning_curve`, if any.

    Raises:
        InputError: If `env` is not one environment of this package.

    Example:
        >>> import gymnasium as gym, numpy as np, v2i_agents, v2i_train
        >>> env = gym.wrappers.FrameStackObservation(gym.make("V2I/Snapshot-v0"), 4)
        >>> agent = v2i_agents.wrapped(lambda frames: np.zeros(10), env)
        >>> mine, equal = v2i_train.benchmark("V2I/Snapshot-v0", [agent, "equal"], episodes=2)["agents"]
        >>> mine["score"] == equal["score"]
        True
    """
    *outer, innermost = layers(env)
    if isinstance(agent, Wrapped):
        raise InputError("this agent is wrapped already; give wrapped the agent itself, and all its wrappers in env")
    is_vector = any(isinstance(layer, gym.vector.VectorEnv) for layer in outer)
    count = getattr(env, "num_envs", 1)
    if not isinstance(innermost, V2IEnv) or is_vector or count != 1:
        given = f"{count} parallel ones" if count != 1 else f"{env!r:.80}"
        raise InputError(
            f"wrapped needs a single v2i-gym environment, and was given {given}. Wrap gym.make(...) or, for SB3's "
            "wrappers, DummyVecEnv([lambda: gym.make(...)]); VecNormalize.load puts saved statistics around that"
        )
    return Wrapped(agent, env)


def task_shown(env: Any, task: Task) -> Task:
    """The task with the layout of the observations that the wrappers get. A randomised environment has its own."""
    for layer in layers(env):
        if isinstance(layer, RandomisedEnv):
            return layer.padded.shown
    return task


def is_vec_normalize(layer: Any) -> bool:
    """Whether a layer is SB3's `VecNormalize`, which may normalise the rewards alone."""
    return "norm_obs" in vars(layer)


def normalises(layer: Any) -> bool:
    """Whether a layer normalises the observations by running statistics, as `NormalizeObservation` does."""
    return "obs_rms" in vars(layer) and bool(vars(layer).get("norm_obs", True))


def normalisers(env: Any) -> tuple[Any, ...]:
    """The layers that normalise the observations, and any `VecNormalize` that does not."""
    return tuple(layer for layer in layers(env) if normalises(layer) or is_vec_normalize(layer))


def refuse_without_statistics(layer: Any) -> None:
    """Refuse a wrapper that would normalise the observations by the mean and variance that it starts with."""
    if not normalises(layer):
        return
    running = layer.obs_rms
    parts = running.values() if isinstance(running, dict) else [running]
    if any(getattr(part, "count", FEWEST_OBSERVATIONS) < FEWEST_OBSERVATIONS for part in parts):
        remedy = (
            "use VecNormalize.load(FILE, env)" if is_vec_normalize(layer) else "set its obs_rms to that of training"
        )
        raise InputError(
            f"{type(layer).__name__} has no statistics yet, so the agent would get other observations than in "
            f"training; give the wrapper that it was trained under, or {remedy}"
        )


def stacks_frames(layer: Any) -> bool:
    """Whether a layer gives the last few observations, with the newest at the end."""
    return type(layer).__name__ in ("FrameStackObservation", "VecFrameStack")


def may_repeat_steps(layer: Any) -> bool:
    """Whether one step of a layer may be several of the environment that it wraps."""
    return _may_change(layer) and not isinstance(layer, gym.ObservationWrapper | gym.ActionWrapper)


@contextmanager
def replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    """Give an object another attribute or method for a while."""
    before = dict(vars(owner))
    vars(owner)[name] = value
    try:
        yield
    finally:
        del vars(owner)[name]
        if name in before:
            vars(owner)[name] = before[name]


def changing(env: Any) -> list[str]:
    """The names of the wrappers that change observations or actions, or that may."""
    names = [type(layer).__name__ for layer in layers(env) if _may_change(layer)]
    *_, innermost = layers(env)
    if hasattr(innermost, "remotes"):  # SB3's SubprocVecEnv, whose wrappers are in other processes.
        with suppress(OSError, EOFError):  # It is closed.
            kinds = gym.ObservationWrapper, gym.ActionWrapper, gym.wrappers.FrameStackObservation
            names += [kind.__name__ for kind in kinds if any(innermost.env_is_wrapped(kind))]
    return names


def _may_change(layer: Any) -> bool:
    kind = type(layer)
    if kind.__name__ in _CHANGE_NOTHING or isinstance(layer, gym.RewardWrapper | VectorRewardWrapper):
        return False
    for base in (gym.Wrapper, VectorWrapper):
        if isinstance(layer, base):
            return kind.step is not base.step or kind.reset is not base.reset
    own = getattr(layer, "__dict__", {})
    return bool(own.get("norm_obs", "venv" in own))


def padded_for(innermost: V2IEnv, task: Task) -> PaddedTask | None:
    """The benchmark's task as a randomised environment plays it. Any other environment must have its settings."""
    if isinstance(innermost, RandomisedEnv):
        _check_randomised(innermost, task)
        return innermost.randomisation.padded(_with_own_reward(innermost, task))
    if names := fit.differing_settings(innermost.config, task.config):
        raise InputError(
            f"the environment given to wrapped has other values of {', '.join(names)} than the benchmark. Make it "
            "with the benchmark's settings or, to follow those, wrap the environment that v2i_agents.factory gives"
        )
    return None


def _check_randomised(env: RandomisedEnv, task: Task) -> None:
    """Refuse a task that the spaces have no room for, and doubt one that no draw could give."""
    randomisation = env.randomisation
    own = randomisation.sample.config
    if own.KIND != task.config.KIND:
        raise InputError(
            f"the randomised environment given to wrapped has a {own.KIND} task, and the benchmark a "
            f"{task.config.KIND} task"
        )
    fixed = [name for name in fit.differing_settings(own, task.config) if name not in randomisation.code.names]
    varied = [name for name in randomisation.code.never_drawn(task.config) if name not in fit.NOT_PLAYED]
    values = ", ".join(f"{name}={getattr(task.config, name)!r:.40}" for name in [*varied, *fixed])
    cause = f"with {values}, " if values else ""
    if task.slots_per_cell > randomisation.slots:
        raise InputError(
            f"{cause}the benchmark needs {task.slots_per_cell} vehicle slots, and the randomised environment given to "
            f"wrapped has {randomisation.slots}; train with wider ranges, or with max_vehicles={task.slots_per_cell}"
        )
    if not randomisation.has_room_for(task):
        raise InputError(
            f"{cause}the benchmark has observations or actions of another form than the randomised environment given "
            "to wrapped; make that with the benchmark's values"
        )
    if values:
        doubt(
            f"no draw of the randomised environment given to wrapped has {values}, so an agent that was trained on it "
            "may act poorly here"
        )


def _with_own_reward(env: RandomisedEnv, task: Task) -> Task:
    """The task with the environment's reward, `info` and rendering, which the user's wrappers may rely on."""
    own = {name: getattr(env.config, name) for name in fit.NOT_PLAYED if name in task.config.names()}
    return build(replace(task.config, **own))
