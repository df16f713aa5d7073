"""The losses that steps give, against worked values and a plain simulation of all M antennas."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.stats import norm

import v2i_gym

TASK = "V2I/JointScheduling-v0"
# A packet arrives in every time slot, so each step is an attempt by every vehicle that is given a level.
EVERY_TIME_SLOT = {"period_s": 5e-4, "deadline_s": 5e-4}
WORKED = [
    ([10], [2], [0.002]),
    ([10, 100], [2, 2], [0.077, 0]),
    ([10, 100], [2, 1], [0.0065, 0]),
    ([10, 45], [2, 2], [0.292, 0.098]),
    ([10, 185], [2, 2], [0.108, 0.046]),
    ([45, 80, 110, 140], [2, 1, 1, 2], [0, 0.056, 0, 0]),
]
ROADS = {
    "the defaults": ([25, 60, 100, 170], [2, 1, 1, 2], {}),
    "no line of sight": ([60, 100, 150], [2, 1, 2], {"k_factor_db": None}),
    "independent antennas": ([15, 70, 170], [2, 1, 2], {"angular_spread_deg": None, "tx_power_dbm": 22}),
    "a spread of 0": ([5, 30, 190], [2, 2, 1], {"angular_spread_deg": 0, "k_factor_db": -3}),
    "one place": ([80, 80, 130], [2, 1, 1], {}),
    "more layers than antennas": ([85, 100, 101, 115], [1, 2, 1, 1], {"antennas": 3, "packet_bits": 64}),
    "other levels and power": ([30, 90, 160], [4, 1, 3], {"power_levels": 4, "level_step_db": 3, "tx_power_dbm": 24}),
}


def plain_errors(position_m, levels, reported_m=None, draws=6000, **settings):
    """Each served vehicle's mean error probability, from random draws at all M antennas."""
    defaults = {"antennas": 64, "k_factor_db": 7, "angular_spread_deg": 19.5, "packet_bits": 512}
    settings = defaults | {"level_step_db": 6, "tx_power_dbm": 27.5} | settings
    rng, antennas = np.random.default_rng(1), settings["antennas"]
    k_factor = 0 if settings["k_factor_db"] is None else 10 ** (settings["k_factor_db"] / 10)

    def angle(position_m):
        return np.arctan((np.array(position_m) - 100.0) / 20)

    def steering(angles):
        return np.exp(1j * np.pi * np.multiply.outer(np.arange(antennas), np.sin(angles)))

    aimed = steering(angle(position_m if reported_m is None else reported_m))
    beams = aimed @ np.linalg.inv(aimed.conj().T @ aimed + 1e-6 * antennas * np.eye(len(levels)))
    beams /= np.linalg.norm(beams, axis=0)
    weights = 10 ** (np.array(levels) * settings["level_step_db"] / 10)
    power_mw = 10 ** (settings["tx_power_dbm"] / 10) * weights / weights.sum()
    noise_mw = 1e-13 * 360e3
    errors = []
    for vehicle, at_m in enumerate(position_m):
        scattered = rng.normal(size=(antennas, 2 * draws)).view(complex) / np.sqrt(2)
        if settings["angular_spread_deg"] is not None:
            deviations = np.linspace(-6, 6, 1500)
            paths = steering(angle(at_m) + np.radians(settings["angular_spread_deg"]) * deviations)
            values, vectors = np.linalg.eigh(toeplitz(np.average(paths, axis=1, weights=norm.pdf(deviations))))
            scattered = vectors * np.sqrt(values.clip(0)) @ scattered
        fading = (np.sqrt(k_factor) * steering(angle([at_m])) + scattered) / np.sqrt(1 + k_factor)
        gain = 1e-3 * np.hypot(at_m - 100, 20) ** -3.8
        received_mw = power_mw[:, None] * gain * np.abs(beams.conj().T @ fading) ** 2
        sinr = received_mw[vehicle] / (received_mw.sum(axis=0) - received_mw[vehicle] + noise_mw)
        spare_nats = 156 * np.log1p(sinr) - settings["packet_bits"] * np.log(2)
        errors.append(norm.sf(spare_nats / np.sqrt(156 * (1 - (1 + sinr) ** -2) + 1e-30)).mean())
    return np.array(errors)


def losses(envs, levels, steps):
    """(num_envs, slots): the share of the steps in which each slot's packet is lost."""
    return np.mean([envs.step(levels)[-1]["dropped"] for _ in range(steps)], axis=0)


def standing(position_m, num_envs, **settings):
    slots = {"max_vehicles": len(position_m), "density_per_m": 0}
    envs = gym.make_vec(TASK, num_envs, **slots, **EVERY_TIME_SLOT, **settings)
    return envs, *envs.reset(seed=0, options={"position_m": position_m})


def assert_close(measured, expected, draws, slack):
    """To four standard errors of the difference between two means of so many draws."""
    expected = np.asarray(expected)
    assert np.all(np.abs(measured - expected) <= 4 * np.sqrt(2 * expected * (1 - expected) / draws) + slack)


@pytest.mark.parametrize(("position_m", "levels", "errors"), WORKED, ids=str)
def test_the_worked_values(position_m, levels, errors):
    envs, observations, _ = standing(position_m, 100)
    assert v2i_gym.error_probabilities(envs, observations[0], levels) == pytest.approx(errors, abs=0.005)
    assert_close(losses(envs, np.tile(levels, (100, 1)), 150).mean(axis=0), errors, 15_000, 0.002)


@pytest.mark.filterwarnings("ignore:.*the record covers only")
def test_the_worked_value_with_stale_reports():
    time_s = np.arange(11) / 10
    trace = {
        "time": np.tile(time_s, 2),
        "id": np.repeat([0, 1], 11),
        "position": np.concatenate([40 + 10 * time_s, 95 + 10 * time_s]),
    }
    envs = gym.make_vec(TASK, 100, trace=trace, trace_start_m=0, position_delay_s=0.1, **EVERY_TIME_SLOT)
    observations, info = envs.reset(seed=0, options={"start_s": 0.5})
    assert info["position_m"][0] == pytest.approx([45, 100])
    assert v2i_gym.decode_observation(envs, observations[0]).position_m == pytest.approx([44, 99], abs=1e-4)
    assert losses(envs, np.tile([2, 1], (100, 1)), 200).mean(axis=0) == pytest.approx([0, 0.049], abs=0.005)


@pytest.mark.parametrize(("position_m", "levels", "settings"), ROADS.values(), ids=ROADS)
def test_steps_and_error_probabilities_agree_with_all_antennas(position_m, levels, settings):
    expected = plain_errors(position_m, levels, **settings)
    assert np.any((expected > 0.02) & (expected < 0.98)) or position_m[0] == position_m[1]
    envs, observations, _ = standing(position_m, 60, **settings)
    assert_close(losses(envs, np.tile(levels, (60, 1)), 100).mean(axis=0), expected, 6000, 0.002)
    assert_close(v2i_gym.error_probabilities(envs, observations[0], levels), expected, 12_000, 0.004)


@pytest.mark.slow
def test_noisy_reports_aim_the_beams_and_true_positions_give_the_channels():
    envs, observations, info = standing([30, 70, 75, 150], 12, position_noise_m=1.5)
    levels = [2, 1, 1, 2]
    reported_m = v2i_gym.decode_observation(envs, observations).position_m
    measured = losses(envs, np.tile(levels, (12, 1)), 200)
    pairs = list(zip(info["position_m"], reported_m, strict=True))
    expected = np.array([plain_errors(true_m, levels, aimed_m, draws=1000) for true_m, aimed_m in pairs])
    assert_close(measured, expected, 300, 0.01)
    assert np.abs(expected - plain_errors([30, 70, 75, 150], levels)).max() > 0.3


def test_the_served_vehicles_share_all_the_power_by_their_levels():
    envs, *_ = standing([20, 90, 150], 1)
    info = envs.step([[2, 0, 1]])[-1]
    weights = np.array([10**0.6, 0, 1])
    assert info["radiated_power_w"][0] == pytest.approx(10**2.75 / 1000 * weights / weights.sum())
    assert (info["sinr"][0] > 0).tolist() == [True, False, True]


def test_a_vehicle_has_the_same_random_numbers_whatever_else_the_agent_does():
    lone, busy = (gym.make(TASK, **EVERY_TIME_SLOT, episode_steps=230) for _ in range(2))
    lone.reset(seed=4)
    busy.reset(seed=4)
    busy.action_space.seed(0)
    only_first = np.eye(30, dtype=int)[0]
    sinrs = []
    for step in range(230):
        ours = lone.step(only_first)[-1]
        theirs = busy.step(only_first if step % 3 == 0 else busy.action_space.sample())[-1]
        if step % 3 == 0:
            np.testing.assert_equal(ours, theirs)
            sinrs.append(ours["sinr"][0])
    assert len(set(sinrs)) == len(sinrs)


def test_a_vehicles_fading_is_the_same_beside_another_vehicle():
    sinrs = []
    for levels in [2, 0], [2, 1]:
        envs, *_ = standing([10, 100], 50)
        sinrs.append(envs.step(np.tile(levels, (50, 1)))[-1]["sinr"][:, 0])
    assert np.corrcoef(sinrs)[0, 1] > 0.99
