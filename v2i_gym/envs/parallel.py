"""The PettingZoo environment."""

import copy
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from pettingzoo import ParallelEnv

from v2i_gym.arrays import Array
from v2i_gym.envs.single import V2IEnv
from v2i_gym.errors import InputError

ByAgent = dict[str, Any]


class V2IParallelEnv(ParallelEnv):  # type: ignore[misc]
    """An agent for each cell, which gets its own part of the observation and of `info`, and the common reward."""

    def __init__(self, **settings: Any) -> None:
        self._env = env = V2IEnv(**settings)
        if not env.task.params.slots:
            raise InputError(f"a {env.config.KIND} task has one agent, and so no multi-agent form; use gym.make")
        self.task, self.config, self.render_mode = env.task, env.config, env.render_mode
        self.metadata = env.metadata | {"name": "v2i_gym", "is_parallelizable": True}
        self.possible_agents = [f"cell_{cell}" for cell in range(self.task.parts)]
        self.agents: list[str] = []
        self.state_space = env.observation_space
        self.observation_spaces, self.action_spaces = self._parts(env.observation_space), self._parts(env.action_space)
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

    def _parts(self, whole: Any) -> dict[str, Box]:
        lows, highs = (self._split(bounds) for bounds in (whole.low, whole.high))
        return {agent: Box(lows[agent], highs[agent], dtype=np.float32) for agent in self.possible_agents}

    def _split(self, whole: Array) -> ByAgent:
        parts = whole.reshape(self.task.parts, -1)
        return {agent: part.copy() for agent, part in zip(self.possible_agents, parts, strict=True)}

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[ByAgent, ByAgent]:
        # PettingZoo's own test passes an option called "options", which every environment must accept.
        options = {name: value for name, value in (options or {}).items() if name != "options"}
        self._state, info = self._env.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._split(self._state), self._infos(info)

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        agents = self.possible_agents
        if self.agents and set(actions) != set(agents):
            raise InputError(f"give an action for each of {', '.join(agents)}; these are for {list(actions)}")
        for agent in self.agents:
            if np.shape(actions[agent]) != (shape := self.action_spaces[agent].shape):
                raise InputError(f"the action of {agent} has shape {np.shape(actions[agent])}; it must be {shape}")
        self._state, reward, terminated, truncated, info = self._env.step(
            np.ravel([actions[one] for one in self.agents])
        )
        if terminated or truncated:
            self.agents = []
        common = [dict.fromkeys(agents, value) for value in (reward, terminated, truncated)]
        return self._split(self._state), common[0], common[1], common[2], self._infos(info)

    def _infos(self, info: dict[str, Any]) -> ByAgent:
        """The scalars, and each cell's row of the vehicles' arrays."""
        return {
            agent: {name: (value[cell] if value.ndim > 1 else value).copy() for name, value in info.items()}
            for cell, agent in enumerate(self.possible_agents)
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
