"""Traces through `gym.make`, the command line and the example."""

import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

import v2i_gym  # noqa: F401
from v2i_gym.errors import InputError
from v2i_gym.settings.presets import PRESETS
from v2i_gym.settings.trace import TraceSettings
from v2i_gym.traffic.readers import load as loading
from v2i_train.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*busiest stretch")
# One car at 10 m/s, whose position tells the time.
CLOCK = {"time": np.arange(100, 121), "id": [1] * 21, "position": np.arange(21) * 10.0}


def _episode_m(env, **reset):
    env.reset(**reset)
    positions_m, truncated = [], False
    while not truncated:
        _, _, terminated, truncated, info = env.step(np.zeros(env.action_space.shape, np.float32))
        assert not terminated
        positions_m.append(info["position_m"].item(0))
    return positions_m


@pytest.mark.parametrize("task", [name for name in PRESETS if name not in ("V2I/Handover-v0", "V2I/Scheduling-v0")])
def test_every_task_with_traffic_replays(task):
    one_step_a_road = dict.fromkeys(("slot_s", "period_s", "deadline_s"), 0.1) if "JointScheduling" in task else {}
    env = gym.make(task, trace=CLOCK, episode_steps=3, **one_step_a_road)
    expected_m = [42] * 3 if "Queues" in task else [42, 43, 44]  # Among queues, the vehicles stand.
    assert _episode_m(env, seed=0, options={"start_s": 4.2}) == pytest.approx(expected_m)


def test_the_end_of_the_trace_truncates():
    env = gym.make("V2I/Highway-v0", trace=CLOCK)
    assert _episode_m(env, options={"start_s": 19.8}) == pytest.approx([198, 199, 200])


def test_episodes_are_seeded_windows_of_the_range():
    env = gym.make("V2I/Highway-v0", trace=CLOCK, trace_range_s=[5, 8], episode_steps=10)
    episodes = [_episode_m(env, seed=seed) for seed in range(12)]
    assert episodes[3] == _episode_m(env, seed=3)
    assert len({episode[0] for episode in episodes}) > 4
    assert 50 <= np.min(episodes) < np.max(episodes) < 80
    assert _episode_m(env, options={"start_s": 6})[0] == pytest.approx(60)
    with pytest.raises(InputError, match="start_s"):
        env.reset(options={"start_s": 1})


def test_density_is_counted_and_no_vehicle_is_dropped():
    jam = {"time": np.repeat([0, 1], 40), "id": np.tile(np.arange(40), 2), "x": np.tile(np.arange(40) * 5.0, 2)}
    _, info = gym.make("V2I/Highway-v0", trace=jam).reset(seed=0)
    assert (info["present"].sum(), info["density_per_m"]) == (40, pytest.approx(0.2))
    with pytest.raises(InputError, match="max_vehicles=40"):
        gym.make("V2I/Highway-v0", trace=jam, max_vehicles=39)


def test_a_file_is_parsed_once_until_it_changes(write, steps, monkeypatch):
    opened, text_blocks = [], loading.text_blocks
    monkeypatch.setattr(loading, "text_blocks", lambda path: opened.append(path) or text_blocks(path))
    path = write("t,id,x\n0,a,10\n9,a,190\n")
    gym.make("V2I/Highway-v0", trace=path)
    gym.make("V2I/StaleReports-v0", trace=str(path), trace_start_m=5, trace_range_s=[1, 5], antennas=200)
    gym.make_vec("V2I/Highway-v0", 3, vectorization_mode="sync", trace=path)
    assert len(opened) == 1
    path.write_text("t,id,x\n0,a,20\n9,a,190\n")
    assert steps(path, trace_start_m=0)[0] == [20]


def test_a_table_is_copied_and_compares_by_content(steps):
    table = {name: np.array(column) for name, column in CLOCK.items()}
    before = TraceSettings(trace=table)
    assert pickle.loads(pickle.dumps(before)) == before == TraceSettings(trace=CLOCK)
    table["position"] += 3
    assert TraceSettings(trace=table) != before
    assert [steps(trace, trace_start_m=0)[0] for trace in (before.trace, table)] == [[0], [3]]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"trace_start_m": 0}, "trace_start_m needs a trace"),
        ({"trace": "a", "trace_start_m": 1e300}, "less than or equal"),
        ({"trace": 3}, "give a path"),
        ({"trace": {"t": [1, 2], "x": [1]}}, "one length"),
        ({"trace": "a", "trace_width_m": 5}, "give both"),
        ({"trace": "a", "trace_ends": [[1, 1], [1, 1]], "trace_width_m": 5}, "same point"),
        ({"trace": "a", "trace_range_s": [5, 5]}, "end after"),
        ({"trace": "a", "trace_columns": {"speed": "v"}}, "'time', 'id'"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        TraceSettings(**settings)


@pytest.mark.slow
def test_settings_need_no_pandas():
    script = "import sys, v2i_gym.settings.trace as s; s.TraceSettings(trace='a'); sys.exit('pandas' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_shipped_trace_stops_and_goes(load):
    replay = load("stop-and-go", delay_s=1.0)
    speed_mps = replay.position_m - replay.earlier_m
    assert len(replay.start) - 1 == 6001
    assert 20 < np.diff(replay.start).max() <= 30
    assert min(np.mean(speed_mps < 1), np.mean(speed_mps > 15)) > 0.1


@pytest.mark.slow
def test_command(make_sample, write, tmp_path):
    path, picture = str(write(make_sample("highd").text())), tmp_path / "new" / "diagram.png"
    result = CliRunner().invoke(main, ["trace", path, "--set", "trace_start_m=1000", "--plot", str(picture)])
    assert result.exit_code == 0
    for fact in "highD", "time in 0.04 s", "6 s, sampled", "4 ids", "1000 to 1200 m", "61 of 0.1 s", "at most 4\n":
        assert fact in result.output
    assert "assumed     the time unit and the length unit\nspeed       median 18.5 m/s" in result.output
    assert len(Image.open(picture).getcolors(10**6)) > 300
    for arguments in ["absent.csv"], [path, "--set", "trace_strat_m=1"], [path, "--plot", str(tmp_path / "a.doc")]:
        assert CliRunner().invoke(main, ["trace", *arguments]).exit_code == 2


def test_example(capsys):
    runpy.run_path(str(Path(__file__).parents[3] / "examples" / "replay_trace.py"))
    ratios = [float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()]
    assert len(ratios) == 2
    assert min(ratios) > 1
