"""The packets, against a plain bookkeeping by vehicle."""

import gymnasium as gym
import numpy as np
import pytest

import v2i_gym

TASK = "V2I/JointScheduling-v0"
# Time slots of 20 ms, with the default 156 symbols, so that the vehicles move after every five steps.
SLOW_SLOTS = {"slot_s": 0.02, "bandwidth_hz": 9e3, "tx_power_dbm": 11.5}


def overtaking_trace():
    """Cars of different speeds, which pass each other, enter and leave. Each one's millimetres tell which it is."""
    rng = np.random.default_rng(0)
    rows = [
        (step / 10, car, start_m + metres_a_step * step + (car + 1) / 1000)
        for car, (start_m, metres_a_step) in enumerate(rng.integers((-120, 1), (190, 5), (24, 2)))
        for step in range(61)
    ]
    time_s, car, position_m = np.array(rows).T
    return {"time": time_s, "id": car, "position": position_m}


def cars_in(info):
    return (np.rint(info["position_m"][info["present"]] * 1000).astype(int) % 1000).tolist()


@pytest.mark.parametrize(("period", "deadline"), [(4, 4), (7, 3), (3, 1)])
@pytest.mark.parametrize("reports", [{}, {"position_noise_m": 5, "position_delay_s": 0.2}], ids=["true", "stale"])
def test_packets_follow_vehicles_that_overtake_enter_and_leave(period, deadline, reports):
    times = {"period_s": period * 0.02, "deadline_s": deadline * 0.02, "episode_steps": 280}
    env = gym.make(TASK, trace=overtaking_trace(), trace_start_m=0, max_layers=2, **SLOW_SLOTS, **times, **reports)
    env.action_space.seed(0)
    observation, _ = env.reset(seed=0)
    age, waits, orders, totals = {}, {}, [], np.zeros(2)
    for step in range(280):
        seen = v2i_gym.decode_observation(env, observation)
        action = env.action_space.sample()
        observation, reward, _, _, info = env.step(action)
        cars = cars_in(info)
        orders.append(cars)
        for slot, car in enumerate(cars):
            if car not in age:
                age[car] = period - seen.slots_to_next[slot]
                waits[car] = age[car] < deadline if step == 0 else age[car] == 0

        count = len(cars)
        assert seen.present.sum() == count
        assert np.all(np.diff(seen.position_m[:count]) >= 0)
        assert seen.waiting[:count].tolist() == [waits[car] for car in cars]
        assert seen.slots_to_next[:count].tolist() == [period - age[car] for car in cars]
        assert seen.slots_left[:count].tolist() == [max(deadline - age[car], 0) for car in cars]
        wanted = [slot for slot, car in enumerate(cars) if action[slot] and waits[car]]
        oldest_first = sorted(wanted, key=lambda slot: -age[cars[slot]])
        assert set(np.flatnonzero(info["served"])) == set(oldest_first[:2])
        assert np.all(info["delivered"] <= info["served"])

        dropped = []
        for slot, car in enumerate(cars):
            waits[car] = waits[car] and not info["delivered"][slot]
            dropped.append(waits[car] and age[car] == deadline - 1)
            age[car] = (age[car] + 1) % period
            waits[car] = age[car] == 0 or (waits[car] and not dropped[-1])
        assert info["dropped"][:count].tolist() == dropped
        assert -reward == info["cost"] == sum(dropped)
        totals += info["delivered"].sum(), sum(dropped)

    first, last = orders[0], orders[-1]
    assert set(first) - set(last)
    assert set(last) - set(first)
    assert [car for car in first if car in last] != [car for car in last if car in first]
    assert totals.min() > 50


@pytest.mark.slow
def test_generated_vehicles_keep_their_phases_through_a_long_episode():
    """The episode is longer than a block of traffic. All vehicles move alike, so each is known by its position."""
    env = gym.make(TASK, **SLOW_SLOTS, period_s=0.14, deadline_s=0.14, episode_steps=1100)
    observation, _ = env.reset(seed=0)
    config = env.unwrapped.config
    moved_m = 0.1 * config.free_flow_speed_kmh / 3.6 * np.exp(-config.density_per_m / config.max_density_per_m)
    before = v2i_gym.decode_observation(env, observation)
    for step in range(1, 1101):
        after = v2i_gym.decode_observation(env, env.step(np.zeros(30, int))[0])
        expected_m = before.position_m + (moved_m if step % 5 == 0 else 0)
        is_same = np.abs(expected_m[:, None] - after.position_m) < 1e-4
        old, new = (is_same & before.present[:, None]).nonzero()
        assert len(old) == np.sum(before.present & (expected_m < 200))
        assert after.slots_to_next[new].tolist() == ((before.slots_to_next[old] - 2) % 7 + 1).tolist()
        before = after


def test_the_phases_are_uniform_and_every_packet_within_its_deadline_waits_at_the_start():
    envs = gym.make_vec(TASK, 100, deadline_s=1.5e-3)
    seen = v2i_gym.decode_observation(envs, envs.reset(seed=0)[0])
    phases = seen.slots_to_next[seen.present]
    assert np.bincount(phases)[1:] / len(phases) == pytest.approx(np.full(8, 1 / 8), abs=0.025)
    assert np.array_equal(seen.waiting[seen.present], phases > 5)


def test_vehicles_from_the_options_stand_and_keep_their_own_phases():
    env = gym.make(TASK, episode_steps=410)
    env.reset(seed=0, options={"position_m": [150, 20, 90], "slots_to_next": [1, 2, 8]})
    for _ in range(408):
        observation, *_ = env.step(np.zeros(30, int))
    seen = v2i_gym.decode_observation(env, observation)
    assert seen.position_m[seen.present] == pytest.approx([20, 90, 150], abs=1e-4)
    assert seen.slots_to_next[seen.present].tolist() == [2, 8, 1]


def test_one_seed_gives_highways_traffic():
    joint = gym.make(TASK, **SLOW_SLOTS, period_s=0.08, deadline_s=0.08, episode_steps=50)
    highway = gym.make("V2I/Highway-v0", density_per_m=0.125, episode_steps=10)
    joint.reset(seed=3)
    highway.reset(seed=3)
    for _ in range(10):
        expected_m = highway.step(np.zeros(30))[-1]["position_m"]
        for _ in range(5):
            assert joint.step(np.zeros(30, int))[-1]["position_m"] == pytest.approx(expected_m)
