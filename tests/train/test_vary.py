import csv
import json

import numpy as np
import pytest
from click.testing import CliRunner

from v2i_gym import InputError
from v2i_train import benchmark
from v2i_train.cli import main

SHORT = {"episode_steps": 5}


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


@pytest.mark.slow
def test_each_section_is_the_benchmark_with_that_value(tmp_path):
    results = benchmark(
        "V2I/Highway-v0",
        iter(["equal"]),
        episodes=3,
        settings=SHORT,
        vary={"antennas": np.array([64, 128])},
        out=tmp_path,
    )
    alone = [
        benchmark("V2I/Highway-v0", ["equal"], episodes=3, settings=SHORT | {"antennas": one}) for one in (64, 128)
    ]
    assert [result["episode_rows"] for result in results] == [result["episode_rows"] for result in alone]
    plotted = [
        (row["antennas"], float(row["ratio_to_optimal"]), float(row["interval_high"]))
        for row in rows_of(tmp_path / "vary_antennas.csv")
    ]
    assert plotted == [
        (str(one["config"]["antennas"]), one["agents"][0]["ratio_to_optimal"], one["agents"][0]["interval"][1])
        for one in alone
    ]
    assert (tmp_path / "vary_antennas.png").read_bytes()[1:4] + (tmp_path / "vary_antennas.pdf").read_bytes()[
        1:4
    ] == b"PNGPDF"

    (tmp_path / "vary_mine.png").touch()
    benchmark("V2I/Highway-v0", episodes=2, settings=SHORT, out=tmp_path)
    assert [path.name for path in tmp_path.glob("vary_*")] == ["vary_mine.png"]


@pytest.mark.slow
def test_the_option_repeats_and_each_setting_is_a_column(tmp_path):
    line = (
        f"benchmark --episodes 2 --set episode_steps=3 --vary rate_bps=1e4,2e5 --vary precoder=zf,mf --out {tmp_path}"
    )
    assert CliRunner().invoke(main, line).exit_code == 0
    combinations = {(float(row["rate_bps"]), row["precoder"]) for row in rows_of(tmp_path / "episodes.csv")}
    assert combinations == {(1e4, "zf"), (1e4, "mf"), (2e5, "zf"), (2e5, "mf")}
    figures = json.loads((tmp_path / "results.json").read_text())["figures"]
    assert sum(name.startswith("vary_") for name in figures) == 4 * 3
    assert {row["precoder"] for row in rows_of(tmp_path / "vary_rate_bps_precoder-mf.csv")} == {"mf"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"antennas": [64, 8]}, "with antennas=8: .*needs more antennas"),
        ({"antennas": 64}, "give a list"),
        ({"antennas": [64, 64.0]}, "twice"),
        ({"episode_steps": [1, 2]}, "both set and varied"),
        ({"antennas": range(100, 2000)}, "the limit is 1,000"),
    ],
)
def test_a_bad_value_is_refused_before_any_agent_runs(vary, message):
    observed = []
    with pytest.raises(InputError, match=message):
        benchmark("V2I/Highway-v0", observed.append, settings=SHORT, vary=vary)
    assert not observed


@pytest.mark.slow
def test_a_section_in_which_every_agent_fails_costs_the_others_nothing(tmp_path):
    with pytest.raises(InputError, match="agent mine with max_vehicles=20 failed in episode 0"):
        benchmark(
            "V2I/Highway-v0",
            {"mine": lambda _: np.zeros(30)},
            episodes=2,
            settings=SHORT,
            vary={"max_vehicles": [20, 30]},
            out=tmp_path,
        )
    assert {row["max_vehicles"] for row in rows_of(tmp_path / "episodes.csv")} == {"30"}
