"""Make an agent from a name, a path or an object. Every agent has the `predict` method of Stable-Baselines3 (SB3)."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import ArrayLike

from v2i_agents.adapters import external, wrappers
from v2i_agents.adapters.description import Description, Loaded, Request, describe
from v2i_agents.learnt import fit
from v2i_agents.policy import Policy, Stateless
from v2i_agents.state_check import StateCheck
from v2i_gym.arrays import Array
from v2i_gym.doubts import scored_task, scoring
from v2i_gym.errors import InputError
from v2i_gym.settings.functions import is_import
from v2i_gym.tasks.lookup import task_of
from v2i_gym.tasks.mismatch import refuse_rescaled_actions, refuse_rescaled_observations
from v2i_gym.tasks.task import Task

__all__ = ["Agent", "Player", "Request", "make", "policy_for"]

_VECTOR_KEYWORDS = ("num_envs", "vectorization_mode", "vector_kwargs", "wrappers", "autoreset_mode")


class Agent:
    """A policy for one task, with SB3's signature. It remembers its `source`, to be made anew for another task."""

    def __init__(self, source: Any, request: Request, env: Any = None) -> None:
        self.source = source
        self.request = request
        self._task = request.task
        self._env = env
        self._doubts: list[str] = []
        with scoring(request.task, self._doubts):
            self.description = _describe_bare(source, request)
            self._policy = external.policy_of(self.description)
        self._checked_for: Task | None = request.task
        self._state_check = StateCheck(request)

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Array, Any]:
        """Act on one observation or on a batch.

        Args:
            observation: The task's own observation, with any leading batch axes.
            state: What the previous call returned, or None at the first step of an episode. Only an agent with memory
                has a state.
            episode_start: Whether each observation is the first of its episode, which clears the memory.
            deterministic: Ignored. Only the agent `random` is stochastic.

        Returns:
            The action, with the observation's batch axes, and the state to pass in at the next step.

        Raises:
            InputError: If the observation has another size than the task's, or holds NaN or inf. Also if an agent
                with memory is given no state in mid-episode, or a built-in agent or a run is given observations that a
                wrapper has normalised or rescaled.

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
            self._refuse_other_settings(scored)
        flat = self._task.observations.checked(observation)
        if self.description.is_ours:
            refuse_rescaled_observations(self._env, lambda: self._task.observations.flags(flat))
        batch = flat.reshape(-1, flat.shape[-1])
        if episode_start is not None and not isinstance(self._policy, Stateless):
            episode_start = np.broadcast_to(np.ravel(episode_start), len(batch)).astype(bool)
        actions, next_state = self._policy(batch, state, episode_start)
        if next_state is not None:
            self._state_check.check(batch, state is not None, episode_start)
        return actions.reshape(flat.shape[:-1] + self._task.actions.shape), next_state

    def _other_settings(self, task: Task) -> list[str]:
        """The settings of a task that this agent was not made for. It does not depend on an episode's length."""
        return [name for name in fit.differing_settings(self._task.config, task.config) if name != "episode_steps"]

    def description_for(self, request: Request) -> Description:
        """This agent for another request. Weights that fit as they are stay, since their files may have changed."""
        own = replace(request, seed=self.request.seed, options=self.request.options | request.options)
        was_loaded = isinstance(self.source, str | os.PathLike) and not is_import(str(self.source))
        if not was_loaded or request.options or self._other_settings(request.task):
            return describe(self.source, own)
        if request.normalisers != self.request.normalisers:
            return replace(self.description, request=own)
        return replace(self.description, request=own, loaded=Loaded(self._policy, self._doubts))

    def _refuse_other_settings(self, scored: Task) -> None:
        """For a user's function that calls this agent while it is scored itself."""
        if names := self._other_settings(scored):
            raise InputError(
                f"this agent calls one that was made for other values of {', '.join(names)}, and that reads the "
                "observations by those; make it inside a v2i_agents.factory"
            )
        self._checked_for = scored


class Player:
    """Plays an agent through one episode, or several that start together, and carries its memory between steps."""

    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._state = None
        self._starting = True

    def __call__(self, observation: Array) -> Array:
        action, self._state = self._agent.predict(observation, self._state, self._starting, deterministic=True)
        self._starting = False
        return action


def make(name: Any, env: Any, *, seed: int | None = 0, **options: Any) -> Agent:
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
        **options: The constants of a heuristic, such as `exponent` for "fractional". The task's page names them under
            "Baselines". A function of your own gets them as keywords.
            For a zip that was trained under `VecNormalize`, `statistics` is the path of the file that
            `VecNormalize` saved. That is a pickle, so loading it executes the code in it too.

    Returns:
        An object with SB3's `predict`.

    Raises:
        InputError: If there is no such agent, or it does not fit the task. Also if `env` is under `RescaleAction`,
            which would change the agent's actions.

    Example:
        >>> import gymnasium as gym
        >>> import v2i_agents
        >>> env = gym.make("V2I/Snapshot-v0")
        >>> action, _ = v2i_agents.make("oracle", env).predict(env.reset(seed=0)[0])
        >>> env.action_space.contains(action)
        True
    """
    task = task_of(env)
    refuse_rescaled_actions(env)
    return Agent(name, Request(task, seed, _single_spec(env), wrappers.normalisers(env), options), env)


def policy_for(source: Any, request: Request) -> Policy:
    """The policy of anything that `make` takes."""
    return external.policy_of(_describe_bare(source, request))


def _describe_bare(source: Any, request: Request) -> Description:
    description = describe(source, request)
    if description.env is not None:
        raise InputError(
            "an agent from v2i_agents.wrapped acts only through its own environment, so only the benchmark and the "
            "suite take it; elsewhere, step that environment yourself"
        )
    return description


def _single_spec(env: Any) -> EnvSpec | None:
    """The spec of one bare environment of the task, even if `env` is a vector environment."""
    *_, innermost = wrappers.layers(env)
    spec: EnvSpec | None = getattr(innermost, "spec", None)
    if spec is None:
        return None
    return replace(spec, kwargs={name: value for name, value in spec.kwargs.items() if name not in _VECTOR_KEYWORDS})
