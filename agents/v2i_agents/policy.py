"""The one form in which every agent acts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from v2i_gym.arrays import Array

Policy = Callable[[Array, Any, Array | None], tuple[Array, Any]]
"""Observations (N, ·), the state, and which episodes start (N,) → actions (N, ·), and the next state."""


@dataclass(frozen=True)
class Stateless:
    """A policy with no memory."""

    act: Callable[[Array], Array]

    def __call__(self, observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, None]:
        return self.act(observations), None
