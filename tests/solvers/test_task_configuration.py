"""`allocate` and `simulate_link`, when their scenario is a task's configuration."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from click.testing import CliRunner

from v2i_gym import InputError, Scenario, allocate, simulate_link
from v2i_gym.settings.presets import PRESETS, name_of
from v2i_train.cli import main

pytestmark = pytest.mark.filterwarnings("error", "ignore:these are not the task's own SINRs")

POSITIONS_M = [10, 60, 100, 130, 190]
DEMAND = {"rate_bps": 1e4, "error_probability": 1e-6, "csi_accuracy": 0.8, "packet_bits": 64}


def config_of(task, **settings):
    return gym.make(f"V2I/{task}-v0", **settings).unwrapped.config


def link_of(positions_m, config, **keywords):
    return simulate_link(positions_m, np.ones(len(positions_m)), config, draws=5, **keywords)


@pytest.mark.parametrize(
    ("task", "settings"),
    [
        ("Fading", {"bandwidth_hz": 1e6}),
        ("Highway", {"bandwidth_hz": 3e5}),
        ("StaleReports", {"bandwidth_hz": 3e5}),
        ("MixedQoS", {"service_classes": [{"rate_bps": 3e5, "packet_bits": 64, "csi_accuracy": [0.9, 0.9]}]}),
    ],
)
def test_allocate_finds_the_tasks_own_optimum(task, settings):
    env = gym.make(f"V2I/{task}-v0", **settings)
    _, info = env.reset(seed=0)
    plan = allocate(info["position_m"][info["present"]], env.unwrapped.config)
    assert plan.bandwidth_hz == pytest.approx(info["bandwidth_hz"])
    assert plan.max_latency_s == pytest.approx(info["optimal_latency_s"], rel=1e-5)


def test_a_keyword_overrides_the_configuration():
    plan = allocate(POSITIONS_M, config_of("Fading", bandwidth_hz=1e6), bandwidth_hz=2e6, block_fading=False)
    packets = Scenario(packet_bits=256, error_probability=1e-5, rate_bps=0)
    assert plan.max_latency_s == allocate(POSITIONS_M, packets, bandwidth_hz=2e6).max_latency_s


def test_both_take_the_bandwidth_of_queues():
    config = config_of("Queues")
    assert allocate(POSITIONS_M, config).bandwidth_hz == 360e3
    assert np.array_equal(link_of(POSITIONS_M, config).sinr, link_of(POSITIONS_M, config, bandwidth_hz=360e3).sinr)
    with pytest.raises(InputError, match="give bandwidth_hz"):
        link_of(POSITIONS_M, config_of("Highway"))


def test_the_link_takes_a_demand_that_all_classes_share():
    config = config_of("MixedQoS", service_classes=[{"packet_bits": 512}, {"packet_bits": 512, "weight": 2}])
    expected = link_of(POSITIONS_M, Scenario(packet_bits=512), bandwidth_hz=1e6)
    assert np.array_equal(link_of(POSITIONS_M, config, bandwidth_hz=1e6).latency_s, expected.latency_s)


REFUSED_BY_BOTH = {"MixedQoS": "service_classes differ in rate_bps", "Corridor": "cells=4", "Handover": "cells=2"}
REFUSED_BY_ALLOCATE = REFUSED_BY_BOTH | {
    "TwinTimescale": "bandwidth_price_ms_per_mhz=0.05",
    "PowerLevels": "power_levels=8",
    "Scheduling": "k_factor_db=7",
    "JointScheduling": "k_factor_db=7",
}


@pytest.mark.parametrize("task", [name_of(env_id) for env_id in PRESETS])
def test_allocate_gives_each_presets_optimum_or_names_what_it_cannot_honour(task):
    env = gym.make(f"V2I/{task}-v0")
    config = env.unwrapped.config
    if task in REFUSED_BY_ALLOCATE:
        with pytest.raises(InputError, match=REFUSED_BY_ALLOCATE[task]):
            allocate(POSITIONS_M, config)
    elif task == "Queues":
        scenario = Scenario(packet_bits=2040, error_probability=1e-5, rate_bps=0)
        expected = allocate(POSITIONS_M, scenario, bandwidth_hz=360e3)
        assert allocate(POSITIONS_M, config).max_latency_s == expected.max_latency_s
    else:
        _, info = env.reset(seed=0)
        plan = allocate(info["position_m"][info["present"]], config)
        assert plan.bandwidth_hz == pytest.approx(info["bandwidth_hz"])
        assert plan.max_latency_s == pytest.approx(info["optimal_latency_s"], rel=1e-5)


@pytest.mark.parametrize("task", [name_of(env_id) for env_id in PRESETS])
def test_the_link_takes_each_presets_settings_or_names_what_it_cannot_honour(task):
    config = config_of(task)
    if task in REFUSED_BY_BOTH:
        with pytest.raises(InputError, match=REFUSED_BY_BOTH[task]):
            link_of(POSITIONS_M, config, bandwidth_hz=1e6)
        return
    scenario = Scenario(**{name: getattr(config, name) for name in Scenario.names()})
    spread_deg = {"Scheduling": 8, "JointScheduling": 19.5}.get(task)
    keywords = {"rate_bps": 0, "k_factor_db": 7, "angular_spread_deg": spread_deg} if spread_deg else {}
    expected = link_of(POSITIONS_M, scenario, bandwidth_hz=1e6, **keywords)
    assert np.array_equal(link_of(POSITIONS_M, config, bandwidth_hz=1e6).latency_s, expected.latency_s)


@pytest.mark.parametrize("given", [{"k_factor_db": 3}, {"angular_spread_deg": 20}])
def test_one_keyword_leaves_the_rest_of_schedulings_fading(given):
    with pytest.warns(UserWarning, match="not the task's own SINRs") as caught:
        link = link_of(POSITIONS_M, config_of("Scheduling"), **given)
    fading = {"k_factor_db": 7, "angular_spread_deg": 8} | given
    assert np.array_equal(link.sinr, link_of(POSITIONS_M, Scenario(antennas=32), bandwidth_hz=360e3, **fading).sinr)
    assert link.warnings == (str(caught[0].message),)
    assert caught[0].filename == __file__


def test_scheduling_gains_no_rate_in_allocate():
    plan = allocate(POSITIONS_M, config_of("Scheduling", k_factor_db=None, angular_spread_deg=None))
    expected = allocate(POSITIONS_M, Scenario(antennas=32, packet_bits=640, rate_bps=0), bandwidth_hz=360e3)
    assert plan.max_latency_s == expected.max_latency_s


@pytest.mark.parametrize("function", [allocate, link_of])
@pytest.mark.parametrize("name", DEMAND)
def test_each_part_of_a_demand_that_the_classes_leave_open_is_asked_for(function, name):
    with pytest.raises(InputError, match=f"service_classes differ in {name}"):
        function(POSITIONS_M, config_of("MixedQoS"), bandwidth_hz=1e6, **DEMAND | {name: None})


@pytest.mark.parametrize("seed", range(3))
def test_with_each_vehicles_demand_allocate_finds_the_bandwidth_and_optimum_of_mixed_qos(seed):
    env = gym.make("V2I/MixedQoS-v0")
    _, info = env.reset(seed=seed)
    own = {name: info[name][info["present"]] for name in DEMAND}
    plan = allocate(info["position_m"][info["present"]], env.unwrapped.config, **own)
    assert plan.bandwidth_hz == pytest.approx(info["bandwidth_hz"])
    assert plan.max_latency_s == pytest.approx(info["optimal_latency_s"])


def test_configured_block_fading_with_too_few_antennas_is_refused():
    with pytest.raises(InputError, match=r"block_fading.*twice as many"):
        allocate(np.linspace(0, 200, 160), config_of("Fading"), bandwidth_hz=1e6)


def test_advice_stays_with_the_plan():
    with pytest.warns(UserWarning, match="fewer than four times") as caught:
        plan = allocate(POSITIONS_M, Scenario(antennas=19), block_fading=True)
    assert plan.warnings == (str(caught[0].message),)
    assert caught[0].filename == __file__


def test_a_planned_bandwidth_too_wide_for_the_model_is_refused_and_a_fixed_one_is_taken():
    weak = Scenario(power_dbm_per_hz=-50)
    with pytest.raises(InputError, match="narrowband"):
        allocate(POSITIONS_M, weak)
    assert allocate(POSITIONS_M, weak, bandwidth_hz=1e6).bandwidth_hz == 1e6


@pytest.mark.parametrize("function", [allocate, link_of])
def test_a_map_with_a_mark_for_no_path_is_refused(function):
    gain_map = {"position_m": np.arange(0, 201, 50), "gain_db": [-90, -90, -250, -90, -90]}
    with pytest.raises(InputError, match="-250"):
        function(POSITIONS_M, Scenario(gain_map=gain_map), bandwidth_hz=1e6)


def test_a_vehicle_with_no_path_gets_no_plan_and_loses_its_packets_in_the_link():
    given = {"bandwidth_hz": 1e6, "gain_db": [-90, -250], "packet_bits": 256}
    with pytest.raises(InputError, match=r"gain_db\[1\]=-250 means no path"):
        allocate([10, 20], **given)
    assert link_of([10, 20], None, **given).latency_s[1] == np.inf


def test_no_warning_where_nothing_is_dropped():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for function in (allocate, link_of):
            function(POSITIONS_M, config_of("MixedQoS"), bandwidth_hz=1e6, **DEMAND)
            function(POSITIONS_M, config_of("TwinTimescale"), bandwidth_hz=1e6)
            function(POSITIONS_M, config_of("Corridor", cells=1), bandwidth_hz=1e6, gain_db=[-90] * 5)
        link_of(POSITIONS_M, config_of("PowerLevels"), bandwidth_hz=1e6)
        allocate(POSITIONS_M, config_of("PowerLevels"), "equal")
    assert not caught


def test_the_command_shows_the_radiated_power():
    output = CliRunner().invoke(main, "allocate 100 --set bandwidth_hz=1e6 --set antennas=64").output
    assert "Radiated" in output
    assert "1.5625" in output  # −10 dBm/Hz in 1 MHz is 100 W, and a beam carries 1/64 of it.
