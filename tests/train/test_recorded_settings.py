"""A result records the settings that have an effect, and keeps its warnings."""

import csv
import json

import pytest

from v2i_gym import InputError
from v2i_train import benchmark

pytestmark = pytest.mark.filterwarnings("ignore:too few of the", "ignore:an episode is", "ignore:there is no ratio")


def test_a_result_on_scheduling_records_no_setting_that_the_task_ignores(tmp_path):
    benchmark("V2I/Scheduling-v0", "edf", episodes=2, settings={"vehicles": 3, "episode_steps": 8}, out=tmp_path)
    (stored,) = json.loads((tmp_path / "results.json").read_text("utf-8"))["benchmarks"]
    assert stored["config"]["vehicles"] == 3
    assert not {"free_flow_speed_kmh", "csi_accuracy", "error_probability"} & set(stored["config"])


@pytest.mark.filterwarnings("ignore:shadowing_distance_m has no effect")
def test_a_setting_is_refused_only_if_it_has_an_effect_in_no_combination():
    given = {"episodes": 2, "settings": {"shadowing_distance_m": 7, "episode_steps": 2}}
    without, shadowed = benchmark("V2I/Highway-v0", "equal", vary={"shadowing_db": [0, 1]}, **given)
    assert "shadowing_distance_m" not in without["config"]
    assert shadowed["config"]["shadowing_distance_m"] == 7
    with pytest.raises(InputError, match="shadowing_distance_m has no effect"):
        benchmark("V2I/Highway-v0", "equal", vary={"precoder": ["zf", "mf"]}, **given)


@pytest.mark.slow
def test_the_data_of_a_plot_keeps_the_warnings_about_all_agents(tmp_path):
    given = {"episodes": 2, "settings": {"episode_steps": 2}, "vary": {"antennas": [64, 128]}}
    with pytest.warns(UserWarning, match="radiated power"):
        benchmark("V2I/Highway-v0", "equal", out=tmp_path, **given)
    rows = csv.DictReader((tmp_path / "vary_antennas.csv").read_text("utf-8").splitlines())
    assert ["radiated power" in row["benchmark_warnings"] for row in rows] == [True, True]
