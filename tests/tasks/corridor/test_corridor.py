"""The corridor against worked values, linear programmes, drawn channels and the single cell."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog

import v2i_agents
import v2i_gym
from v2i_gym import InputError, Scenario
from v2i_gym.arrays import RaggedBatch
from v2i_gym.solvers.corridor import Coupling

CORRIDOR = "V2I/Corridor-v0"
pytestmark = pytest.mark.filterwarnings("ignore:.*the record covers only")


def driving(*ways_m, **settings):
    """A corridor with no shadowing, on which each vehicle goes from one position to another in ten seconds."""
    trace = {"time": [0, 10] * len(ways_m), "id": np.arange(len(ways_m)).repeat(2), "position": np.ravel(ways_m)}
    return gym.make(CORRIDOR, **{"cells": 2, "shadowing_db": 0, "trace": trace, "trace_start_m": 0} | settings)


def first_step(env, agent, seed=0):
    return env.step(v2i_agents.make(agent, env).predict(env.reset(seed=seed)[0])[0])[-1]


def sinr_of(config, cell, gain, share):
    """Theorem 1 among several cells, written out. `gain` is (vehicles, cells), as a ratio."""
    m, chi, own = config.antennas, config.csi_accuracy, gain[np.arange(len(cell)), cell]
    spent, count = np.bincount(cell, share, config.cells), np.bincount(cell, minlength=config.cells)
    noise = m * 10 ** ((config.noise_dbm_per_hz - config.power_dbm_per_hz) / 10) / own
    d = (spent[cell] * (1 - chi) + (gain @ spent / own - spent[cell]) + noise) / chi
    if config.precoder == "zf":
        return share * (m - count[cell]) / d
    return m * share / (spent[cell] - share + d * m / (m - 1))


@pytest.mark.parametrize(
    ("precoder", "bandwidth_hz", "sinr", "spent", "latencies_ms"),
    [
        ("zf", 975_477.31, 35.566000, 0.416878, (0.05981786, 0.06879877, 0.08469523)),
        ("mf", 1_138_280.70, 14.784591, 0.186645, (0.06846573, 0.07608800, 0.08695727)),
    ],
)
def test_the_worked_values(precoder, bandwidth_hz, sinr, spent, latencies_ms):
    env = driving(*([at_m] * 2 for at_m in (20, 240, 480, 490, 530, 760)), precoder=precoder)
    infos = [first_step(env, agent) for agent in ("oracle", "uncoordinated", "equal")]
    assert [1e3 * info["max_latency_s"] for info in infos] == pytest.approx(latencies_ms, rel=1e-6)
    info = infos[0]
    assert (info["bandwidth_hz"], 1e3 * info["optimal_latency_s"]) == pytest.approx(
        (bandwidth_hz, latencies_ms[0]), rel=1e-6
    )
    best = Coupling(
        RaggedBatch(np.array([4, 2]), 5), info["gain_db"][info["present"]].T, env.unwrapped.config
    ).optimum()
    assert (best[0][0], *best[1][0]) == pytest.approx((sinr, 1, spent), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("precoder", ["zf", "mf"])
@pytest.mark.parametrize("seed", range(4))
def test_the_optimum_is_that_of_bisection_over_linear_programmes(precoder, seed):
    settings = {"cells": 2 + seed, "density_per_m": 0.008, "csi_accuracy": (0.8, 1, 0.6, 0.95)[seed]}
    env = gym.make(CORRIDOR, precoder=precoder, **settings)
    config, (_, info) = env.unwrapped.config, env.reset(seed=seed)
    cell, gain = info["present"].nonzero()[0], 10 ** (info["gain_db"][info["present"]] / 10)
    # A vehicle's share over its SINR is affine in the shares, so a few evaluations give its coefficients.
    points = 0.01 + 0.01 * np.vstack([np.zeros(len(cell)), np.eye(len(cell))])
    needs = np.array([point / sinr_of(config, cell, gain, point) for point in points])
    slope = (needs[1:] - needs[0]).T / 0.01
    offset, members = needs[0] - slope @ points[0], np.eye(config.cells)[cell].T

    def margin(sinr):
        """The most noise, over the real one, at which all reach this SINR. The programme is feasible for any SINR."""
        rows = (sinr * slope - np.eye(len(cell))) / offset[:, None]
        matrix = np.block([[rows, np.full((len(cell), 1), sinr)], [members, np.zeros((config.cells, 1))]])
        return -linprog(-np.eye(len(cell) + 1)[-1], matrix, np.r_[np.zeros(len(cell)), np.ones(config.cells)]).fun

    low, high = 1e-3, 1e5
    while high > low * (1 + 1e-10):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if margin(middle) >= 1 else (low, middle)
    coupling = Coupling(RaggedBatch(info["present"].sum(axis=1), 99), info["gain_db"][info["present"]].T, config)
    assert coupling.optimum()[0][0] == pytest.approx(low, rel=1e-8)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"precoder": "mf"},
        {"cells": 12, "density_per_m": 0.002},
        {"csi_accuracy": 1, "density_per_m": 0.003},
        {"csi_accuracy": 1, "noise_dbm_per_hz": -260, "cells": 7, "density_per_m": 0.004},
        {"max_vehicles": 30, "density_per_m": 0.06},
        {"path_loss": lambda distance_m: 50 + 25 * np.log10(distance_m), "rate_bps": 1e5},
        {"trace": "stop-and-go", "trace_start_m": 0, "road_length_m": 150, "antennas": 128},
    ],
)
def test_the_oracle_is_optimal_and_no_random_action_beats_it(settings):
    env = gym.make_vec(CORRIDOR, 48, **settings)
    oracle, rng, (observations, _) = v2i_agents.make("oracle", env), np.random.default_rng(0), env.reset(seed=0)
    for spread in (0, 0, 1e-3, 0.03, 1, 10):
        actions = oracle.predict(observations)[0]
        observations, *_, info = env.step(actions + rng.normal(0, spread, actions.shape))
        assert observations in env.observation_space
        assert np.all(info["max_latency_s"] >= info["optimal_latency_s"] * (1 - 1e-9))
        assert spread or info["max_latency_s"] == pytest.approx(info["optimal_latency_s"], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("precoder", ["zf", "mf"])
def test_drawn_channels_and_every_cells_precoder_give_the_models_sinr(precoder):
    settings = {"cells": 3, "antennas": 16, "max_vehicles": 5, "noise_dbm_per_hz": -140, "precoder": precoder}
    env = driving(*([at_m] * 2 for at_m in (100, 380, 490, 520, 700, 980, 1030, 1400)), **settings)
    env.reset(seed=0)
    shares = [[0.2, 0.3, 0.4], [0.25, 0.05, 0.3], [0.2, 0.1, 0]]
    info, config = env.step(v2i_gym.action_from_shares(env, shares))[-1], env.unwrapped.config
    cell, gain = info["present"].nonzero()[0], 10 ** (info["gain_db"][info["present"]] / 10)
    power_w, draws, rng = info["power_w"][info["present"]], 6000, np.random.default_rng(0)

    def fading():
        return (rng.standard_normal((draws, len(cell), 16)) + 1j * rng.standard_normal((draws, len(cell), 16))) / 2**0.5

    signal_w, rest_w = np.zeros((draws, len(cell))), np.full((draws, len(cell)), 1e-17 * info["bandwidth_hz"])
    for station in range(3):
        own, estimate = cell == station, fading()
        beams = np.linalg.pinv(estimate[:, own]) if precoder == "zf" else estimate[:, own].conj().swapaxes(1, 2)
        beams *= np.sqrt(power_w[own] / 16) / np.linalg.norm(beams, axis=1, keepdims=True)
        amplitude = np.sqrt(gain[:, station, None])
        received = amplitude * ((0.8**0.5 * estimate + 0.2**0.5 * fading()) @ beams)
        wanted = amplitude * 0.8**0.5 * (estimate @ beams) * np.eye(len(cell))[:, own]
        signal_w += (np.abs(wanted) ** 2).sum(axis=2)
        rest_w += (np.abs(received - wanted) ** 2).sum(axis=2)
    inverse = rest_w / signal_w

    # The environment tells latencies, so take the SINR from those: n·ln(1 + Γ) − √(n·V)·Q⁻¹(ε) is the packet.
    sinr, symbols = (
        sinr_of(config, cell, gain, power_w / (10**-3.6 * info["bandwidth_hz"])),
        info["latency_s"][info["present"]] * info["bandwidth_hz"],
    )
    nats = symbols * np.log1p(sinr) - 4.264890794 * np.sqrt(symbols * (1 - (1 + sinr) ** -2))
    assert nats / np.log(2) == pytest.approx(256, rel=1e-7)
    assert np.all(np.abs(inverse.mean(axis=0) - 1 / sinr) < 4 * inverse.std(axis=0) / np.sqrt(draws))


@pytest.mark.parametrize("changes", [{}, {"precoder": "mf", "shadowing_db": 4}])
def test_one_cell_with_highways_settings_is_highway(changes):
    settings = vars(Scenario()) | changes
    highway, corridor = gym.make("V2I/Highway-v0", **settings), gym.make(CORRIDOR, cells=1, **settings)
    highway.reset(seed=3)
    corridor.reset(seed=3)
    for weights in np.random.default_rng(0).normal(0, 0.7, (200, 30)):
        assert corridor.step(np.append(weights, 0))[1] == pytest.approx(highway.step(weights)[1], rel=1e-9)


def test_through_a_handover_a_vehicle_keeps_its_id_and_moves_on_smoothly():
    env, tracks = gym.make(CORRIDOR, episode_steps=250), {}
    env.reset(seed=1)
    for _ in range(250):
        info = env.step(np.zeros(env.action_space.shape))[-1]
        here = info["present"]
        assert np.array_equal(info["gain_db"][here].argmax(axis=1), here.nonzero()[0])
        for vehicle, *place in zip(info["vehicle_id"][here], info["position_m"][here], here.nonzero()[0], strict=True):
            tracks.setdefault(vehicle, []).append(place)
    moved_m, changed = np.concatenate([np.diff(track, axis=0) for track in tracks.values()]).T
    assert 0 < moved_m.min() < moved_m.max() < 140 / 36
    assert np.count_nonzero(changed) > 20


def test_full_cells_admit_in_order_of_falling_best_gain():
    env = gym.make_vec(CORRIDOR, 40, max_vehicles=6, road_length_m=100, traffic="snapshot", density_per_m=0.055)
    _, info = env.reset(seed=0)
    displaced = 0
    for here, gains_db in zip(info["present"], info["gain_db"], strict=True):
        gain_db, room = gains_db[here], np.full(4, 6)
        for vehicle in np.argsort(-gain_db.max(axis=1)):
            cell = np.where(room > 0, gain_db[vehicle], -np.inf).argmax()
            room[cell] -= 1
            assert cell == here.nonzero()[0][vehicle]
            displaced += cell != gain_db[vehicle].argmax()
    assert displaced > 40


def test_an_empty_cell_is_silent_and_an_empty_corridor_costs_nothing():
    lone, beside_empty = (
        first_step(driving([100, 100], [300, 300], cells=cells, max_vehicles=2), "equal") for cells in (2, 5)
    )
    assert (beside_empty["max_latency_s"], beside_empty["power_w"][1:].sum()) == (
        pytest.approx(lone["max_latency_s"]),
        0,
    )
    for agent in ("oracle", "uncoordinated", "load-proportional"):
        info = first_step(gym.make(CORRIDOR, density_per_m=0), agent)
        assert (info["cost"], info["optimal_latency_s"]) == (0, 0)


def test_the_observation_decodes_to_the_info():
    env = gym.make(CORRIDOR)
    observation, info = env.reset(seed=0)
    seen = v2i_gym.decode_observation(env, [observation] * 2)
    for name in ("present", "position_m", "gain_db", "bandwidth_hz"):
        np.testing.assert_allclose(getattr(seen, name)[1], info[name], rtol=1e-5, atol=1e-4)
    np.testing.assert_allclose(seen.density_per_m[0], info["present"].sum(axis=1) / 500, rtol=1e-5)
    part = v2i_gym.decode_observation(env, observation.reshape(4, -1)[2])
    np.testing.assert_equal(
        (part.cell, part.gain_db, part.density_per_m), (2, seen.gain_db[0, 2], seen.density_per_m[0])
    )
    assert env.action_space.high[[0, 47, 48]].tolist() == [10, 10, 16]


@pytest.mark.filterwarnings("ignore:the weights")
def test_a_cell_knows_nothing_of_how_anothers_vehicles_move():
    pytest.importorskip("torch")
    envs = [driving([100, 200], [400, 450], [600, end_m], [800, 900]) for end_m in (650, 780)]
    agent, parts = v2i_agents.make("ppo-local", envs[0]), []
    for env in envs:
        env.reset(seed=0)
        observation = [env.step(np.zeros(env.action_space.shape))[0] for _ in range(25)][-1]
        parts.append([values.reshape(2, -1) for values in (observation, agent.predict(observation)[0])])
    for one, other in zip(*parts, strict=True):
        assert (np.array_equal(one[0], other[0]), np.array_equal(one[1], other[1])) == (True, False)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cells": 33}, "cells=33"),
        ({"max_vehicles": 29}, "up to 120 vehicles; set max_vehicles=30"),
        ({"antennas": 48}, "set antennas=49"),
        ({"service_classes": [{}]}, "service_classes is for cell tasks"),
        ({"position_delay_s": 0.4}, "position_delay_s is for cell and joint_scheduling tasks"),
        ({"bandwidth_price_ms_per_mhz": 0}, "bandwidth_price_ms_per_mhz is for cell tasks"),
        ({"gain_map": {"position_m": [0, 2000], "gain_db": [-90, -90]}}, "has no gain_db_0"),
    ],
)
def test_what_it_cannot_honour_is_refused_by_name(settings, message):
    with pytest.raises(InputError, match=message):
        gym.make(CORRIDOR, **settings)


@pytest.mark.parametrize("seed", [1, 4, 5, 7])
def test_the_optimum_is_found_where_some_cells_need_a_trillion_times_anothers_power(seed):
    gain_map = {"position_m": [0, 1500], "gain_db_0": [-80] * 2, "gain_db_1": [-199] * 2, "gain_db_2": [-199] * 2}
    env = gym.make(CORRIDOR, cells=3, gain_map=gain_map)
    config, (_, info) = env.unwrapped.config, env.reset(seed=seed)
    cell, gain_db = info["present"].nonzero()[0], info["gain_db"][info["present"]]
    coupling = Coupling(RaggedBatch(info["present"].sum(axis=1), 99), gain_db.T, config)
    [sinr], spent = coupling.optimum()
    share = sinr * coupling.inverse_gain(spent)
    assert sinr_of(config, cell, 10 ** (gain_db / 10), share) == pytest.approx(sinr, rel=1e-8, abs=0)
    assert np.bincount(cell, share).max() == pytest.approx(1, rel=1e-8)
