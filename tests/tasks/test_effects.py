"""Every setting that a task takes can change something, and a result records no other."""

import gymnasium as gym
import numpy as np
import pytest

import v2i_gym
import v2i_train
from v2i_gym import InputError
from v2i_gym.settings.presets import SERVICE_CLASSES

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def free_space(distance_m):
    return 40 + 25 * np.log10(distance_m)


def twice_the_cost(info):
    return -2 * info["cost"] - 1


def two_way_trace():
    """Two cars in each direction. One has a gap in its record, and a second column places them all elsewhere."""
    rows = [
        (time_s, car, start_m + speed * time_s)
        for car, (start_m, speed) in enumerate([(20, 10), (60, 20), (190, -10), (150, -5)])
        for time_s in np.arange(0, 1.3, 0.1)
        if car or not 0.25 < time_s < 0.55
    ]
    time_s, car, position_m = np.array(rows).T
    return {"time": time_s, "id": car, "position": position_m, "other": position_m / 2}


OTHER_VALUES = {
    "bs_distance_m": 30,
    "road_length_m": 180,
    "max_density_per_m": 0.1,
    "free_flow_speed_kmh": 120,
    "csi_accuracy": 0.9,
    "carrier_hz": 3.5e9,
    "path_gain_constant": 2e-3,
    "path_loss_exponent": 3.5,
    "noise_dbm_per_hz": -140,
    "power_dbm_per_hz": -3,
    "antennas": 128,
    "precoder": "mf",
    "rate_bps": 2e5,
    "error_probability": 1e-4,
    "coherence_fraction": 0.02,
    "packet_bits": 800,
    "latency_cap_s": 1e-6,
    "path_loss": free_space,
    "shadowing_db": 3,
    "shadowing_distance_m": 20,
    "shadowing_correlation": 0.1,
    "trace": "stop-and-go",
    "trace_start_m": 10,
    "trace_ends": [[0, 0], [200, 0]],
    "trace_width_m": 10,
    "trace_direction": "forward",
    "trace_range_s": [0.2, 1],
    "trace_site": "north",
    "trace_period": 2,
    "trace_columns": {"position": "other"},
    "trace_time_unit_s": 2,
    "trace_length_unit_m": 0.9,
    "trace_max_gap_s": 1,
    "traffic": "snapshot",
    "density_per_m": 0.04,
    "max_vehicles": 40,
    "episode_steps": 5,
    "reward": twice_the_cost,
    "per_vehicle_info": False,
    "render_mode": "rgb_array",
    "report_period_s": 0.3,
    "bandwidth_hz": 1e6,
    "optimum_in_info": False,
    "position_noise_m": 1,
    "position_delay_s": 0.2,
    "service_classes": [{"rate_bps": 1e3}],
    "bandwidth_price_ms_per_mhz": 0.1,
    "power_levels": 4,
    "block_fading": True,
    "cells": 3,
    "slot_s": 1e-3,
    "arrival_rate_per_s": 1500,
    "deadline_s": 1e-3,
    "measurement_noise_db": 1,
    "interruption_s": 0.02,
    "vehicles": 3,
    "k_factor_db": 0,
    "angular_spread_deg": 30,
    "tx_power_dbm": 20,
    "level_step_db": 3,
    "max_layers": 1,
    "overhead": 0.8,
    "period_s": 0.15,
}
BUSY_QUEUES = {"density_per_m": 0.05, "arrival_rate_per_s": 2000}
# The vehicles move after every two steps, and the power is so low that some packets fail.
MOVING_SOON = {"slot_s": 0.05, "period_s": 0.1, "deadline_s": 0.1, "bandwidth_hz": 3e3, "tx_power_dbm": 3}
CASES = {
    "Highway": ("Highway", {}),
    "Snapshot with shadowing": ("Snapshot", {"shadowing_db": 4}),
    "MixedQoS": ("MixedQoS", {}),
    "Highway with a path loss": ("Highway", {"path_loss": lambda distance_m: free_space(distance_m) + 1}),
    "Highway on a trace": ("Highway", {"trace": two_way_trace(), "trace_start_m": 0}),
    "Corridor": ("Corridor", {"cells": 2, "density_per_m": 0.01}),
    "Corridor of one cell": ("Corridor", {"cells": 1}),
    "Queues": ("Queues", BUSY_QUEUES),
    "Handover": ("Handover", {}),
    "Handover at a fixed bandwidth": ("Handover", {"bandwidth_hz": 3e5}),
    "Scheduling": ("Scheduling", {"vehicles": 4}),
    "JointScheduling": ("JointScheduling", MOVING_SOON | {"position_delay_s": 0.1}),
    "JointScheduling on a trace": ("JointScheduling", MOVING_SOON | {"trace": two_way_trace(), "trace_start_m": 0}),
}


def what_shows(env, steps):
    """All that the first steps of an episode give, under fixed actions."""
    env.action_space.seed(0)
    observation, info = env.reset(seed=0)
    shown = [observation, *info.values()]
    for _ in range(steps):
        observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
        shown += [observation, reward, truncated, *info.values()]
        if terminated or truncated:
            break
    return env.render_mode, [np.asarray(value).tobytes() for value in shown]


def other_map(config):
    cells = getattr(config, "cells", 1)
    return {"position_m": [0, cells * config.road_length_m]} | {f"gain_db_{j}": [-80, -95 - j] for j in range(cells)}


def episodes(name, settings):
    steps = 60 if name == "Handover" else 7  # Its deadline only tells far from a base station.
    return what_shows(gym.make(f"V2I/{name}-v0", **settings), steps)


@pytest.mark.parametrize(("name", "settings"), CASES.values(), ids=CASES)
def test_a_setting_changes_the_episodes_or_is_refused(name, settings):
    config = gym.make(f"V2I/{name}-v0", **settings).unwrapped.config
    usual, values = episodes(name, settings), OTHER_VALUES | {"gain_map": other_map(config)}
    if config.traffic == "snapshot":
        values["traffic"] = "highway"
    unchanged, refused = [], []
    for setting in config.names():
        try:
            if episodes(name, settings | {setting: values[setting]}) == usual:
                unchanged.append(setting)
        except InputError:
            refused.append(setting)
    assert not unchanged
    assert len(refused) < len(config.names()) * 2 / 3
    assert set(config.names()) - set(config.effective_settings()) <= {*refused, "trace"}


def test_queues_refuses_a_speed_however_it_is_made():
    for make in (gym.make, gym.make_vec, v2i_gym.randomised):
        with pytest.raises(InputError, match="free_flow_speed_kmh has no effect: the vehicles stand still"):
            make("V2I/Queues-v0", free_flow_speed_kmh=120)
    with pytest.raises(InputError, match="free_flow_speed_kmh has no effect"):
        v2i_gym.randomised("V2I/Queues-v0", {"free_flow_speed_kmh": [30, 250]})
    with pytest.raises(InputError, match="free_flow_speed_kmh has no effect"):
        v2i_train.benchmark("V2I/Queues-v0", ["equal"], episodes=2, vary={"free_flow_speed_kmh": [30, 120]})


def test_a_parallel_environment_refuses_it():
    pytest.importorskip("pettingzoo")
    with pytest.raises(InputError, match="shadowing_distance_m has no effect: shadowing_db is 0"):
        v2i_gym.parallel_env(shadowing_db=0, shadowing_distance_m=20)


@pytest.mark.slow
def test_a_new_run_refuses_it_and_leaves_nothing(tmp_path):
    pytest.importorskip("stable_baselines3")
    keys = {"steps": 64, "copies": 8, "validation_episodes": 1, "settings": {"shadowing_correlation": 0.1}}
    with pytest.raises(InputError, match="shadowing_correlation has no effect"):
        v2i_train.train(out=tmp_path / "run", **keys)
    assert not list(tmp_path.iterdir())


def test_a_scenario_refuses_the_power_law_beside_another_channel():
    with pytest.raises(InputError, match="path_loss_exponent has no effect"):
        v2i_gym.Scenario(path_loss=free_space, path_loss_exponent=3)


def test_an_effect_on_a_part_of_a_grid_or_of_the_draws_is_enough():
    settings = {"shadowing_distance_m": 20, "episode_steps": 3}
    vary = {"shadowing_db": [0, 2]}
    without, shadowed = v2i_train.benchmark("V2I/Snapshot-v0", ["equal"], episodes=2, settings=settings, vary=vary)
    assert "shadowing_distance_m" not in without["config"]
    assert shadowed["config"]["shadowing_distance_m"] == 20
    env = v2i_gym.randomised("V2I/Snapshot-v0", choices=vary, **settings)
    assert {env.reset(seed=seed) and env.unwrapped.config.shadowing_db for seed in range(8)} == {0, 2}


def test_a_presets_own_value_is_replaced_without_a_refusal():
    on_trace = gym.make("V2I/Snapshot-v0", trace="stop-and-go").unwrapped.config
    with_classes = gym.make("V2I/Packets-v0", service_classes=SERVICE_CLASSES).unwrapped.config
    assert "density_per_m" not in on_trace.effective_settings()
    assert "packet_bits" not in with_classes.effective_settings()
    with pytest.raises(InputError, match="density_per_m has no effect"):
        gym.make("V2I/Highway-v0", trace="stop-and-go", density_per_m=0.05)


def test_schedulings_result_records_no_setting_of_other_tasks():
    settings = {"vehicles": 2, "episode_steps": 4}
    config = v2i_train.benchmark("V2I/Scheduling-v0", ["edf"], episodes=2, settings=settings)["config"]
    assert config.keys().isdisjoint({"free_flow_speed_kmh", "csi_accuracy", "error_probability", "precoder"})
    assert (config["vehicles"], config["k_factor_db"]) == (2, 7)
