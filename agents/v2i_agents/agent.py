"""Make an agent from a name, a path or an object. Every agent has the `predict` method of Stable-Baselines3 (SB3)."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import ArrayLike

from v2i_agents import built_in, external, fit, heuristics, zips
from v2i_agents.built_in import names_for
from v2i_agents.factories import Factory
from v2i_agents.policy import Policy, Stateless
from v2i_agents.through_wrappers import Wrapped, WrappedPlayer
from v2i_gym.arrays import Array
from v2i_gym.doubts import doubt, scored_task, scoring
from v2i_gym.envs.single import V2IEnv
from v2i_gym.errors import InputError, reason, unknown
from v2i_gym.settings.functions import imported, is_import
from v2i_gym.tasks.lookup import task_of
from v2i_gym.tasks.task import Task


@dataclass(frozen=True)
class Request:
    """What an agent is wanted for."""

    task: Task
    seed: Any = 0
    """Of the agent `random`."""
    spec: EnvSpec | None = None
    """Of the task, for the environments that a user's function is given."""
    normalised: bool = False
    """Whether the observations come from a `VecNormalize`, so that no statistics are to be applied again."""
    options: dict[str, float] = field(default_factory=dict)

    def new_env(self) -> V2IEnv:
        return V2IEnv.of(self.task, self.spec)


class Agent:
    """A policy for one task, with SB3's signature. It remembers its `source`, to be made anew for another task."""

    def __init__(self, source: Any, request: Request) -> None:
        self.source, self.request = source, request
        self._task, self._doubts = request.task, list[str]()
        with scoring(request.task, self._doubts):
            self._policy = policy_for(source, request)
        self._checked_for: Task | None = request.task

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Array, Any]:
        """Act on one observation or on a batch.

        Args:
            observation: The task's own observation, with any leading batch axes.
            state: What the previous call returned. Only an agent with memory has a state.
            episode_start: Whether each observation is the first of its episode, which clears the memory.
            deterministic: Ignored. Only the agent `random` is stochastic.

        Returns:
            The action, with the observation's batch axes, and the state to pass in at the next step.

        Raises:
            InputError: If the observation has another size than the task's, or holds NaN or inf.

        Example:
            >>> import gymnasium as gym, v2i_agents
            >>> envs = gym.make_vec("V2I/StaleReports-v0", num_envs=4)
            >>> agent = v2i_agents.make("tracker", envs)
            >>> actions, state = agent.predict(envs.reset(seed=0)[0])
            >>> actions, state = agent.predict(envs.step(actions)[0], state)
            >>> actions.shape
            (4, 30)
        """
        if (scored := scored_task()) and scored is not self._checked_for:
            self._doubt_other_settings(scored)
        flat = self._task.observations.checked(observation)
        batch = flat.reshape(-1, flat.shape[-1])
        if episode_start is not None and not isinstance(self._policy, Stateless):
            episode_start = np.broadcast_to(np.ravel(episode_start), len(batch)).astype(bool)
        actions, state = self._policy(batch, state, episode_start)
        return actions.reshape(flat.shape[:-1] + self._task.actions.shape), state

    def _other_settings(self, task: Task) -> list[str]:
        """The settings of a task that this agent was not made for. It does not depend on an episode's length."""
        return [name for name in fit.differing_settings(self._task.config, task.config) if name != "episode_steps"]

    def _policy_for(self, request: Request) -> Policy:
        """The policy made anew for a request. Weights that fit as they are stay, since their files may have changed."""
        was_loaded = isinstance(self.source, str | os.PathLike) and not is_import(str(self.source))
        is_same = not (self._other_settings(request.task) or request.options)
        if was_loaded and is_same and request.normalised == self.request.normalised:
            for text in self._doubts:
                doubt(text)
            return self._policy
        own = replace(request, seed=self.request.seed, options=self.request.options | request.options)
        return policy_for(self.source, own)

    def _doubt_other_settings(self, scored: Task) -> None:
        """For a user's function that calls this agent while it is scored itself."""
        if names := self._other_settings(scored):
            doubt(
                f"this agent calls one that was made for other values of {', '.join(names)}, and that reads the "
                "observations by those; make it inside a v2i_agents.factory"
            )
        else:
            self._checked_for = scored


class Player:
    """Plays an agent through one episode, or several that start together, and carries its memory between steps."""

    def __init__(self, agent: Agent) -> None:
        self._agent, self._state, self._starting = agent, None, True

    def __call__(self, observation: Array) -> Array:
        action, self._state = self._agent.predict(observation, self._state, self._starting, deterministic=True)
        self._starting = False
        return action


def make(name: Any, env: Any, *, seed: int | None = 0, **options: float) -> Agent:
    """Make an agent for an environment.

    Args:
        name: One of these:

            - A built-in agent, such as "oracle", "equal" or "ppo". `help(env.unwrapped)` lists the task's, and
              so does the message for an unknown name.
            - The folder of a training run.
            - The path of an SB3 zip. Loading it executes the code in it.
            - A function from one observation to its action, an object with `predict`, or "module:name" for either.
              A function `act(obs, env)` is also given an environment with the task's settings. An agent with the
              attribute `per_cell = True` or `per_vehicle = True` is applied to each such part of the observation.
            - A `factory`.
        env: A v2i-gym environment, which may be a vector environment. It may be wrapped, but the agent takes the
            innermost environment's observations, and gives its actions.
        seed: The seed of the agent "random".
        **options: For "a3" and "a3-tuned": `hysteresis_db` and `time_to_trigger_s`. For "fractional": `exponent`. For
            "fade-margin": `margin`.

    Returns:
        An object with SB3's `predict`.

    Raises:
        InputError: If there is no such agent, or it does not fit the task.

    Example:
        >>> import gymnasium as gym
        >>> import v2i_agents
        >>> env = gym.make("V2I/Snapshot-v0")
        >>> action, _ = v2i_agents.make("oracle", env).predict(env.reset(seed=0)[0])
        >>> env.action_space.contains(action)
        True
    """
    spec = getattr(getattr(env, "unwrapped", env), "spec", None)
    return Agent(name, Request(task_of(env), seed, spec, getattr(env, "norm_obs", False) is True, options))


def resolved(source: Any, request: Request) -> Any:
    """The agent that "module:name" or a factory stands for on a task. Any other is itself."""
    if isinstance(source, str) and is_import(source) and not Path(source).exists():
        source = imported(source)
    if not isinstance(source, Factory):
        return source
    try:
        made = source(request.new_env())
    except Exception as error:  # The user's own code.
        raise InputError(f"the factory {name_of(source)} failed: {reason(error)}") from error
    if made is None:
        raise InputError(f"the factory {name_of(source)} returned nothing; it must return an agent")
    return resolved(made, request)


def name_of(source: Any) -> str:
    """What to call an agent that has no label."""
    if isinstance(source, Wrapped):
        return name_of(source.agent)
    is_path = isinstance(source, str | os.PathLike)
    return os.fspath(source) if is_path else str(getattr(source, "__name__", type(source).__name__))


def policy_for(source: Any, request: Request) -> Policy:
    """The policy of anything that `make` takes."""
    source, task = resolved(source, request), request.task
    if isinstance(source, Wrapped):
        raise InputError(
            "an agent from v2i_agents.wrapped acts only through its own environment, so only the benchmark and the "
            "suite take it; elsewhere, step that environment yourself"
        )
    if isinstance(source, Agent):
        return source._policy_for(request)
    if isinstance(source, str | os.PathLike) and (source in names_for(task) or Path(source).expanduser().is_dir()):
        if request.normalised:
            doubt(f"{source} needs raw observations, and this VecNormalize has norm_obs=True")
        name = source if source in names_for(task) else Path(source).expanduser()
        return built_in.policy(name, task, request.seed, request.options)
    if request.options:
        raise InputError(
            f"agent {source!r:.80} has no options on this task, and was given {', '.join(request.options)}"
        )
    if not isinstance(source, str | os.PathLike):
        external.check_is_agent(source)
        return external.policy_of(external.with_env(source, request.new_env), task, request.normalised)
    text, path = os.fspath(source), Path(source).expanduser()
    if path.is_file():
        return zips.policy(path, task, request.normalised)
    if len(path.parts) > 1 or path.suffix:
        raise InputError(f"agent {text}: no such run folder or zip file")
    if why := heuristics.of(task).REFUSED.get(text):
        raise InputError(f"this task has no agent {text!r}: {why}")
    raise unknown("agent", text, names_for(task), most_listed=20)


def player_for(given: Wrapped, request: Request) -> WrappedPlayer:
    """The player of an agent that acts through the user's wrappers."""
    agent = resolved(given.agent, request)
    if isinstance(agent, str | os.PathLike) and Path(agent).expanduser().is_file():
        agent = zips.model(Path(agent).expanduser())
    elif isinstance(agent, str | os.PathLike | Agent):
        agent = Agent(agent, request)
    external.check_is_agent(agent)
    return WrappedPlayer(external.with_env(agent, lambda: given.env), given.env, request.task)
