"""The environment of Scheduling: its traffic, its observations, its reset, and what it refuses."""

import gymnasium as gym
import numpy as np
import pytest

import v2i_agents
import v2i_gym
from v2i_gym import InputError

ENV = "V2I/Scheduling-v0"
pytestmark = pytest.mark.filterwarnings("error")


def test_the_defaults_and_the_spaces():
    env = gym.make(ENV)
    expected = {"vehicles": 8, "antennas": 32, "k_factor_db": 7, "angular_spread_deg": 8, "packet_bits": 640}
    expected |= {"bandwidth_hz": 360e3, "slot_s": 5e-4, "deadline_s": 2e-3, "episode_steps": 200}
    assert {name: getattr(env.unwrapped.config, name) for name in expected} == expected
    assert env.action_space == gym.spaces.MultiDiscrete([2] * 8)
    assert (env.observation_space.shape, env.observation_space.dtype) == ((40,), np.float32)


def test_the_first_observation_and_info_of_the_worked_road(worked_options):
    env = gym.make(ENV)
    observation, info = env.reset(seed=0, options=worked_options)
    seen = v2i_gym.decode_observation(env, observation)
    assert seen.position_m == pytest.approx(worked_options["position_m"], abs=1e-4)
    assert seen.direction[0] == pytest.approx(-0.9762, abs=5e-5)
    assert 32 * 1e-12 / 10 ** (seen.gain_db[0] / 10) == pytest.approx(0.9355, abs=1e-4)
    assert (seen.waiting.dtype.kind, seen.slots_left.dtype.kind) == ("b", "i")
    assert seen.slots_left.tolist() == worked_options["slots_left"]
    assert seen.waiting.tolist() == [left == 4 for left in worked_options["slots_left"]]
    assert info.pop("position_m").tolist() == worked_options["position_m"]
    assert set(info) == {"cost", "served", "delivered", "dropped", "sinr"}
    assert not any(np.any(values) for values in info.values())


@pytest.mark.parametrize("period", [1, 4, 32])
def test_packets_arrive_wait_and_drop_by_the_rules(period):
    env = gym.make(ENV, deadline_s=period * 5e-4)
    rng = np.random.default_rng(0)
    slots_left = v2i_gym.decode_observation(env, env.reset(seed=3)[0]).slots_left
    waiting = slots_left == period
    for step in range(200):
        action = (rng.random(8) < 0.4).astype(int)
        observation, reward, terminated, truncated, info = env.step(action)
        served, delivered = waiting & (action == 1), info["delivered"] == 1
        dropped = waiting & ~delivered & (slots_left == 1)
        assert np.array_equal(info["served"], served)
        assert np.array_equal(info["sinr"] > 0, served)
        assert np.array_equal(info["dropped"], dropped)
        assert np.all(info["sinr"][delivered] > 7)  # Half of the packets fail at 10.8.
        assert np.all(info["sinr"][~delivered] < 17)
        assert -reward == info["cost"] == dropped.sum()
        assert (terminated, truncated) == (False, step == 199)

        waiting = (waiting & ~delivered) | (slots_left == 1)
        slots_left = (slots_left - 2) % period + 1
        seen = v2i_gym.decode_observation(env, observation)
        assert np.array_equal(seen.waiting, waiting)
        assert np.array_equal(seen.slots_left, slots_left)


def test_positions_and_deadlines_are_drawn_uniformly():
    seen = v2i_gym.decode_observation(gym.make(ENV), gym.make_vec(ENV, 250).reset(seed=0)[0])
    assert np.all(np.diff(seen.position_m) >= 0)
    assert np.histogram(seen.position_m, 4, (0, 200))[0] == pytest.approx([500] * 4, abs=75)
    assert np.bincount(seen.slots_left.ravel()) == pytest.approx([0, 500, 500, 500, 500], abs=75)


def test_the_action_has_no_effect_on_the_fading_or_the_luck():
    """Two agents act alike in every third step, and differently in between."""
    steps = []
    for agent in range(2):
        env = gym.make(ENV, vehicles=3, deadline_s=5e-4, k_factor_db=30, packet_bits=1040, episode_steps=90)
        rng = np.random.default_rng(agent)
        env.reset(seed=5, options={"position_m": [17, 100, 183]})
        infos = []
        for step in range(180):
            *_, truncated, info = env.step(rng.integers(2, size=3) if step % 3 else np.array([1, 0, 0]))
            infos.append(info)
            if truncated:
                env.reset()
        steps.append([(info["sinr"].tolist(), info["delivered"].tolist()) for info in infos])
    assert steps[0][::3] == steps[1][::3]
    assert steps[0][1::3] != steps[1][1::3]
    assert 0 < sum(delivered[0] for _, delivered in steps[0][:90:3]) < 30


def test_serving_a_vehicle_without_a_packet_changes_nothing():
    runs = []
    for serves_idle in (False, True):
        env = gym.make(ENV)
        observation, _ = env.reset(seed=1)
        sinrs = []
        for _ in range(40):
            waiting = v2i_gym.decode_observation(env, observation).waiting
            observation, *_, info = env.step((waiting | serves_idle).astype(int))
            sinrs.append(info["sinr"])
        runs.append(sinrs)
    np.testing.assert_array_equal(*runs)


def test_reset_options_are_sorted_together_in_every_environment():
    options = {"position_m": [200, 0, 70], "slots_left": [1, 2, 4]}
    observations, _ = gym.make_vec(ENV, 3, vehicles=3).reset(seed=0, options=options)
    seen = v2i_gym.decode_observation(gym.make(ENV, vehicles=3), observations)
    np.testing.assert_allclose(seen.position_m, [[0, 70, 200]] * 3, atol=1e-4)
    assert seen.slots_left.tolist() == [[2, 4, 1]] * 3


def test_an_option_replaces_only_its_own_draw_and_only_once(worked_options):
    env = gym.make(ENV)
    drawn = v2i_gym.decode_observation(env, env.reset(seed=2)[0])
    following = env.reset()[0]
    for given, other in ("position_m", "slots_left"), ("slots_left", "position_m"):
        seen = v2i_gym.decode_observation(env, env.reset(seed=2, options={given: worked_options[given]})[0])
        assert getattr(seen, given) == pytest.approx(worked_options[given], abs=1e-4)
        assert np.array_equal(getattr(seen, other), getattr(drawn, other))
        assert np.array_equal(env.reset()[0], following)


def test_a_vehicles_agent_sees_its_own_row_first():
    pytest.importorskip("pettingzoo")
    env = v2i_gym.parallel_env(ENV, agent_per="vehicle", vehicles=3)
    observations, _ = env.reset(seed=0)
    rows = gym.make(ENV, vehicles=3).reset(seed=0)[0].reshape(3, 5)
    assert np.array_equal(observations["vehicle_1"], rows[[1, 0, 2]].ravel())


def test_the_distance_sets_the_directions_under_a_gain_map(wall):
    env = gym.make(ENV, vehicles=2, gain_map=wall, bs_distance_m=50)
    seen = v2i_gym.decode_observation(env, env.reset(seed=0, options={"position_m": [100, 150]})[0])
    assert seen.direction == pytest.approx([0, 0.5**0.5], abs=1e-6)
    assert seen.gain_db == pytest.approx([-75, -110], abs=1e-3)


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"deadline_s": 1.2e-3}, "deadline_s.*whole number"),
        ({"deadline_s": 1e-4}, "deadline_s"),
        ({"deadline_s": 33 * 5e-4}, "deadline_s.*32"),
        ({"slot_s": 3e-4}, "slot_s"),
        ({"episode_steps": 3}, "episode_steps.*deadline_s"),
        ({"vehicles": 0}, "vehicles"),
        ({"vehicles": 65}, "vehicles"),
        ({"vehicles": 2.5}, "vehicles"),
        ({"antennas": 10**9}, "antennas.*GiB"),
        ({"antennas": 10**14, "angular_spread_deg": None}, "antennas.*GiB"),
        ({"angular_spread_deg": -1}, "angular_spread_deg"),
        ({"k_factor_db": float("nan")}, "k_factor_db"),
        ({"packet_bits": 0}, "packet_bits"),
        ({"bandwidth_hz": None}, "bandwidth_hz"),
        ({"trace": "stop-and-go"}, "trace"),
        ({"density_per_m": 0.1}, "density_per_m"),
        ({"precoder": "mf"}, "precoder"),
        ({"csi_accuracy": 0.5}, "csi_accuracy"),
        ({"reward": "log_latency"}, "reward"),
    ],
    ids=str,
)
def test_a_bad_setting_is_refused_by_name(settings, named):
    with pytest.raises(InputError, match=named):
        gym.make(ENV, **settings)


def test_more_environments_than_the_memory_holds_are_refused():
    with pytest.raises(InputError, match=r"num_envs.*GiB"):
        gym.make_vec(ENV, 10**6, vehicles=64)


@pytest.mark.parametrize(
    "action", [[2, 0, 0], [-1, 0, 0], [0.5, 0, 0], [np.nan, 0, 0], [1, 0], [[1, 0, 0]] * 2, 1, None, "101"], ids=str
)
def test_a_bad_action_is_refused_and_changes_nothing(action):
    envs = [gym.make(ENV, vehicles=3, deadline_s=5e-4).unwrapped for _ in range(2)]
    for env in envs:
        env.reset(seed=0)
    with pytest.raises(InputError, match="action"):
        envs[0].step(action)
    np.testing.assert_equal(*(env.step([1, 1, 0]) for env in envs))


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"position_m": [10, 20]}, "position_m.*3 vehicles"),
        ({"position_m": 10}, "position_m"),
        ({"position_m": [10, 20, 200.1]}, "position_m.*off the road"),
        ({"position_m": [-1, 20, 30]}, "position_m"),
        ({"position_m": [np.nan, 20, 30]}, "position_m"),
        ({"position_m": ["a", "b", "c"]}, "position_m"),
        ({"slots_left": [1, 2, 3, 4]}, "slots_left.*3 vehicles"),
        ({"slots_left": [0, 1, 2]}, "slots_left"),
        ({"slots_left": [5, 1, 2]}, "slots_left.*1 to 4"),
        ({"slots_left": [1.5, 1, 2]}, "slots_left"),
        ({"positions_m": [10, 20, 30]}, "positions_m.*position_m"),
    ],
    ids=str,
)
def test_bad_reset_options_are_refused_and_the_episode_goes_on(options, named):
    envs = [gym.make(ENV, vehicles=3).unwrapped for _ in range(2)]
    for env in envs:
        env.reset(seed=0)
    with pytest.raises(InputError, match=named):
        envs[0].reset(options=options)
    np.testing.assert_equal(*([env.step([1, 1, 0]) for _ in range(4)] for env in envs))
    with pytest.raises(InputError, match=named):
        gym.make_vec(ENV, 2, vehicles=3).reset(options=options)


def test_the_oracle_is_refused_above_ten_vehicles():
    with pytest.raises(InputError, match=r"oracle.*vehicles=11"):
        v2i_agents.make("oracle", gym.make(ENV, vehicles=11))


def test_a_boolean_mask_is_an_action():
    env = gym.make(ENV)
    waiting = v2i_gym.decode_observation(env, env.reset(seed=0)[0]).waiting
    assert waiting.any()
    assert np.array_equal(env.step(waiting)[-1]["served"], waiting)
