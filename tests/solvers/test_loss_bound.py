"""JointScheduling's bound, against its worked value, the whole programme, and Scheduling's exact optimum."""

import itertools
from dataclasses import replace

import highspy
import numpy as np
import pytest
from scipy.optimize import linprog

from v2i_gym.radio import beamspace, rician
from v2i_gym.radio.power_levels import PowerLevels
from v2i_gym.solvers import column_generation, loss_bounds, roads
from v2i_gym.solvers.success import success_probabilities
from v2i_gym.tasks.lookup import task_named

WORKED_M = [10, 15, 25, 45, 100, 160, 175, 185]
WORKED_SLOTS_TO_NEXT = [1, 2, 3, 1, 2, 3, 1, 2]


def road_at(position_m=WORKED_M, slots_to_next=WORKED_SLOTS_TO_NEXT, period=3, deadline=3, levels=2, layers=4):
    params = task_named("V2I/JointScheduling-v0", {}).params
    position_m = np.array(position_m, float)
    direction = rician.direction(position_m, params.config)
    noise = params.noise(params.channel.mean_db(position_m)[0])
    return loss_bounds.StandingRoad(
        params.link, PowerLevels(levels, 6.0), layers, period, deadline, direction, noise, np.array(slots_to_next)
    )


def whole_programme(road):
    """The packets lost in a period, with a column for every choice at every phase, and with other draws."""
    period, deadline = road.period_slots, road.deadline_slots
    vehicles = beamspace.Vehicles.of(road.link, road.direction, road.noise)
    columns, deliveries = [], []
    for size in range(1, min(road.layers, road.vehicles) + 1):
        sets = np.array(list(itertools.combinations(range(road.vehicles), size)))
        levels = np.array(list(itertools.product(range(1, road.levels.count + 1), repeat=size)))
        table = success_probabilities(road.link, vehicles, sets, road.levels.shares(levels), 16384, seed=7)
        for phase, (served, of_set) in itertools.product(range(period), zip(sets, table, strict=True)):
            ages = (period - road.slots_to_next[served] + phase) % period
            for success in of_set if ages.max() < deadline else []:
                of_packets = np.zeros((road.vehicles, deadline))
                for vehicle, age, probability in zip(served, ages, success, strict=True):
                    of_packets[vehicle, age] = 1
                    of_packets[vehicle, age + 1 :] = probability
                columns.append([*np.eye(period)[phase], *of_packets.ravel()])
                deliveries.append(success.sum())
    matrix = np.transpose(columns)
    return road.vehicles + linprog(-np.array(deliveries), matrix, np.ones(len(matrix))).fun


def test_the_worked_value():
    bound = road_at().solve()
    assert bound.has_converged
    assert bound.lost_packets / 8 == pytest.approx(0.0344, abs=0.001)


@pytest.mark.parametrize(
    ("position_m", "slots_to_next", "shape"),
    [
        ([10, 14, 30, 100, 180, 190], [1, 2, 1, 2, 1, 2], {"period": 2, "deadline": 2, "layers": 3}),
        ([5, 12, 20, 90, 170, 195], [1, 1, 2, 4, 1, 1], {"period": 4, "deadline": 2, "layers": 3}),
        ([5, 12, 20, 90, 170], [1, 1, 2, 2, 1], {"period": 3, "deadline": 1, "levels": 3, "layers": 2}),
        ([5, 40, 60, 90, 170], [1, 2, 3, 2, 1], {"levels": 1, "layers": 1}),
        ([50, 50, 50], [1, 1, 1], {"period": 1, "deadline": 1, "layers": 16}),
    ],
)
def test_it_equals_the_whole_programme(position_m, slots_to_next, shape):
    road = road_at(position_m, slots_to_next, **shape)
    expected = whole_programme(road)
    assert expected > 0.01
    assert road.solve().lost_packets == pytest.approx(expected, abs=1e-3 * road.vehicles)


@pytest.mark.parametrize("position_m", [[], [100], [60, 100, 140]])
def test_a_light_road_has_the_bound_0(position_m):
    assert road_at(position_m, [1] * len(position_m)).solve() == (0.0, True)


@pytest.mark.slow
def test_a_search_that_begins_within_a_small_sample_finds_the_same_bound(monkeypatch):
    road = road_at()
    expected = road.solve().lost_packets
    monkeypatch.setattr("v2i_gym.solvers.choices.FEWEST_FIRST", 1)
    assert road.solve().lost_packets == pytest.approx(expected, abs=3e-4 * road.vehicles)


@pytest.mark.slow
def test_it_is_a_little_below_the_exact_optimum():
    road = road_at(levels=1, layers=8)
    optimum, _ = roads.road(road.link, road.direction, road.noise).optimum(road.slots_to_next, 3)
    assert 0.7 < road.solve().lost_packets / (3 * optimum.loss_per_slot) <= 1


@pytest.mark.parametrize("good_runs", [0, 4])
def test_it_stays_valid_if_the_solver_fails(monkeypatch, good_runs):
    converged = road_at().solve().lost_packets
    runs, run = itertools.count(), highspy.Highs.run
    monkeypatch.setattr(highspy.Highs, "run", lambda highs: run(highs) if next(runs) < good_runs else None)
    bound = road_at().solve()
    assert not bound.has_converged
    assert 0 <= bound.lost_packets <= converged


def test_it_stays_valid_if_the_rounds_run_out(monkeypatch):
    monkeypatch.setattr(column_generation, "MOST_ROUNDS", 2)
    assert road_at().solve() == (0.0, False)


def test_the_key_is_of_all_that_determines_the_bound_and_of_nothing_else():
    road = road_at()
    a_slot_later = np.array(WORKED_SLOTS_TO_NEXT) % 3 + 1
    assert road_at(WORKED_M[::-1], a_slot_later[::-1]).key() == road.key()
    changes = [
        {"link": replace(road.link, k_factor_db=None)},
        {"link": replace(road.link, symbols=155.0)},
        {"levels": PowerLevels(2, 5.0)},
        {"layers": 3},
        {"period_slots": 4},
        {"deadline_slots": 2},
        {"direction": road.direction * 0.999},
        {"noise": road.noise * 1.001},
        {"slots_to_next": np.ones(8, int)},
    ]
    assert len({road.key(), *(replace(road, **change).key() for change in changes)}) == 1 + len(changes)
