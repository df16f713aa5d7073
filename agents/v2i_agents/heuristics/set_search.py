"""The search for the served set and the power levels with the largest weighted throughput, on a batch of roads.

It is a beam search. Each round adds one vehicle to each of the `width` best sets of the round before, and chooses all
their levels anew. With a width of 1 it is the greedy search.
"""

import copy
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from v2i_gym import hashing
from v2i_gym.arrays import Array
from v2i_gym.radio import beamspace
from v2i_gym.radio.position_beams import Downlink
from v2i_gym.radio.power_levels import PowerLevels
from v2i_gym.solvers.success import success_probabilities

DRAWS, LEAST_SUCCESS = 128, 0.3  # They suit JointScheduling, where more draws do not lower a scheduler's loss.
MOST_ALLOCATIONS = 256  # Of one set. Where there are more, only some are tried.
KEPT_BYTES_PER_ROAD, MOST_KEPT_BYTES = 2**20, 2**26  # Of the estimates for the sets of one size.


@cache
def allocations_to_try(levels: PowerLevels, size: int) -> tuple[Array, Array]:
    """(A, S): the levels and the shares of the power, for a set whose vehicles are in order of path gain.

    Where there are too many to try them all, the level falls with the path gain: in one step, or in a straight line.
    """
    if levels.number_of_allocations(size) <= MOST_ALLOCATIONS:
        tried = levels.allocations(size)
    else:
        slopes = [(0, end) for end in range(1, size + 1)]
        steps = [(end - 1, end) for end in range(1, size + 1)]
        lines = [
            np.interp(range(size), start_and_end, [levels.count, lowest])
            for start_and_end in slopes + steps
            for lowest in range(1, levels.count)
        ]
        tried = np.unique(np.rint(lines).astype(np.int64), axis=0)
    return tried, levels.shares(tried)


class Choices(NamedTuple):
    """C choices on each of N roads, the best first. Where a road has fewer, the rest serve nobody."""

    levels: Array
    """(N, C, K): the action."""
    success: Array
    """(N, C, K): each packet's chance, which is 0 where it is not sent."""


class _Round(NamedTuple):
    """The C best sets of S vehicles on each of N roads, the best first."""

    sets: Array
    """(N, C, S): their vehicles."""
    levels: Array
    """(N, C, S): the levels that suit each set best."""
    success: Array
    """(N, C, S): the packets' chances at those levels."""
    worth: Array
    """(N, C): Σ weight·success, or 0 where there is no such set."""


class _HashTable:
    """The chances (A, S) of sets, by their keys. A key has one place, and overwrites what was there."""

    def __init__(self, places: int, shape: tuple[int, ...]) -> None:
        self._keys = np.zeros(places, np.uint64)  # No set has the key 0.
        self._success = np.zeros((places, *shape), np.float16)  # It holds a mean of up to 2,048 draws exactly.

    def get(self, keys: Array) -> tuple[Array, Array]:
        """The chances (B, A, S), and which of the B keys are missing. The chances of those mean nothing."""
        places = self._places(keys)
        return self._success.take(places, axis=0).astype(np.float32), np.flatnonzero(self._keys.take(places) != keys)

    def put(self, keys: Array, success: Array) -> None:
        places = self._places(keys)
        self._keys[places] = keys
        self._success[places] = success

    def _places(self, keys: Array) -> Array:
        return (keys % np.uint64(len(self._keys))).astype(np.intp)


class Roads:
    """N roads with K vehicle slots each, and the estimates that have been made on them.

    A scheduler meets the same sets again and again while the vehicles stand. So the estimates are kept in a hash table,
    whose key follows from the vehicles' channels. Copies of one road therefore share them.

    Inside the search, a vehicle's number is its rank by path gain on its road, the weakest first.

    Args:
        link: The array, the fading and the codeword.
        levels: The power levels.
        direction: (N, K): sin θ.
        noise: (N, K): ν.
        present: (N, K): which slots have a vehicle.
        draws: Of the fading, for each estimate.
        least_success: A choice in which some packet has a smaller chance is passed over, unless that packet is alone.
    """

    def __init__(
        self,
        link: Downlink,
        levels: PowerLevels,
        direction: Array,
        noise: Array,
        present: Array,
        draws: int = DRAWS,
        least_success: float = LEAST_SUCCESS,
    ) -> None:
        self.direction, self.noise, self.present = direction, noise, present
        self._link, self._levels = link, levels
        self._draws, self._least_success = draws, least_success
        self._vehicles = beamspace.Vehicles.of(link, direction.ravel(), noise.ravel())
        self._hashes = hashing.splitmix64(direction.view(np.uint64), noise.view(np.uint64)).ravel()
        # The direction settles a tie, so that a set's vehicles have one order whatever their slots are.
        self._slot = np.lexsort((direction, -noise), axis=1)
        self._first_vehicle = np.arange(len(direction)) * direction.shape[1]
        self._tables: dict[int, _HashTable] = {}

    def repeated(self, times: int) -> "Roads":
        """Each road so many times in a row, for a search in several of its states. They share the estimates."""
        roads = copy.copy(self)
        roads._slot = self._slot.repeat(times, axis=0)
        roads._first_vehicle = self._first_vehicle.repeat(times)
        return roads

    def _table(self, shares: Array) -> _HashTable:
        """That of the sets with these shares (A, S) of the power."""
        size = shares.shape[1]
        if size not in self._tables:
            count, slots = self.direction.shape
            bytes_each = 8 + 2 * shares.size
            places = min(min(count * KEPT_BYTES_PER_ROAD, MOST_KEPT_BYTES) // bytes_each, count * slots**size)
            # The keys are odd, and would fill only half of an even number of places.
            self._tables[size] = _HashTable(places | 1, shares.shape)
        return self._tables[size]

    def _estimate(self, roads: Array, sets: Array) -> Array:
        """(B, A, S): the chances under `allocations_to_try`, for sorted sets (B, S) on these roads (B,)."""
        vehicles = self._first_vehicle[roads, None] + self._slot[roads[:, None], sets]
        keys = self._hashes.take(vehicles).sum(axis=1) | np.uint64(1)
        _, shares = allocations_to_try(self._levels, sets.shape[1])
        table = self._table(shares)
        success, missing = table.get(keys)
        if len(missing):
            new_keys, distinct, copy_of = np.unique(keys[missing], return_index=True, return_inverse=True)
            new_sets = vehicles[missing[distinct]]
            estimated = success_probabilities(self._link, self._vehicles, new_sets, shares, self._draws)
            success[missing] = estimated[copy_of]
            table.put(new_keys, estimated)
        return success

    @cached_property
    def errors_alone(self) -> Array:
        """(N, K): a vehicle's ε when it has all the power, or 0 for an empty slot."""
        roads, ranks = np.take_along_axis(self.present, self._slot, axis=1).nonzero()
        errors = np.zeros(self.present.shape, np.float32)
        errors[roads, self._slot[roads, ranks]] = 1 - self._estimate(roads, ranks[:, None])[:, 0, 0]
        return errors

    @cached_property
    def pair_errors(self) -> Array:
        """(N, K, K): a vehicle's ε beside one other, at the levels that suit the pair best, or 0 for no such pair."""
        present = np.take_along_axis(self.present, self._slot, axis=1)
        roads, weaker, stronger = np.triu(present[:, :, None] & present[:, None], 1).nonzero()
        errors = np.zeros((*present.shape, present.shape[1]), np.float32)
        success = self._estimate(roads, np.stack([weaker, stronger], axis=1))
        best = success[np.arange(len(roads)), success.sum(axis=2).argmax(axis=1)]
        one, other = self._slot[roads, weaker], self._slot[roads, stronger]
        errors[roads, one, other], errors[roads, other, one] = 1 - best.T
        return errors

    def best_choices(
        self, weights: Array, layers: int, width: int = 1, count: int = 1, pair_weights: Array | None = None
    ) -> Choices:
        """The `count` choices with the largest Σ weight·success that the search meets.

        Args:
            weights: (N, K): what each packet is worth, and 0 where none waits.
            layers: The most vehicles in a set.
            width: The number of sets that each round goes on from.
            count: The number of choices to return.
            pair_weights: (N, K, K): what two packets are worth besides if both get through. It is symmetric, with a
                diagonal of 0.
        """
        weights = np.take_along_axis(weights, self._slot, axis=1).astype(np.float32)
        parents = np.zeros((len(weights), 1, 0), np.intp)
        is_growing = np.ones((len(weights), 1), bool)
        worth_before = np.zeros((len(weights), 1))
        rounds = []
        for _ in range(layers):
            roads, sets = _one_more(parents, is_growing, weights > 0)
            if not len(roads):
                break
            found = self._best_sets(roads, sets, weights, pair_weights, max(width, count))
            rounds.append(found)
            # A road's search ends with the first round that does no better than the one before.
            parents = found.sets[:, :width]
            is_growing = (found.worth[:, :width] > 0) & (found.worth[:, :1] > worth_before)
            worth_before = found.worth[:, :1]
        return self._best_of(rounds, count)

    def _best_sets(self, roads: Array, sets: Array, weights: Array, pair_weights: Array | None, count: int) -> _Round:
        """The `count` best on each road, of sets (B, S) on these roads (B,)."""
        size = sets.shape[1]
        success = self._estimate(roads, sets)
        worth = (success @ weights[roads[:, None], sets][..., None])[..., 0]
        if pair_weights is not None:
            slots = self._slot[roads[:, None], sets]
            of_pairs = pair_weights[roads[:, None, None], slots[:, :, None], slots[:, None]]
            worth += (success @ of_pairs * success).sum(axis=2) / 2
        if size > 1:
            # A product sums along so short an axis far more quickly than `any` does.
            hopeless_packets = (success < self._least_success).view(np.uint8) @ np.ones(size, np.uint8)
            worth[hopeless_packets > 0] = 0
        allocation = worth.argmax(axis=1)
        worth = worth[np.arange(len(sets)), allocation]

        order = np.lexsort((-worth, roads))
        each_road = np.arange(len(weights))[:, None]
        place = roads.searchsorted(each_road) + np.arange(count)
        best = order.take(place, mode="clip")
        exists = (place < len(order)) & (roads[best] == each_road)
        levels, _ = allocations_to_try(self._levels, size)
        return _Round(sets[best], levels[allocation[best]], success[best, allocation[best]], worth[best] * exists)

    def _best_of(self, rounds: list[_Round], count: int) -> Choices:
        """The best of all rounds' sets, with the vehicles back in their slots."""
        shape = len(self._slot), count, self.direction.shape[1]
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


def _one_more(parents: Array, is_growing: Array, waiting: Array) -> tuple[Array, Array]:
    """The roads (B,), in order, and the distinct sorted sets (B, S + 1) that add a waiting vehicle to a parent.

    Args:
        parents: (N, W, S): distinct sets.
        is_growing: (N, W): which of them to add to.
        waiting: (N, K).
    """
    holds = np.zeros((*is_growing.shape, waiting.shape[1]), bool)
    np.put_along_axis(holds, parents, is_growing[..., None], axis=2)
    can_add = waiting[:, None] & is_growing[..., None] & ~holds
    if is_growing.shape[1] > 1:
        # Two parents that differ in one vehicle both grow into their union. That is left to the earlier one.
        lacked = holds[:, None] & ~holds[:, :, None]  # (N, W, W, K): what each lacks of each other one.
        is_earlier = np.tri(is_growing.shape[1], k=-1, dtype=bool)
        has_same_child = is_earlier & (lacked.sum(axis=3) == 1)
        can_add &= ~(lacked & has_same_child[..., None]).any(axis=2)
    roads, parent, added = can_add.nonzero()
    sets = np.concatenate([parents[roads, parent], added[:, None]], axis=1)
    sets.sort(axis=1)
    return roads, sets


class LatestRoads:
    """Keeps the `Roads` of an agent's latest batches, for as long as their vehicles stand."""

    def __init__(self, batches: int = 1) -> None:
        self._batches = batches
        self._kept: dict[tuple[Any, ...], Roads] = {}

    def of(self, link: Downlink, levels: PowerLevels, direction: Array, noise: Array, present: Array) -> Roads:
        key = link, levels, present.shape, direction.tobytes(), noise.tobytes(), present.tobytes()
        # Taking it out and putting it back makes it the latest.
        roads = self._kept.pop(key) if key in self._kept else Roads(link, levels, direction, noise, present)
        self._kept[key] = roads
        if len(self._kept) > self._batches:
            del self._kept[next(iter(self._kept))]
        return roads
