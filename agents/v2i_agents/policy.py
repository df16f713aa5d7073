"""The internal interface through which every agent acts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from v2i_gym.arrays import Array

Policy = Callable[[Array, Any, Array | None], tuple[Array, Any]]
"""Takes a batch of observations, the state, and which episodes start. Returns the actions and the next state."""


@dataclass(frozen=True)
class Stateless:
    """A policy with no memory."""

    act: Callable[[Array], Array]

    def __call__(self, observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, None]:
        return self.act(observations), None
