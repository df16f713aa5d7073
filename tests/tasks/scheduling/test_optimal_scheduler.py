"""The optimum, against worked values, a linear programme, and the Markov chains of the built-in agents."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog

import v2i_agents
from v2i_gym.solvers import scheduling


def later(slots_left, slots, period):
    return (np.asarray(slots_left) - 1 - slots) % period + 1


def programme_loss(outcomes, table, slots_left, period):
    """The least loss for each time slot, over the long-run frequencies of all pairs of a state and an action."""
    sets = len(table)
    costs, columns = [], []
    for slot, waiting, served in itertools.product(range(period), range(sets), range(sets)):
        if served & ~waiting:
            continue
        dropped, chances = outcomes(table, later(slots_left, slot, period), waiting, served)
        balance = np.zeros((period, sets))
        balance[slot, waiting] += 1
        balance[(slot + 1) % period] -= chances
        costs.append(dropped)
        columns.append([*balance.ravel(), 1])
    # The solver takes coefficients below 1e-9 as 0, and its tolerances are absolute, so the rows are scaled up.
    totals = np.append(np.zeros(period * sets), 1)
    found = linprog(costs, A_eq=1e3 * np.transpose(columns), b_eq=1e3 * totals, options={"presolve": False})
    assert found.success
    return found.fun


def chain_loss(outcomes, table, slots_left, period, policy):
    """The long-run loss for each time slot of a policy (T, 2^K), from a start with no packet."""
    sets = len(table)
    over_period, losses = np.eye(sets), np.zeros(sets)
    for slot in range(period):
        left = later(slots_left, slot, period)
        rows = [outcomes(table, left, waiting, int(policy[slot][waiting])) for waiting in range(sets)]
        losses += over_period @ [dropped for dropped, _ in rows]
        over_period = over_period @ [chances for _, chances in rows]
    lazy = (over_period + np.eye(sets)) / 2  # It has the same long run, and is never periodic.
    return np.linalg.matrix_power(lazy, 2**20)[0] @ losses / period


def assert_is_optimal(outcomes, table, slots_left, period):
    optimum = scheduling.solve(table, slots_left, period)
    least = programme_loss(outcomes, table, slots_left, period)
    assert optimum.uncertainty_per_slot < 1e-6
    assert optimum.loss_per_slot == pytest.approx(least, abs=1e-6)
    assert chain_loss(outcomes, table, slots_left, period, optimum.policy) == pytest.approx(least, abs=1e-5)


@pytest.mark.parametrize("period", [1, 2, 4, 7])
@pytest.mark.parametrize("vehicles", [3, 4])
@pytest.mark.parametrize("settings", [{}, {"packet_bits": 1100}, {"k_factor_db": 40, "antennas": 8}], ids=str)
def test_the_optimum_of_a_road_is_that_of_a_linear_programme(road_of, outcomes, settings, vehicles, period):
    rng = np.random.default_rng([vehicles, period])
    road = road_of(rng.uniform(0, 60, vehicles), **settings)
    assert_is_optimal(outcomes, road.table, rng.integers(1, period + 1, vehicles), period)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("chance", [0, 1e-5, 1e-3])
@pytest.mark.parametrize(("vehicles", "period"), [(3, 2), (4, 2), (4, 3)])
def test_periodic_and_nearly_deterministic_chains(outcomes, vehicles, period, chance, seed):
    """A packet fails beside a vehicle that it clashes with, and else is delivered, but for a small chance."""
    rng = np.random.default_rng(seed)
    clashes = (rng.random((vehicles, vehicles)) < 0.8) & ~np.eye(vehicles, dtype=bool)
    served = np.arange(2**vehicles)[:, None] >> np.arange(vehicles) & 1
    surprise = chance * rng.random(served.shape)
    table = np.where(served, np.where(served @ clashes, 1 - surprise, surprise), 1)
    assert_is_optimal(outcomes, table, rng.integers(1, period + 1, vehicles), period)


WORKED_OPTIONS = {"max-weight": {"floor": 0.4, "slope": 0.6}}


@pytest.mark.parametrize(
    ("agent", "loss_rate", "tolerance"),
    [
        ("oracle", 0.035, 0.02),
        ("sus", 0.0643, 0.02),
        ("edf", 0.298, 0.02),
        # With 65,536 draws it loses 5.48%. The table's seed moves that by 1% of it, and the worked value's table too.
        ("max-weight", 0.0536, 0.04),
    ],
)
def test_the_long_run_losses_on_the_worked_road(road_of, outcomes, worked_options, agent, loss_rate, tolerance):
    env = gym.make("V2I/Scheduling-v0")
    observation, _ = env.reset(seed=0, options=worked_options)
    player = v2i_agents.make(agent, env, **WORKED_OPTIONS.get(agent, {}))
    bits = np.arange(8)
    policy = []
    for _ in range(4):
        every_state = np.tile(observation, (256, 1))
        every_state[:, 3::5] = np.arange(256)[:, None] >> bits & 1
        policy.append(player.predict(every_state)[0] @ 2**bits)
        observation = env.step(np.zeros(8, int))[0]
    table = road_of(worked_options["position_m"]).table
    loss_per_slot = chain_loss(outcomes, table, worked_options["slots_left"], 4, policy)
    assert loss_per_slot * 4 / 8 == pytest.approx(loss_rate, rel=tolerance)


def test_the_worked_optimum_and_regrets(road_of, worked_options):
    optimum, slot = road_of(worked_options["position_m"]).optimum(np.array(worked_options["slots_left"]), 4)
    assert optimum.loss_per_slot * 4 / 8 == pytest.approx(0.035, rel=0.02)
    assert optimum.policy[slot, 255] == 0b00010001  # The vehicles at 10 and 140 m.
    regrets = optimum.regrets(np.full(256, slot), np.full(256, 255), np.arange(256))
    assert np.sort(regrets)[:2] == pytest.approx([0, 0.146], abs=0.005)
    assert regrets[[255, 0]] == pytest.approx([1.587, 1.722], abs=0.005)
