"""`allocate` and `simulate_link`, when their scenario is a task's configuration."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from click.testing import CliRunner

from v2i_gym import InputError, Scenario, allocate, simulate_link
from v2i_train.cli import main

pytestmark = pytest.mark.filterwarnings("error")

POSITIONS_M = [10, 60, 100, 130, 190]
DEMAND = {"rate_bps": 1e4, "error_probability": 1e-6, "csi_accuracy": 0.8, "packet_bits": 64}


def config_of(task, **settings):
    return gym.make(f"V2I/{task}-v0", **settings).unwrapped.config


def link_of(positions_m, config, **keywords):
    return simulate_link(positions_m, np.ones(len(positions_m)), config, draws=5, **keywords)


@pytest.mark.parametrize(
    ("task", "settings"),
    [
        ("Fading", {}),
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


@pytest.mark.parametrize("function", [allocate, link_of])
@pytest.mark.parametrize(
    ("task", "keywords", "message"),
    [
        ("Corridor", {"gain_db": [-90] * 5}, "cells=4 is ignored"),
        ("Handover", {"gain_db": [-90] * 5}, "cells=2 is ignored"),
        ("MixedQoS", {}, "service_classes is ignored"),
        ("MixedQoS", DEMAND | {"csi_accuracy": None}, r"service_classes is ignored.* all get csi_accuracy=0.8\. "),
    ],
)
def test_a_setting_that_is_dropped_is_named(function, task, keywords, message):
    config = config_of(task)
    with pytest.warns(UserWarning, match=message) as caught:
        result = function(POSITIONS_M, config, bandwidth_hz=1e6, **keywords)
    assert [warning.filename for warning in caught] == [__file__]
    assert result.latency_s.shape == (5,)


@pytest.mark.parametrize(("task", "name"), [("PowerLevels", "power_levels"), ("TwinTimescale", "bandwidth_price")])
def test_allocate_names_the_choices_that_it_does_not_make(task, name):
    config = config_of(task)
    with pytest.warns(UserWarning, match=name):
        assert allocate(POSITIONS_M, config).max_latency_s == allocate(POSITIONS_M).max_latency_s


def test_configured_block_fading_with_too_few_antennas_warns_and_is_not_refused():
    config, positions_m = config_of("Fading"), np.linspace(0, 200, 160)
    with pytest.warns(UserWarning, match="block_fading is ignored.*twice as many"):
        plan = allocate(positions_m, config, bandwidth_hz=1e6)
    assert plan.max_latency_s == allocate(positions_m, config, bandwidth_hz=1e6, block_fading=False).max_latency_s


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
