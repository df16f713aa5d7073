"""The latency models of one cell: from the power shares to the latencies, and from the links to the optimum.

The step, the oracle, the trackers, the picture and `allocate` all ask a `LatencyModel`, and `latency_model` picks it.

To add a model:

1. Put its formulas in `radio/`, and subclass `LatencyModel`. A model that only changes the effective gain can subclass
   `MeanSinr`, and override `links`.
2. Add its setting to `CellConfig`, with an entry under `Args`. Give `latency_model` a parameter for it, and pass that
   in `CellParams.of`. Both need a default that keeps the paper's model, since `allocate` calls the function too.
3. In `CellConfig.__post_init__`, refuse the setting together with `block_fading`, `power_levels` or a bandwidth price,
   which assume other models. Refuse it in `_check_cell` in `v2i_agents/differentiable.py` too. Then run `make docs`.

The other heuristics and the model-informed inputs keep the paper's formulas.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import Array, RaggedBatch, Real, SingleRow
from v2i_gym.errors import InputError
from v2i_gym.radio import Demand
from v2i_gym.radio.fading import design_point
from v2i_gym.settings.scenario import Scenario, check_antennas
from v2i_gym.solvers import exact, fading

Roads = RaggedBatch | SingleRow
Latencies = tuple[Array | None, Real, Real]
"""Each vehicle's latency (packed), and for each road the largest latency and the shortfall."""


class LatencyModel(ABC):
    """A model for one scenario. `demand` has arrays (C,), for its C service classes.

    In the methods, `service` is each vehicle's class (packed), or None where there is one class, and `hz` is each
    road's bandwidth.
    """

    def __init__(self, scenario: Scenario, demand: Demand) -> None:
        self.scenario, self.demand = scenario, demand

    def check(self, vehicles: int) -> str | None:
        """Refuse a road with so many vehicles if the model cannot serve it. Returns any doubt about its accuracy."""
        check_antennas(self.scenario, vehicles)
        return None

    @abstractmethod
    def links(self, roads: RaggedBatch, gain_db: Array, csi_accuracy: Real) -> Array:
        """All that the model needs to know of the vehicles and that no action changes. Its last axis is packed."""

    @abstractmethod
    def latencies(
        self, roads: Roads, share: Array, links: Array, service: Array | None, hz: Real, cap_sinr: Real, each: bool
    ) -> Latencies:
        """The latencies under these power shares. Unless `each` is asked for, the vehicles' own may be None.

        The shortfall continues the cost past the latency cap. It is the largest ratio of `cap_sinr`, the SINR needed
        for the cap, to the SINR reached, and counts only above 1. `cap_sinr` has an entry for each road or, with
        `service`, for each vehicle.
        """

    @abstractmethod
    def optimal_latency_s(self, roads: RaggedBatch, links: Array, service: Array | None, hz: Array) -> Array:
        """(N,): the min-max latency. It is 0 on an empty road, and infinite where no allocation is feasible."""

    @abstractmethod
    def optimal_shares(self, roads: RaggedBatch, links: Array, service: Array | None, hz: Array) -> Array:
        """Packed: the power shares that reach that latency."""

    def demand_of(self, service: Array | None) -> Demand:
        """Each vehicle's demand: packed, or floats where all have the same."""
        return self._only_demand if service is None else self.demand.take(service)

    @cached_property
    def _only_demand(self) -> Demand:
        return self.demand.only()


class MeanSinr(LatencyModel):
    """The paper's model: the mean SINR goes into the latency's formula. A link is an inverse effective gain."""

    def __init__(self, scenario: Scenario, demand: Demand) -> None:
        super().__init__(scenario, demand)
        self._self_interference = radio.self_interference(scenario)

    def links(self, roads: RaggedBatch, gain_db: Array, csi_accuracy: Real) -> Array:
        served = roads.broadcast(roads.count.astype(float))
        return np.asarray(radio.inverse_effective_gain(gain_db, csi_accuracy, served, self.scenario))

    def latencies(
        self, roads: Roads, share: Array, links: Array, service: Array | None, hz: Real, cap_sinr: Real, each: bool
    ) -> Latencies:
        sinr = radio.sinr(share, links, self._self_interference)
        if service is None:
            least_sinr = roads.reduce(np.minimum, sinr)
            demand, shortfall = self._only_demand, cap_sinr / least_sinr
            if not each:  # The least SINR has the largest latency, so the others need not be worked out.
                return None, radio.max_latency_s(roads, least_sinr, hz, demand), shortfall
        else:
            demand, shortfall = self.demand.take(service), roads.reduce(np.maximum, cap_sinr / sinr)
        latency_s = radio.latency_at_sinr_s(sinr, roads.broadcast(hz), demand)
        return latency_s, roads.reduce(np.maximum, latency_s), shortfall

    def optimal_latency_s(self, roads: RaggedBatch, links: Array, service: Array | None, hz: Array) -> Array:
        totals = exact.class_totals(roads, links, service, len(self.demand.q_inverse))
        return exact.solve(totals, hz, self.demand, self._self_interference)[0]

    def optimal_shares(self, roads: RaggedBatch, links: Array, service: Array | None, hz: Array) -> Array:
        return exact.shares(roads, links, service, hz, self.demand, self._self_interference)


class BlockFading(LatencyModel):
    """A codeword sees one fading block, and its error probability is the mean over the fading.

    The links have three rows: the noise term ν, the CSI accuracy, and a first guess at the optimal power weight.
    """

    MOST_VEHICLES = 1000
    GUESSED_MARGIN = 3.0

    def check(self, vehicles: int) -> str | None:
        antennas = self.scenario.antennas
        if vehicles > self.MOST_VEHICLES:
            raise InputError(
                f"block_fading serves at most {self.MOST_VEHICLES:,} vehicles on a road, as its time and memory grow "
                f"with their square, and there can be {vehicles:,}"
            )
        if antennas < 2 * vehicles:
            raise InputError(
                f"antennas={antennas}: block_fading treats the beams as orthogonal, which needs at least twice as many "
                f"antennas as vehicles, and there can be {vehicles}"
            )
        if antennas >= 4 * vehicles:
            return None
        return (
            f"antennas={antennas} is fewer than four times the {vehicles} vehicles that there can be, and block_fading "
            "treats the beams as orthogonal. On a full road its latencies may be about 10% too short under ZF, and "
            "about 10% too long under MF; v2i_gym.simulate_link checks an allocation without that assumption"
        )

    def links(self, roads: RaggedBatch, gain_db: Array, csi_accuracy: Real) -> Array:
        scenario, served = self.scenario, roads.broadcast(roads.count)
        noise = scenario.antennas * radio.inverse_snr(gain_db, scenario)
        guess = radio.inverse_effective_gain(gain_db, csi_accuracy, served, scenario, self.GUESSED_MARGIN)
        return np.array([noise, np.broadcast_to(csi_accuracy, noise.shape), guess])

    def latencies(
        self, roads: Roads, share: Array, links: Array, service: Array | None, hz: Real, cap_sinr: Real, each: bool
    ) -> Latencies:
        each_hz, demand = roads.broadcast(hz), self.demand_of(service)
        point = design_point(np.atleast_1d(roads.count), share, links[0], links[1], each_hz, demand, self.scenario)
        shortfall, late = np.ones(len(share)), np.flatnonzero(point.latency_s > self.scenario.latency_cap_s)
        if len(late):
            # The SINR reached is the effective SINR: the one at which an unfaded link would have the same latency. As
            # the latency grows it falls to that of the design point, which takes over in outage.
            late_s, late_hz = point.latency_s[late], np.broadcast_to(each_hz, share.shape)[late]
            late_demand = self.demand_of(None if service is None else service[late])
            effective_sinr = radio.sinr_for(np.minimum(late_s, 1e100), late_hz, late_demand)[0]
            needed_sinr = np.broadcast_to(roads.broadcast(cap_sinr) if service is None else cap_sinr, share.shape)
            shortfall[late] = needed_sinr[late] / np.where(late_s < np.inf, effective_sinr, point.sinr[late])
        return point.latency_s, roads.reduce(np.maximum, point.latency_s), roads.reduce(np.maximum, shortfall)

    def optimal_latency_s(self, roads: RaggedBatch, links: Array, service: Array | None, hz: Array) -> Array:
        return self._solve(roads, links, service, hz)[0]

    def optimal_shares(self, roads: RaggedBatch, links: Array, service: Array | None, hz: Array) -> Array:
        return self._solve(roads, links, service, hz)[1]

    def _solve(self, roads: RaggedBatch, links: Array, service: Array | None, hz: Array) -> tuple[Array, Array]:
        noise, csi_accuracy, weight = links
        guess = weight / roads.broadcast(roads.reduce(np.add, weight))
        demand = self.demand.take(np.zeros(len(noise), int) if service is None else service)
        return fading.solve(roads.count, guess, noise, csi_accuracy, roads.broadcast(hz), demand, self.scenario)


def latency_model(scenario: Scenario, demand: Demand, block_fading: bool) -> LatencyModel:
    """The model that the settings ask for."""
    return (BlockFading if block_fading else MeanSinr)(scenario, demand)
