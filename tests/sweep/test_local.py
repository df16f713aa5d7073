import json
import os
import shutil
import signal
import sys
import time
from pathlib import Path

import pytest
from click.testing import CliRunner

import v2i_train
from v2i_train.cli import main
from v2i_train.sweep import cluster, grid

OUT = Path("runs/small")


@pytest.fixture
def again(place, unbroken):
    """Runs the command in this process, on a copy of the finished sweep."""
    shutil.copytree(unbroken.folder / OUT, OUT)
    return lambda: CliRunner().invoke(main, ["sweep", "small.toml", "--jobs", "1"])


def benchmarks():
    return json.loads((OUT / "results.json").read_text())["benchmarks"]


def scores(result):
    return {row["agent"]: (row["ratio_to_optimal"], row["interval"]) for row in result["agents"]}


@pytest.mark.slow
def test_a_sweep_gives_what_train_and_benchmark_give(place, unbroken):
    settings = {"episode_steps": 10, "trace": "cars.csv", "trace_start_m": 0}
    keys = {"steps": 512, "copies": 16, "width": 8, "checkpoints": 8, "validation_episodes": 2}
    runs = [v2i_train.train(out=f"seed{seed}", seed=seed, settings=settings, **keys) for seed in (0, 1)]
    agents = {"oracle": "oracle", "equal": "equal", "highway-ppo": runs}
    by_hand = v2i_train.benchmark("V2I/Highway-v0", agents, episodes=3, settings=settings)
    generated, replayed = unbroken.outcome(OUT)[2]["benchmarks"]
    assert scores(replayed) == scores(by_hand) != scores(generated)


@pytest.mark.slow
def test_finished_runs_are_skipped_and_other_training_keys_are_refused(place, again):
    def written():
        return {path: path.stat().st_mtime_ns for path in OUT.glob("*/*/*/*")}

    before = written()
    assert "4 finished earlier" in again().output
    place.config.write_text(place.config.read_text().replace("steps = 512", "steps = 1024"))
    result = again()
    assert result.exit_code == 2
    assert "steps=512 against 1024" in result.output
    assert written() == before


@pytest.mark.slow
def test_runs_that_raise_or_do_not_load_are_named_and_the_rest_reported(again):
    raising, damaged = sorted(OUT.glob("*/ppo/seed0"))
    record = raising / "run.json"
    record.write_text(record.read_text().replace('"finished": true', '"finished": false'))
    (raising / "checkpoint.safetensors").write_text("cut")
    (damaged / "policy.safetensors").write_text("cut")
    result = again()
    assert result.exit_code == 1
    assert all(f"left out of the report: {folder}: " in result.output for folder in (raising, damaged))
    assert {folder for one in benchmarks() for folder in one["failed_runs"]} == {str(raising), str(damaged)}
    for one in benchmarks():
        (row,) = (row for row in one["agents"] if row["agent"] == "highway-ppo, 1 of 2 runs failed")
        assert [member["training"]["seed"] for member in row["members"]] == [1]


@pytest.mark.slow
def test_a_run_from_other_packages_gets_a_note(again):
    record = next(OUT.rglob("run.json"))
    record.write_text(record.read_text().replace('"torch": "', '"torch": "0.'))
    assert f"{record.parent} was trained with torch 0." in again().output


def workers(sweep):
    children = Path(f"/proc/{sweep.pid}/task/{sweep.pid}/children").read_text().split()
    return [int(pid) for pid in children if b"spawn_main" in Path(f"/proc/{pid}/cmdline").read_bytes()]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="finds the workers in /proc")
def test_a_sweep_survives_ctrl_c_and_a_killed_worker_with_the_same_results(place, unbroken, again):
    first, second = (job.folder for job in grid.read(place.config, OUT)[0].trained["highway-ppo"])
    for folder in (first, second):
        shutil.rmtree(folder)
    sweep = place.start("--jobs", "1")
    place.wait_for(f"{first}/checkpoint.safetensors")
    (worker,) = workers(sweep)
    os.killpg(sweep.pid, signal.SIGINT)
    assert sweep.wait() == 130
    assert not Path(f"/proc/{worker}").exists()
    assert "Traceback" not in sweep.communicate()[1]

    sweep = place.start("--jobs", "1")
    while not (started := workers(sweep)):
        time.sleep(0.05)
        assert sweep.poll() is None
    os.kill(*started, signal.SIGKILL)
    assert f"left out of the report: {first}: its process was killed by signal 9" in sweep.communicate()[1]
    assert sweep.returncode == 1
    assert "highway-ppo, 1 of 2 runs failed" in scores(benchmarks()[0])

    assert "3 finished earlier" in again().output
    assert place.outcome(OUT) == unbroken.outcome(OUT)


def plant_leftover(run):
    """What a kill leaves when it comes in the middle of a write."""
    (staging := run / ".partial.k1ll3d").mkdir()
    for name in ("run.json", "policy.safetensors"):
        shutil.copy(run / name, staging)


@pytest.mark.slow
def test_a_sweep_passes_over_what_a_kill_left_in_finished_runs_and_in_its_own_folder(place, unbroken, again):
    plant_leftover(next(OUT.glob("*/ppo/seed0")))
    (OUT / ".partial.report").mkdir()
    assert "4 finished earlier" in again().output
    assert place.outcome(OUT) == unbroken.outcome(OUT)


@pytest.mark.slow
def test_what_a_kill_left_is_not_sent_to_a_ray_worker(again):
    run = next(OUT.glob("*/ppo/seed0"))
    whole = cluster._read_files(run)
    plant_leftover(run)
    assert "policy.safetensors" in whole
    assert cluster._read_files(run).keys() == whole.keys()


@pytest.mark.slow
def test_chunks_in_scratch_folders_give_the_same_weights_without_the_users_trace_file(place, unbroken, monkeypatch):
    job = grid.read(place.config, OUT)[1].trained["highway-ppo"][0]
    inputs = {"trace": ("cars.csv", Path("cars.csv").rename("elsewhere").read_bytes())}
    monkeypatch.setattr(cluster, "PARSES_PER_CHUNK", 0)
    steps, run, contents, ended = [], None, {}, False
    while not ended:
        status, run, contents = cluster._train_chunk(job.config, run, contents, inputs)
        steps.append(status.steps)
        ended = status.ended
    assert steps[:-1] == list(range(64, 512, 64))
    assert contents["policy.safetensors"] == (unbroken.folder / job.folder / "policy.safetensors").read_bytes()


@pytest.mark.slow
def test_the_example(place):
    shutil.copy(Path(__file__).parents[2] / "examples/sweep.toml", place.config)
    place.run()
    rankings = [[row["agent"] for row in result["agents"]] for result in benchmarks()]
    assert rankings == [["oracle", "snapshot-ppo", "equal"]] * 2
