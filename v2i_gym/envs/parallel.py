"""The PettingZoo environment."""

import copy
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from v2i_gym.arrays import Array, from_torch
from v2i_gym.envs.single import make_env
from v2i_gym.errors import InputError, unknown
from v2i_gym.tasks.multi_agent import AgentSplit
from v2i_gym.tasks.task import Task

ByAgent = dict[str, Any]


class V2IParallelEnv(ParallelEnv):  # type: ignore[misc]
    """An agent for each cell or each vehicle slot. It gets its part of the observation and of `info`."""

    def __init__(self, agent_per: str = "cell", /, **settings: Any) -> None:
        self._env = env = make_env(**settings)
        self.task, self.config, self.render_mode = env.task, env.config, env.render_mode
        self._split = split = _split_of(env.task, agent_per)
        self.metadata = env.metadata | {"name": "v2i_gym", "is_parallelizable": True}
        self.possible_agents = [f"{split.per}_{number}" for number in range(split.count)]
        self.agents: list[str] = []
        self.state_space = env.observation_space
        self.observation_spaces = self._by_agent(split.observation_spaces(env.observation_space))
        self.action_spaces = self._by_agent(split.action_spaces(env.action_space))
        self._state: Array | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An unpickled copy finishes its episode as the original would, and then draws episodes of its own.

        SuperSuit makes its parallel copies by pickling, and they would otherwise all play the same traffic.
        """
        self.__dict__.update(state)
        self._env.np_random = np.random.default_rng()  # A running episode keeps the generator that it began with.

    # The `copy` module would call `__setstate__` too. Its copies keep the random state.
    def __copy__(self) -> "V2IParallelEnv":
        twin = object.__new__(type(self))
        twin.__dict__.update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> "V2IParallelEnv":
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__dict__.update(copy.deepcopy(vars(self), memo))
        return twin

    def _by_agent(self, values: Iterable[Any]) -> ByAgent:
        return dict(zip(self.possible_agents, values, strict=True))

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[ByAgent, ByAgent]:
        # PettingZoo's own test passes an option called "options", which every environment must accept.
        options = {name: value for name, value in (options or {}).items() if name != "options"}
        self._state, info = self._env.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._observations(self._state), self._infos(info)

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        if self._state is None or not self.agents:
            raise ResetNeeded("no episode is running; call reset() before step()")
        self._state, reward, terminated, truncated, info = self._env.step(self._joint_action(actions, self._state))
        if terminated or truncated:
            self.agents = []
        common = [dict.fromkeys(self.possible_agents, value) for value in (reward, terminated, truncated)]
        return self._observations(self._state), common[0], common[1], common[2], self._infos(info)

    def _joint_action(self, actions: ByAgent, state: Array) -> Array:
        """The task's action. An absent vehicle's is ignored, whatever it is, and may be left out."""
        agents, shape = self.possible_agents, self._split.action_shape
        present = [agent for agent, here in zip(agents, self._split.present(state).tolist(), strict=True) if here]
        if not set(present) <= set(actions) <= set(agents):
            raise InputError(f"give an action for each of {', '.join(agents)}; these are for {list(actions)}")
        parts = dict.fromkeys(agents, np.zeros(shape or 1, np.int8))
        for agent in present:
            part = np.asarray(from_torch(actions[agent]))
            if part.shape != shape and not part.size == math.prod(shape) == 1:
                raise InputError(f"the action of {agent} has shape {part.shape}; it must be {shape}")
            parts[agent] = part
        return np.concatenate(list(parts.values()), axis=None)

    def _observations(self, whole: Array) -> ByAgent:
        return self._by_agent(self._split.observations(whole))

    def _infos(self, info: dict[str, Any]) -> ByAgent:
        """The scalars, and each agent's entry or row of the vehicles' arrays."""
        # Per cell, only a corridor's arrays have an axis of agents: one cell's arrays are over its vehicles.
        least_axes = 1 if self._split.per == "vehicle" else 2
        return {
            agent: {name: (value[number] if value.ndim >= least_axes else value).copy() for name, value in info.items()}
            for number, agent in enumerate(self.possible_agents)
        }

    def state(self) -> Array:
        """The whole observation."""
        if self._state is None:
            raise ResetNeeded("call reset() before state()")
        return self._state.copy()

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()


def _split_of(task: Task, agent_per: str) -> AgentSplit:
    splits = task.agent_splits()
    if agent_per not in ("cell", "vehicle"):
        raise unknown("agent_per", agent_per, ("cell", "vehicle"))
    if not splits:
        raise InputError(f"a {task.config.KIND} task has one agent, and so no multi-agent form; use gym.make")
    if agent_per not in splits:
        raise InputError(
            "agent_per='vehicle' needs Scheduling, or one cell with no queues and no bandwidth_price_ms_per_mhz; "
            "use agent_per='cell'"
        )
    return splits[agent_per]
