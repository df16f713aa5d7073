"""What is known of a road on which vehicles are scheduled: its error table and its optimum, each worked out once.

The benchmark, the oracle and the agents that are given the table all get the same `Road` for the same vehicles.
"""

from collections import deque
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.radio.position_beams import Downlink
from v2i_gym.solvers import error_table, scheduling
from v2i_gym.solvers.shared_work import SharedResult

DRAWS = 4096  # Of the fading, for a whole table. The optimum is then good to a few tenths of a per cent.
SEED = 0  # Of the Sobol points' scrambling.


class Road:
    """Vehicles that stand in these directions (K,), with these noise terms. Get one from `road`."""

    def __init__(self, link: Downlink, direction: Array, noise: Array, draws: int) -> None:
        self._link = link
        self._direction = direction.copy()
        self._noise = noise.copy()
        self._draws = draws
        self._optima: dict[tuple[int, bytes], SharedResult[scheduling.Optimum]] = {}

    @property
    def table(self) -> Array:
        """(2^K, K): each vehicle's error probability for each served set, and 1 where it is not served."""
        return self._table.use()

    @cached_property
    def _table(self) -> SharedResult[Array]:
        return SharedResult(self._estimate_table)

    def _estimate_table(self) -> Array:
        channel = self._link.road_channel(self._direction, self._noise)
        draws = error_table.draw_channels(channel, self._draws, SEED)
        return error_table.error_table(self._link, channel, draws).astype(np.float32)

    def optimum(self, slots_left: Array, period: int) -> tuple[scheduling.Optimum, int]:
        """The optimum for packets with these `slots_left` (K,), and which of its time slots the present one is.

        A period starts with the first vehicle's packet, so all time slots of an episode have one optimum.
        """
        slot = period - int(slots_left[0])
        at_the_start = (slots_left - 1 + slot) % period + 1
        key = period, at_the_start.tobytes()
        if key not in self._optima:
            self._optima[key] = SharedResult(lambda: scheduling.solve(self.table, at_the_start, period))
        return self._optima[key].use(), slot


# A road is kept for as long as a benchmark or an agent holds it, or it is among the latest few.
_in_use: WeakValueDictionary[tuple[Any, ...], Road] = WeakValueDictionary()
_latest: deque[Road] = deque(maxlen=8)


def road(link: Downlink, direction: Array, noise: Array, draws: int = DRAWS) -> Road:
    """The road with these vehicles, whose table is to have so many draws. Nothing is worked out until it is needed."""
    key = link, direction.tobytes(), noise.tobytes(), draws, SEED
    found = _in_use.get(key)
    if found is None:
        found = Road(link, direction, noise, draws)
        _in_use[key] = found
        _latest.append(found)
    return found
