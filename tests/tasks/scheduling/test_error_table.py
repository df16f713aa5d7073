"""The error table and the steps, against worked values and a plain simulation of all M antennas."""

import gymnasium as gym
import numpy as np
import pytest

ROADS = {
    "the defaults": ([25, 45, 100, 160], {}),
    "both ends": ([10, 185], {}),
    "no line of sight": ([60, 100, 150], {"k_factor_db": None}),
    "independent antennas": ([15, 70, 170], {"angular_spread_deg": None}),
    "a spread of 0": ([5, 30, 190], {"angular_spread_deg": 0, "k_factor_db": -3}),
    "one place": ([80, 80, 130], {}),
    "more vehicles than antennas": ([85, 100, 101, 115], {"antennas": 3, "k_factor_db": 20}),
}


@pytest.fixture(scope="module")
def worked_road(road_of, worked_options):
    return road_of(worked_options["position_m"])


@pytest.mark.parametrize(
    "errors",
    [
        {10: 0.049},
        {10: 0.261, 100: 0},
        {10: 0.762, 45: 0.390},
        {10: 0.458, 185: 0.370},
        {25: 0.188, 100: 0, 160: 0.056},
        {45: 0.0041, 100: 0, 140: 0.0001},
    ],
    ids=str,
)
def test_the_worked_error_probabilities(worked_road, worked_options, errors):
    served = [worked_options["position_m"].index(position_m) for position_m in errors]
    row = worked_road.table[sum(2**vehicle for vehicle in served)]
    assert row[served] == pytest.approx(list(errors.values()), abs=0.005)
    assert np.all(np.delete(row, served) == 1)


@pytest.mark.parametrize(("position_m", "settings"), ROADS.values(), ids=ROADS)
def test_the_table_agrees_with_all_antennas(road_of, plain_errors, position_m, settings):
    expected, standard_error = plain_errors(position_m, **settings)
    road = road_of(position_m, **settings)
    assert np.all(np.abs(road.table[-1] - expected) < 4 * standard_error + 0.003)


@pytest.mark.parametrize(("position_m", "settings"), ROADS.values(), ids=ROADS)
def test_the_steps_lose_what_all_antennas_do(plain_errors, position_m, settings):
    """With a deadline of one time slot, every vehicle has a new packet in each."""
    envs, steps, vehicles = 50, 200, len(position_m)
    env = gym.make_vec("V2I/Scheduling-v0", envs, vehicles=vehicles, deadline_s=5e-4, **settings)
    env.reset(seed=0, options={"position_m": position_m})
    lost = np.mean([env.step(np.ones((envs, vehicles), int))[4]["dropped"] for _ in range(steps)], axis=(0, 1))
    expected, standard_error = plain_errors(position_m, **settings)
    both_errors = np.sqrt(standard_error**2 + expected * (1 - expected) / (envs * steps))
    assert np.all(np.abs(lost - expected) < 4 * both_errors + 2e-4)


def test_vehicles_and_time_slots_fail_independently():
    """The optimum rests on this. The lags include the length of the blocks in which the fading is drawn."""
    env = gym.make_vec("V2I/Scheduling-v0", 50, vehicles=2, deadline_s=5e-4)
    env.reset(seed=0, options={"position_m": [10, 185]})
    lost = np.array([env.step(np.ones((50, 2), int))[4]["dropped"] for _ in range(200)])
    pairs = [(lost[..., 0], lost[..., 1]), (lost[:, 1:], lost[:, :-1])]
    pairs += [(lost[lag:, :, 0], lost[:-lag, :, 0]) for lag in range(1, 41)]
    for one, other in pairs:
        centred = [events - events.mean(axis=(0, 1)) for events in (one, other)]
        assert abs(np.corrcoef(centred[0].ravel(), centred[1].ravel())[0, 1]) < 4 / np.sqrt(one.size)
