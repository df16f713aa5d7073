"""The search for the served set and the power levels with the largest weighted throughput, on a batch of roads.

It is a beam search. Each round adds one vehicle to each of the `width` best sets of the round before, and chooses all
their levels anew. With a width of 1 it is the greedy search.
"""

from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from v2i_gym import hashing
from v2i_gym.arrays import Array
from v2i_gym.radio import beamspace
from v2i_gym.radio.position_beams import Downlink
from v2i_gym.radio.power_levels import PowerLevels
from v2i_gym.solvers.success import success_probabilities

DRAWS = 128  # Of the fading. More do not lower a scheduler's loss.
LEAST_SUCCESS = 0.3  # A choice in which some packet has less is passed over, unless that packet is alone.
MOST_ALLOCATIONS = 256  # Of one set. Where there are more, only some are tried.
KEPT_BYTES_PER_ROAD, MOST_KEPT_BYTES = 2**20, 2**24  # Of the estimates for the sets of one size.


@cache
def allocations_to_try(levels: PowerLevels, size: int) -> tuple[Array, Array]:
    """(A, S): the levels and the shares of the power, for a set whose vehicles are in order of path gain.

    Where there are too many to try them all, the level falls with the path gain: in one step, or in a straight line.
    """
    if levels.number_of_allocations(size) <= MOST_ALLOCATIONS:
        tried = levels.allocations(size)
    else:
        falls = [(start, end) for end in range(1, size + 1) for start in (0, end - 1)]
        lines = [np.interp(range(size), fall, [levels.count, low]) for fall in falls for low in range(1, levels.count)]
        tried = np.unique(np.rint(lines).astype(np.int64), axis=0)
    return tried, levels.shares(tried)


class Choices(NamedTuple):
    """C choices on each of N roads, the best first. Where a road has fewer, the rest serve nobody."""

    levels: Array
    """(N, C, K): the action."""
    success: Array
    """(N, C, K): each packet's chance, which is 0 where it is not sent."""


class _Round(NamedTuple):
    """The best sets of one size on each road."""

    sets: Array
    """(N, C, S): their vehicles."""
    levels: Array
    success: Array
    worth: Array
    """(N, C): Σ weight·success, or 0 where there is no such set."""


class Roads:
    """N roads with K vehicle slots each, and the estimates that have been made on them.

    A scheduler meets the same sets again and again while the vehicles stand. So the estimates are kept in a hash table,
    whose key follows from the vehicles' channels. Copies of one road therefore share them.
    """

    def __init__(self, link: Downlink, levels: PowerLevels, direction: Array, noise: Array, present: Array) -> None:
        self.direction, self.noise, self.present = direction, noise, present
        self._link, self._levels = link, levels
        self._vehicles = beamspace.Vehicles.of(link, direction.ravel(), noise.ravel())
        self._hashes = hashing.splitmix64(direction.view(np.uint64), noise.view(np.uint64)).ravel()
        self._first_vehicle = np.arange(len(direction)) * direction.shape[1]
        # The search numbers each road's vehicles by their path gains, the weakest first.
        self._slot = np.argsort(-noise, axis=1, kind="stable")
        self._tables: dict[int, tuple[Array, Array]] = {}

    def _estimate(self, roads: Array, sets: Array) -> tuple[Array, Array]:
        """The keys (B,) of sets (B, S) on these roads, and their chances (B, A, S) under `allocations_to_try`."""
        first = self._first_vehicle[roads, None]
        vehicles = self._slot.take(sets + first) + first
        size = sets.shape[1]
        _, shares = allocations_to_try(self._levels, size)
        if size not in self._tables:
            entries = min(len(self.direction) * KEPT_BYTES_PER_ROAD, MOST_KEPT_BYTES) // (2 * shares.size + 8)
            entries = min(entries, len(self.direction) * self.direction.shape[1] ** size) | 1
            self._tables[size] = np.zeros(entries, np.uint64), np.zeros((entries, *shares.shape), np.float16)
        kept_keys, kept = self._tables[size]

        keys = self._hashes.take(vehicles).sum(axis=1) | np.uint64(1)  # An empty entry has the key 0.
        entry = (keys % np.uint64(len(kept))).astype(np.intp)
        success = kept.take(entry, axis=0).astype(np.float32)
        (missing,) = (kept_keys.take(entry) != keys).nonzero()
        if len(missing):
            _, distinct, copy_of = np.unique(keys[missing], return_index=True, return_inverse=True)
            new = missing[distinct]
            estimated = success_probabilities(self._link, self._vehicles, vehicles[new], shares, DRAWS)
            success[missing] = estimated[copy_of]
            kept_keys[entry[new]], kept[entry[new]] = keys[new], estimated
        return keys, success

    @cached_property
    def pair_errors(self) -> Array:
        """(N, K, K): a vehicle's ε beside one other, at the levels that suit the pair best, or 0 for no such pair."""
        present = np.take_along_axis(self.present, self._slot, axis=1)
        roads, weaker, stronger = np.triu(present[:, :, None] & present[:, None], 1).nonzero()
        errors = np.zeros((*present.shape, present.shape[1]), np.float32)
        if len(roads):
            _, success = self._estimate(roads, np.stack([weaker, stronger], axis=1))
            best = success[np.arange(len(roads)), success.sum(axis=2).argmax(axis=1)]
            one, other = self._slot[roads, weaker], self._slot[roads, stronger]
            errors[roads, one, other], errors[roads, other, one] = 1 - best.T
        return errors

    def best_choices(self, weights: Array, layers: int, width: int = 1, count: int = 1) -> Choices:
        """The `count` choices with the largest Σ weight·success that the search meets.

        Args:
            weights: (N, K): what each packet is worth, and 0 where none waits.
            layers: The most vehicles in a set.
            width: The number of sets that each round goes on from.
            count: The number of choices to return.
        """
        weights = np.take_along_axis(weights, self._slot, axis=1).astype(np.float32)
        parents = np.zeros((len(weights), 1, 0), np.intp)
        is_growing = np.ones((len(weights), 1), bool)
        best_worth = np.zeros((len(weights), 1))
        rounds = []
        while len(rounds) < layers and (found := self._grow(weights, parents, is_growing, max(width, count))):
            rounds.append(found)
            parents = found.sets[:, :width]
            is_growing = (found.worth[:, :width] > 0) & (found.worth[:, :1] > best_worth)
            best_worth = found.worth[:, :1]
        return self._best_of(rounds, count)

    def _grow(self, weights: Array, parents: Array, is_growing: Array, count: int) -> _Round | None:
        """The best sets that add a vehicle to one of the parents (N, W, S), or None if no road has any."""
        can_add = (weights > 0)[:, None] & is_growing[..., None]
        np.put_along_axis(can_add, parents, False, axis=2)
        roads, parent, added = can_add.nonzero()
        if not len(roads):
            return None
        sets = np.concatenate([parents[roads, parent], added[:, None]], axis=1)
        sets.sort(axis=1)
        keys, success = self._estimate(roads, sets)

        worth = (success @ weights[roads[:, None], sets][..., None])[..., 0]
        if sets.shape[1] > 1:
            is_hopeless = (success < LEAST_SUCCESS).view(np.uint8) @ np.ones(sets.shape[1], np.uint8)
            worth[is_hopeless > 0] = 0
        allocation = worth.argmax(axis=1)
        worth = worth[np.arange(len(sets)), allocation]

        # Two parents can grow into one set, which then stands twice in a row in this order.
        order = np.lexsort((keys, -worth, roads))
        is_repeat = (np.diff(keys[order], prepend=np.uint64(0)) == 0) & (np.diff(roads[order], prepend=-1) == 0)
        order = order[~is_repeat]
        each_road = np.arange(len(weights))[:, None]
        place = roads[order].searchsorted(each_road) + np.arange(count)
        best = order.take(place, mode="clip")
        exists = (place < len(order)) & (roads[best] == each_road)
        levels, _ = allocations_to_try(self._levels, sets.shape[1])
        return _Round(sets[best], levels[allocation[best]], success[best, allocation[best]], worth[best] * exists)

    def _best_of(self, rounds: list[_Round], count: int) -> Choices:
        """The best of all rounds' sets, with the vehicles back in their slots."""
        shape = len(self.direction), count, self.direction.shape[1]
        choices = Choices(np.zeros(shape, np.int64), np.zeros(shape, np.float32))
        if not rounds:
            return choices
        worth = np.concatenate([found.worth for found in rounds], axis=1)
        best = np.argsort(-worth, axis=1, kind="stable")[:, :count]
        exists = np.take_along_axis(worth, best, axis=1) > 0
        from_round, column = np.divmod(best, rounds[0].worth.shape[1])
        for number, found in enumerate(rounds):
            roads, rank = (exists & (from_round == number)).nonzero()
            chosen = roads, column[roads, rank]
            slots = roads[:, None], rank[:, None], self._slot[roads[:, None], found.sets[chosen]]
            choices.levels[slots], choices.success[slots] = found.levels[chosen], found.success[chosen]
        return choices


class LatestRoads:
    """Keeps the `Roads` of an agent's latest batches, for as long as their vehicles stand."""

    def __init__(self, batches: int = 1) -> None:
        self._batches = batches
        self._kept: dict[tuple[Any, ...], Roads] = {}

    def of(self, link: Downlink, levels: PowerLevels, direction: Array, noise: Array, present: Array) -> Roads:
        key = link, levels, present.shape, direction.tobytes(), noise.tobytes(), present.tobytes()
        self._kept[key] = self._kept.pop(key, None) or Roads(link, levels, direction, noise, present)
        if len(self._kept) > self._batches:
            del self._kept[next(iter(self._kept))]
        return self._kept[key]
