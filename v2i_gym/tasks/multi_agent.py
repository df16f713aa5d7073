"""How a task divides into several agents, which each see a part of the observation and give a part of the action."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from v2i_gym.arrays import Array, own_first


@dataclass(frozen=True, eq=False)
class AgentSplit:
    """The whole action is the agents' actions, one after another."""

    per: str
    """What each agent stands for: "cell" or "vehicle"."""
    features: Array
    """(agents, size): the indices of each agent's features in the whole observation."""
    action_shape: tuple[int, ...]
    """The shape of one agent's action."""
    presence_feature: int | None = None
    """Which of an agent's features says that it is present, if it can be absent. An absent one's action is ignored."""

    @property
    def count(self) -> int:
        return len(self.features)

    def observations(self, whole: Array) -> Array:
        """(..., agents, size)."""
        return whole.take(self.features, axis=-1)

    def present(self, whole: Array) -> Array:
        """(..., agents)."""
        if self.presence_feature is None:
            return np.ones((*whole.shape[:-1], self.count), bool)
        return whole[..., self.features[:, self.presence_feature]] > 0.5

    def observation_spaces(self, whole: Any) -> list[Box]:
        bounds = zip(self.observations(whole.low), self.observations(whole.high), strict=True)
        return [Box(low, high, dtype=np.float32) for low, high in bounds]

    def action_spaces(self, whole: Any) -> list[Any]:
        if isinstance(whole, Box):
            return [Box(-high, high, dtype=np.float32) for high in whole.high.reshape(self.count, -1)]
        return [whole] if self.action_shape else [Discrete(int(choices)) for choices in whole.nvec]


def own_row_first(rows: Array) -> Array:
    """(vehicles, size): each vehicle's own row of `rows` (vehicles, features), and then the others' rows."""
    return np.asarray(rows[own_first(len(rows))].reshape(len(rows), -1))
