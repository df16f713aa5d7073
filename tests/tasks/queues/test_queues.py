"""The queues against worked values, and against a plain simulator with a list of packets for each vehicle."""

import math

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import norm

import v2i_agents
import v2i_gym
from v2i_gym import InputError
from v2i_train import benchmark

QUEUES = "V2I/Queues-v0"


def bits_sent(config, gain_db, share, vehicles):
    m, chi, symbols = config.antennas, config.csi_accuracy, config.bandwidth_hz * config.slot_s
    d = (1 - chi + m * 10 ** ((config.noise_dbm_per_hz - config.power_dbm_per_hz - gain_db) / 10)) / chi
    sinr = share * (m - vehicles) / d if config.precoder == "zf" else m * share / (1 - share + d * m / (m - 1))
    backoff = math.sqrt(symbols * (1 - (1 + sinr) ** -2)) * norm.isf(config.error_probability) * math.log2(math.e)
    return max(0, symbols * math.log2(1 + sinr) - backoff)


def plain_simulation(env, seed, act):
    """Yields each step's `info`, and the fate of each packet that left: (vehicle, arrival, last step, delivered)."""
    config, (observation, info) = env.unwrapped.config, env.reset(seed=seed)
    count, deadline = info["present"].sum(), round(config.deadline_s / config.slot_s)
    gains_db = info.get("gain_db", -30 - 38 * np.log10(np.hypot(info["position_m"] - 100, 20)))
    queues = [[] for _ in range(count)]
    for step in range(config.episode_steps):
        seen, action = v2i_gym.decode_observation(env, observation), act(observation)
        observation, reward, _, _, info = env.step(action)
        fates, waiting = [], np.zeros_like(seen.waiting_bits)
        for vehicle, queue in enumerate(queues):
            if info["arrived"][vehicle]:
                queue.append([step, config.packet_bits])
            for arrival, bits in queue:
                waiting[vehicle, step - arrival] = bits
        np.testing.assert_allclose(seen.waiting_bits, waiting, rtol=1e-6, atol=1e-8)
        served = np.array([bool(queue) for queue in queues])
        log_weights = np.array(action[:count], float)
        if np.any(abs(log_weights[served]) > 10):
            log_weights -= (log_weights[served].max() + log_weights[served].min()) / 2
        weights = np.exp(log_weights.clip(-10, 10)) * served
        for vehicle, queue in enumerate(queues):
            bits = bits_sent(config, gains_db[vehicle], weights[vehicle] / weights.sum(), count) if queue else 0
            while queue and bits >= queue[0][1]:
                bits -= queue[0][1]
                fates.append((vehicle, queue.pop(0)[0], step, True))
            if queue:
                queue[0][1] -= bits
                if step - queue[0][0] + 1 == deadline:
                    fates.append((vehicle, queue.pop(0)[0], step, False))
        np.testing.assert_allclose(info["backlog_bits"][:count], [sum(bits for _, bits in queue) for queue in queues])
        assert reward == -info["cost"] == -sum(not fate[3] for fate in fates)
        yield info, fates


def test_the_worked_values():
    trace = {"time": [0, 1] * 3, "id": [0, 0, 1, 1, 2, 2], "position": [0, 0, 100, 100, 150, 150]}
    env = gym.make(QUEUES, trace=trace, trace_start_m=0, arrival_rate_per_s=2000)
    for shares, expected in (
        ([1, 0, 0], [684.677, 0]),
        ([0.5, 0.5, 0], [518.167, 1544.364]),
        ([0.005, 0, 0.995], [0, 0]),
    ):
        env.reset(seed=0)
        info = env.step(np.log(np.maximum(shares, np.exp(-20))) + 10)[-1]
        assert 2040 - info["backlog_bits"][:2] == pytest.approx(expected, abs=5e-4)
        assert info["power_w"].sum() == pytest.approx(36)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"density_per_m": 0.1, "episode_steps": 230},
        {"precoder": "mf", "arrival_rate_per_s": 1200, "packet_bits": 300.5, "shadowing_db": 6, "episode_steps": 60},
        {"deadline_s": 5e-4, "packet_bits": 900, "episode_steps": 60},
        {"deadline_s": 0.1, "arrival_rate_per_s": 2000, "density_per_m": 0.1, "episode_steps": 215},
    ],
)
def test_a_plain_simulator_agrees_packet_for_packet(settings):
    env, rng, totals = gym.make(QUEUES, **settings), np.random.default_rng(0), np.zeros(3)
    for info, fates in plain_simulation(env, 1, lambda _: rng.normal(0, 3, 30)):
        for name, fate in ("delivered", True), ("dropped", False):
            assert (
                np.bincount([one[0] for one in fates if one[3] == fate] or np.zeros(0, int), minlength=30).tolist()
                == info[name].tolist()
            )
        assert info["max_latency_s"] == max(
            [(last - first + 1) * 5e-4 for _, first, last, good in fates if good], default=0
        )
        totals += [info[name].sum() for name in ("arrived", "delivered", "dropped")]
    waiting = np.ceil(info["backlog_bits"] / env.unwrapped.config.packet_bits - 1e-9).sum()
    assert totals.all()
    assert totals[0] == totals[1] + totals[2] + waiting


@pytest.mark.slow
def test_the_benchmarks_figures_are_those_of_the_packets():
    settings = {"episode_steps": 40, "density_per_m": 0.12, "arrival_rate_per_s": 400}
    result = benchmark(QUEUES, ["equal"], episodes=3, settings=settings)
    env, (row,) = gym.make(QUEUES, **settings), result["agents"]
    steps = [
        step
        for one in result["episode_rows"]
        for step in plain_simulation(env, one["episode_seed"], lambda _: np.zeros(30))
    ]
    counted = [fate for _, fates in steps for fate in fates if fate[1] + 9 < 40]
    latency_s = [(last - first + 1) * 5e-4 for _, first, last, good in counted if good]
    assert (row["packets"], row["loss_rate"]) == (len(counted), pytest.approx(1 - len(latency_s) / len(counted)))
    quantiles = np.quantile(latency_s, [0.5, 0.99], method="inverted_cdf")
    assert [row[f"{name}_latency_s"] for name in ("mean", "median", "p99")] == pytest.approx(
        [np.mean(latency_s), *quantiles]
    )
    assert row["ratio_to_bound"] == pytest.approx(row["loss_rate"] / result["bound_loss_rate"])
    assert row["tail"]["share_later"][-1] == pytest.approx(row["loss_rate"])


@pytest.mark.parametrize("settings", [{}, {"trace": "stop-and-go", "trace_start_m": 200}])
def test_one_seed_is_highways_positions_and_the_same_packets_whatever_the_agent_does(settings):
    env = gym.make(QUEUES, episode_steps=9000, **settings)
    _, highway = gym.make("V2I/Highway-v0", **settings).reset(seed=5)
    arrivals = []
    for spread in (0, 5):
        _, first = env.reset(seed=5)
        infos = [
            env.step(np.random.default_rng(step).normal(0, spread, env.action_space.shape))[-1] for step in range(450)
        ]
        arrivals.append([info["arrived"] for info in infos])
        np.testing.assert_array_equal(infos[-1]["position_m"], highway["position_m"])
        assert not any(first[name].any() for name in ("arrived", "delivered", "dropped", "backlog_bits", "cost"))
    np.testing.assert_array_equal(*arrivals)
    assert np.sum(arrivals[0]) / 450 / highway["present"].sum() == pytest.approx(0.1, abs=0.02)
    assert not np.array_equal(arrivals[0][:201], arrivals[0][201:402])


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{"arrival_rate_per_s": 0}, {"density_per_m": 0}])
@pytest.mark.filterwarnings("ignore:the weights")
def test_empty_queues_and_an_empty_road(settings, tmp_path):
    pytest.importorskip("torch")
    agents = ["equal", "equal-sinr", "mlwdf", "triage", "random", "ppo"]
    result = benchmark(QUEUES, agents, episodes=2, settings=settings | {"episode_steps": 50}, out=tmp_path)
    assert {(row["loss_rate"], row["ratio_to_bound"], row["mean_return"]) for row in result["agents"]} == {
        (None, None, 0)
    }


@pytest.mark.slow
@pytest.mark.parametrize("precoder", ["zf", "mf"])
def test_the_heuristics_rank_as_they_should_and_none_is_below_the_bound(precoder):
    settings = {"precoder": precoder, "episode_steps": 50, "density_per_m": 0.12}
    result = benchmark(QUEUES, ["equal", "mlwdf", "triage"], episodes=6, settings=settings)
    assert [row["agent"] for row in result["agents"]] == ["triage", "mlwdf", "equal"]
    assert min(row["excess_loss_rate"] for row in result["episode_rows"]) >= 0
    assert result["bound_loss_rate"] > 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"arrival_rate_per_s": 2001}, "arrival_rate_per_s=2001 is an arrival probability"),
        ({"deadline_s": 5.2e-3}, "deadline_s=0.0052 is 10.4 time slots"),
        ({"deadline_s": 0.1005}, "from 1 to 200"),
        ({"rate_bps": 1e5}, "rate_bps=100000.0: a queues task cannot honour"),
        ({"latency_cap_s": 1}, "latency_cap_s"),
        ({"packet_bits": 0}, "packet_bits=0"),
        ({"reward": "log_latency"}, "unknown reward 'log_latency'"),
        ({"position_noise_m": 3}, "position_noise_m is for cell and joint_scheduling tasks"),
        ({"report_period_s": 2}, "report_period_s is for"),
        ({"cells": 2}, "cells is for corridor and handover tasks"),
    ],
)
def test_what_it_cannot_honour_is_refused_by_name(settings, message):
    with pytest.raises(InputError, match=message):
        gym.make(QUEUES, **settings)


def test_asking_for_the_oracle_says_why_there_is_none():
    with pytest.raises(InputError, match="no optimal policy is known"):
        v2i_agents.make("oracle", gym.make(QUEUES))


def test_an_episode_too_short_for_its_deadline_is_warned_of():
    with pytest.warns(UserWarning, match="set episode_steps to at least 1000"):
        benchmark("V2I/Queues-v0", ["equal"], episodes=1, settings={"deadline_s": 0.1})
