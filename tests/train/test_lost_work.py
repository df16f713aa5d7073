"""Nothing that has been computed is lost, and nothing that cannot work is begun."""

import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from v2i_gym import InputError, files
from v2i_train import benchmark, train
from v2i_train.cli import main
from v2i_train.training.folder import Run, locked

COMMAND = [sys.executable, "-m", "v2i_train"]
BENCHMARK = [*COMMAND, "benchmark", "--episodes", "2", "--set", "episode_steps=3", "--out"]
TINY = {"copies": 8, "steps": 64, "checkpoints": 4, "validation_episodes": 1}


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["gbk", "cp932", "ascii"])
def test_any_encoding_prints_and_writes(tmp_path, encoding):
    done = subprocess.run([*BENCHMARK, tmp_path], env=os.environ | {"PYTHONIOENCODING": encoding}, capture_output=True)
    assert (done.returncode, (tmp_path / "report.html").exists()) == (0, True)
    assert "Decision (us)" in done.stdout.decode(encoding)


@pytest.mark.slow
def test_a_reader_that_has_left_stops_nothing(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    for command in [*BENCHMARK, tmp_path], [*COMMAND, "allocate", "5", "80"]:
        assert subprocess.run(command, stdout=writer, stderr=writer).returncode == 0
    os.close(writer)
    assert (tmp_path / "report.html").exists()


def test_out_is_checked_before_playing(tmp_path):
    (tmp_path / "report.html").mkdir()
    played = []
    with pytest.raises(InputError, match=r"report\.html is a folder"):
        benchmark("V2I/Highway-v0", played.append, out=tmp_path)
    assert not played


@pytest.mark.slow
def test_a_full_disk_leaves_the_old_files_and_no_new_one(tmp_path, monkeypatch):
    def write(path, content, write=files.write):
        if path.name == "table.tex":
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, content)

    benchmark("V2I/Snapshot-v0", "equal", episodes=2, out=tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(files, "write", write)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path.parent))
    shown = CliRunner().invoke(main, ["benchmark", "--episodes", "2", "--out", str(tmp_path)])
    assert (shown.exit_code, "No space" in shown.output, "oracle" in shown.stdout) == (2, True, True)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_command_writes_and_prints_the_rest_and_then_fails(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("broken_agent.py").write_text("def act(observation):\n    raise KeyError('oops')\n")
    shown = CliRunner().invoke(main, "benchmark --agents broken_agent:act,equal --episodes 2 --out out")
    assert (shown.exit_code, "equal" in shown.stdout, Path("out/report.html").exists()) == (2, True, True)
    assert "agent broken_agent:act failed in episode 0, step 0: KeyError: 'oops'" in shown.stderr


def edit_record(run, change):
    (run / "run.json").write_text(json.dumps(change(json.loads((run / "run.json").read_text()))))


@pytest.mark.slow
def test_a_run_does_not_resume_on_other_traffic_unless_it_has_no_digest(tmp_path, interrupted):
    trace = tmp_path / "cars.csv"
    rows = "".join(f"{time},{car},{20 * time + 9 * car}\n" for time in range(11) for car in range(3))
    trace.write_text(f"time_s,id,position_m\n{rows}")
    run = interrupted(
        tmp_path / "run", TINY | {"settings": {"trace": str(trace), "trace_start_m": 0, "episode_steps": 9}}
    )
    trace.write_text(f"time_s,id,position_m\n{rows}0,9,50\n1,9,70\n")
    with pytest.raises(InputError, match=r"cars\.csv has changed.*digest"):
        train(out=run, resume=True)
    edit_record(run, lambda record: {key: record[key] for key in record.keys() - {"digests"}} | {"version": 1})
    assert Run.read(train(out=run, resume=True)).finished


@pytest.mark.slow
def test_resuming_keeps_the_versions_that_began_the_run(tmp_path, interrupted):
    run = interrupted(tmp_path, TINY | {"settings": {"episode_steps": 9}})
    now = Run.read(run).packages
    edit_record(run, lambda record: record | {"packages": now | {"torch": "2.3.0"}})
    record = Run.read(train(out=run, resume=True))
    assert (record.packages["torch"], record.resumed_with) == ("2.3.0", [{"steps": 32, "packages": now}])


def plant_leftovers(run):
    """What a kill leaves when it comes in the middle of a write."""
    staging = run / ".partial.k1ll3d"
    staging.mkdir()
    for name in ("run.json", "policy.json", "policy.safetensors"):
        shutil.copy(run / name, staging)
    (run / "tensorboard").mkdir(exist_ok=True)
    for name in (".partial.policy.json", "tensorboard/.partial.events"):
        (run / name).write_text("cut")


@pytest.mark.slow
def test_a_run_resumes_beside_what_a_kill_left_but_not_while_another_process_trains(tmp_path, interrupted):
    run = interrupted(tmp_path, TINY | {"settings": {"episode_steps": 9}})
    with locked(run, "training"):
        plant_leftovers(run)
        with pytest.raises(InputError, match="another process"):
            train(out=run, resume=True)
    assert Run.read(train(out=run, resume=True)).finished


@pytest.mark.slow
def test_the_benchmark_takes_no_leftover_for_a_run(tmp_path):
    run = train(out=tmp_path / "runs/seed0", settings={"episode_steps": 3}, **TINY)
    shutil.copytree(run, run.with_name(".partial.k1ll3d"))
    (row,) = benchmark("V2I/Highway-v0", [run.parent], episodes=2, settings={"episode_steps": 3})["agents"]
    assert [member["source"] for member in row["members"]] == [str(run)]


def test_ctrl_c_before_the_first_file_offers_no_resume(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("v2i_train.cli.train.start", interrupt)
    shown = CliRunner().invoke(main, ["train", "--algo", "sac", "--out", str(tmp_path)])
    assert (shown.exit_code, "--resume" in shown.output, "same command" in shown.output) == (130, False, True)


@pytest.mark.slow
def test_resume_says_what_it_starts_and_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    with pytest.warns(UserWarning, match="no run to resume; starting a new one: ppo on V2I/Snapshot-v0.*64 steps"):
        train(out="~/run", resume=True, env="V2I/Snapshot-v0", settings={"episode_steps": 3}, **TINY)
    benchmark("V2I/Snapshot-v0", "~/run", episodes=2, out="~/results")
    assert CliRunner().invoke(main, ["render", "--steps", "1", "--out=~/a.gif"]).exit_code == 0
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    assert sorted(path.name for path in (tmp_path / "home").iterdir()) == ["a.gif", "results", "run"]


@pytest.mark.parametrize("keys", [{"rollout_steps": 10**8}, {"algo": "sac", "batch_size": 10**10}])
def test_buffers_past_the_memory_are_refused_before_anything_is_written(tmp_path, keys):
    with pytest.raises(InputError, match=f"{list(keys)[-1]}=.*would need about"):
        train(out=tmp_path / "run", **keys)
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_a_run_that_saved_nothing_does_not_block_a_corrected_one(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "released/run-v1/run.json", tmp_path)
    assert Run.read(train(out=tmp_path, settings={"episode_steps": 3}, **TINY)).config.env == "V2I/Highway-v0"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="others do not enforce it")
def test_ulimit_counts():
    script = """
import resource, gymnasium, v2i_gym
resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30, 3 * 2**30))
gymnasium.make_vec("V2I/Highway-v0", 200_000)"""
    assert (
        "the limit is what `ulimit -v` leaves"
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    )


@pytest.mark.slow
def test_every_version_of_a_configuration_validates_by_the_same_measure(tmp_path, interrupted):
    keys = TINY | {"policy": "set", "validation_episodes": 8, "settings": {"shadowing_db": 12, "episode_steps": 50}}
    first, second = (Run.read(train(out=tmp_path / str(version), version=version, **keys)) for version in (1, 2))
    run = train(out=interrupted(tmp_path / "run", keys | {"version": 1}), resume=True, version=2, **keys)
    assert Run.read(run).best["validation_score"] == second.best["validation_score"]
    assert [point["validation_score"] for point in Run.read(run).curve] == [
        point["validation_score"] for point in first.curve
    ]
