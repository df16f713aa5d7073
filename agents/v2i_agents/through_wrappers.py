"""An agent that acts through the user's own wrappers.

It is played on the user's environment, an episode at a time. The actions that reach the innermost environment are
recorded, and the benchmark scores a replay of those.
"""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from v2i_agents import external, fit, wrappers
from v2i_gym.arrays import Array
from v2i_gym.doubts import doubt
from v2i_gym.envs.single import V2IEnv
from v2i_gym.errors import InputError
from v2i_gym.tasks.task import Task


@dataclass(frozen=True, eq=False)
class Wrapped:
    """What `wrapped` returns."""

    agent: Any
    env: Any


def wrapped(agent: Any, env: Any) -> Wrapped:
    """Pair an agent with the wrapped environment that it acts through, for `benchmark` and `suite`.

    The agent then plays the benchmark's episodes on `env` itself, and what reaches the innermost environment is scored.
    Running statistics are frozen meanwhile. Action masks go to a `predict` that takes them. Reset `env` afterwards,
    before you use it again.

    Args:
        agent: An object with SB3's `predict`, which gets a batch of one, or a function of one observation. It may
            also be the path of an SB3 zip, or anything else that `make` takes.
        env: A single Gymnasium environment, or SB3's wrappers around a `DummyVecEnv` of one. It must have the
            benchmark's settings, but its reward, `info` and rendering may differ. To vary the settings, let a
            `factory` wrap the environment that it is given.

    Returns:
        An agent for `benchmark` and `suite`. Nothing else takes it.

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
    *outer, innermost = wrappers.layers(env)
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


class WrappedPlayer:
    """Plays single episodes through the wrappers. `step` is how far the latest has come."""

    def __init__(self, agent: Any, env: Any, task: Task) -> None:
        self._agent, self._env, self._task, self._layers = agent, env, task, list(wrappers.layers(env))
        self._single = next(layer for layer in self._layers if isinstance(layer, gym.Env))
        self._is_sb3 = self._single is not env
        self._masks = None
        if self._single.has_wrapper_attr("action_masks"):
            self._masks = self._single.get_wrapper_attr("action_masks")
        offered = ("action_masks",) if self._masks else ()
        self._keywords = external.keywords_of(agent.predict, offered) if hasattr(agent, "predict") else None
        self._actions: list[Array] = []
        self._check()

    @property
    def step(self) -> int:
        return len(self._actions)

    def _check(self) -> None:
        agent, env, steps = self._agent, self._env, self._task.params.episode_steps
        if names := fit.differing_settings(self._layers[-1].config, self._task.config):
            raise InputError(
                f"the environment given to wrapped has other values of {', '.join(names)} than the benchmark. Make it "
                "with the benchmark's settings or, to follow those, wrap the environment that v2i_agents.factory gives"
            )
        for layer in self._layers:
            if isinstance(layer, gym.wrappers.TimeLimit) and layer._max_episode_steps < steps:
                raise InputError(f"TimeLimit {_EARLY.format(layer._max_episode_steps, steps)}")
        if fit.is_sb3_model(agent):
            theirs, ours = (
                f"observations of shape {one.observation_space.shape}, and actions that are "
                + fit.actions_in_words(one.action_space)
                for one in (agent, env)
            )
            if theirs != ours:
                raise InputError(f"the model has {theirs}; the environment given to wrapped has {ours}")
            if (agent.observation_space, agent.action_space) != (env.observation_space, env.action_space):
                doubt(
                    "the model's spaces have other bounds: it was trained with other settings, or a wrapper is missing"
                )
            own = agent.get_vec_normalize_env()
            if own is not None and own.norm_obs and not any(map(wrappers.normalises, self._layers)):
                doubt("the model's own environment has VecNormalize, and the one given to wrapped does not")
        if fit.takes_masks(agent) and not self._masks:
            doubt("this agent takes action masks, and the environment given to wrapped has no action_masks")
        for layer in self._layers:
            if vars(layer).get("norm_obs", True) and getattr(vars(layer).get("obs_rms"), "count", 1) < 1:
                doubt(f"{type(layer).__name__} has no statistics yet; give wrapped those that training gathered")

    def play(self, seed: int) -> tuple[Array, float]:
        """The actions (steps, ...) that reach the innermost environment in an episode, and the agent's seconds."""
        steps, state, starting, agent_s = self._task.params.episode_steps, None, True, 0.0
        with self._frozen(), self._recording(seed):
            observation = self._reset(seed)
            while self.step < steps:
                began_s = time.perf_counter()
                action, state = self._act(observation, state, starting)
                agent_s += time.perf_counter() - began_s
                observation, done = self._step(action)
                starting = False
                if done and self.step < steps:
                    raise self._ended_early()
        return np.array(self._actions), agent_s

    def _reset(self, seed: int) -> Any:
        if not self._is_sb3:
            return _each(self._env.reset(seed=seed)[0], lambda values: values[None])
        self._env.seed(seed)
        return self._env.reset()

    def _step(self, action: Array) -> tuple[Any, bool]:
        """The next observation, as a batch of one, and whether the episode is over."""
        if self._is_sb3:
            observation, _, dones, _ = self._env.step(action[None])
            return observation, dones[0]
        observation, _, terminated, truncated, _ = self._env.step(action[()])
        return _each(observation, lambda values: values[None]), terminated or truncated

    def _act(self, batch: Any, state: Any, starting: bool) -> tuple[Array, Any]:
        if self._keywords is None:
            action = self._agent(_each(batch, lambda values: values[0].copy()))
        else:
            offered = {"state": state, "episode_start": np.array([starting]), "deterministic": True}
            if self._masks and "action_masks" in self._keywords:
                offered["action_masks"] = np.asarray(self._masks())[None]
            answer = self._agent.predict(_each(batch, np.copy), **{name: offered[name] for name in self._keywords})
            action, state, *_ = (*answer, None) if isinstance(answer, tuple | list) else (answer, None)
        action, shape = np.array(action), self._env.action_space.shape
        if action.shape not in (shape, (1, *shape), (1, *(shape or (1,)))):
            raise InputError(f"the agent returned shape {action.shape}; the wrapped environment takes {shape}")
        return action.reshape(shape), state

    @contextmanager
    def _recording(self, seed: int) -> Iterator[None]:
        """Record the innermost environment's actions, and see that it plays the episode with this seed, once."""
        innermost, actions, self._actions, started = self._layers[-1], self._task.actions, [], False
        real_step, real_reset = innermost.step, innermost.reset

        def step(action: Any) -> Any:
            checked = actions.checked(action, actions.shape).copy()
            outcome = real_step(action)
            self._actions.append(checked)
            return outcome

        def reset(*, options: Any = None, **_: Any) -> Any:
            nonlocal started
            if options:
                raise InputError(f"one of {self._names()} resets with the options {options}, so with other episodes")
            if started and self.step < self._task.params.episode_steps:
                raise self._ended_early()
            started = True
            return real_reset(seed=seed)

        with _replaced(innermost, "step", step), _replaced(innermost, "reset", reset):
            yield

    @contextmanager
    def _frozen(self) -> Iterator[None]:
        """Keep the running statistics as they are: Gymnasium's, SB3's, and those of a wrapper that is like them."""
        with ExitStack() as stack:
            for layer in self._layers:
                for name, value in list(vars(layer).items()):
                    if name in ("_update_running_mean", "update_running_mean", "training") and value is True:
                        stack.enter_context(_replaced(layer, name, False))
                    elif name.endswith("_rms") and hasattr(value, "count"):
                        stack.enter_context(_replaced(value, "update", lambda batch: None))
                    elif name in ("returns", "discounted_reward", "old_obs") and isinstance(value, np.ndarray):
                        stack.enter_context(_replaced(layer, name, value.copy()))
            yield

    def _names(self) -> str:
        return ", ".join(type(layer).__name__ for layer in self._layers[:-1])

    def _ended_early(self) -> InputError:
        return InputError(f"one of {self._names()} {_EARLY.format(self.step, self._task.params.episode_steps)}")


_EARLY = (
    "ends the episode after {} of its {} steps, and every agent must play the same whole episodes; leave that wrapper "
    "out, or shorten the episodes with the setting episode_steps"
)


@contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    """Give an object another attribute or method for a while."""
    before = dict(vars(owner))
    vars(owner)[name] = value
    try:
        yield
    finally:
        del vars(owner)[name]
        if name in before:
            vars(owner)[name] = before[name]


def _each(observation: Any, change: Any) -> Any:
    """An observation with each of its arrays changed. A wrapper may have made it a dictionary or a tuple of them."""
    if isinstance(observation, dict):
        return {name: _each(values, change) for name, values in observation.items()}
    if isinstance(observation, tuple):
        return tuple(_each(values, change) for values in observation)
    return change(np.asarray(observation))
