"""What JointScheduling refuses, and the corner cases that must work."""

import gymnasium as gym
import numpy as np
import pytest

import v2i_agents
import v2i_gym
from v2i_gym import InputError

TASK = "V2I/JointScheduling-v0"
REFUSED = [
    ({"period_s": 4.2e-3}, "period_s.*whole number"),
    ({"deadline_s": 1.2e-3}, "deadline_s.*whole number"),
    ({"slot_s": 3e-4, "period_s": 3e-3, "deadline_s": 3e-3}, "slot_s.*whole number"),
    ({"slot_s": 0.3, "period_s": 0.3, "deadline_s": 0.3}, "slot_s.*whole number"),
    ({"deadline_s": 5e-3}, "deadline_s.*past period_s"),
    ({"period_s": 0.1005, "episode_steps": 400}, "period_s"),
    ({"episode_steps": 8}, "episode_steps.*no packet would count"),
    ({"power_dbm_per_hz": -3}, "power_dbm_per_hz.*tx_power_dbm"),
    ({"power_dbm_per_hz": -10}, "power_dbm_per_hz.*tx_power_dbm"),
    ({"power_levels": 0}, "power_levels"),
    ({"power_levels": 9}, "power_levels"),
    ({"max_layers": 17}, "max_layers"),
    ({"max_vehicles": 129}, "max_vehicles"),
    ({"max_vehicles": 10}, "max_vehicles"),
    ({"road_length_m": 1000}, "road_length_m"),
    ({"antennas": 1025}, "antennas"),
    ({"overhead": 1}, "overhead"),
    ({"precoder": "mf"}, "precoder"),
    ({"power_levels": 1, "level_step_db": 3}, "level_step_db has no effect"),
]
BAD_OPTIONS = [
    ({"position_m": [10, 201]}, "position_m.*off the road"),
    ({"position_m": [np.nan]}, "position_m"),
    ({"position_m": [[10, 20]]}, "position_m"),
    ({"position_m": range(31)}, "position_m.*up to 30"),
    ({"position_m": "near"}, "position_m"),
    ({"position_m": [10, 20], "slots_to_next": [1]}, "slots_to_next"),
    ({"position_m": [10], "slots_to_next": [0]}, "slots_to_next"),
    ({"position_m": [10], "slots_to_next": [9]}, "slots_to_next"),
    ({"position_m": [10], "slots_to_next": [1.5]}, "slots_to_next"),
    ({"slots_to_next": [1]}, "position_m"),
    ({"position_m": [10], "start_s": 0}, "do not go together"),
    ({"position_m": [10], "slots_left": [1]}, "slots_left"),
    ({"start_s": 0}, "start_s needs a trace"),
]
CORNERS = {
    "an empty road": ({"density_per_m": 0}, None),
    "no standing vehicle": ({}, []),
    "one vehicle": ({"max_vehicles": 1, "density_per_m": 0}, [100]),
    "one place": ({}, [60] * 6),
    "both ends": ({}, [0, 200]),
    "one level": ({"power_levels": 1}, None),
    "one layer": ({"max_layers": 1}, None),
    "more layers than antennas": ({"antennas": 2, "max_layers": 16}, None),
    "a spread of 0": ({"angular_spread_deg": 0}, [60, 60, 61, 150]),
    "a spread of 0 and no line of sight": ({"angular_spread_deg": 0, "k_factor_db": None}, None),
    "no line of sight": ({"k_factor_db": None}, None),
    "reports far off the road": ({"position_noise_m": 1e6}, None),
    "a narrow spread on a large array": ({"antennas": 256, "angular_spread_deg": 0.5}, [0, 1, 100, 200]),
}


@pytest.mark.parametrize(("settings", "message"), REFUSED, ids=str)
def test_a_bad_setting_is_refused_by_name(settings, message):
    with pytest.raises(InputError, match=message):
        gym.make(TASK, **settings)


@pytest.mark.parametrize(("options", "message"), BAD_OPTIONS, ids=str)
def test_reset_options_that_do_not_fit_are_refused(options, message):
    for env in gym.make(TASK), gym.make_vec(TASK, 2):
        with pytest.raises(InputError, match=message):
            env.reset(seed=0, options=options)


@pytest.mark.parametrize("level", [-1, 3, 0.5])
def test_a_level_out_of_range_is_refused(level):
    env = gym.make(TASK).unwrapped
    env.reset(seed=0)
    with pytest.raises(InputError, match="power level is a whole number from 0 to 2"):
        env.step([level] + [0] * 29)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("settings", "position_m"), CORNERS.values(), ids=CORNERS)
def test_a_corner_case_gives_finite_numbers_and_no_warning(settings, position_m):
    env = gym.make(TASK, render_mode="rgb_array", **settings)
    for name in "random", "edf", "sus", "max-weight":
        agent = v2i_agents.make(name, env)
        observation, _ = env.reset(seed=0, options=None if position_m is None else {"position_m": position_m})
        for _ in range(4):
            observation, reward, _, _, info = env.step(agent.predict(observation)[0])
            assert observation in env.observation_space
            assert all(np.isfinite(values).all() for values in (reward, *info.values()))
        errors = v2i_gym.error_probabilities(env, observation, info["served"], draws=16)
        assert np.all((errors >= 0) & (errors <= 1))
    assert env.render().std() > 0
