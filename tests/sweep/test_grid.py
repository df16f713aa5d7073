import importlib.util
import re
import socket
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import pytest
from click.testing import CliRunner

from v2i_gym import InputError
from v2i_train.cli import main
from v2i_train.sweep import cluster, grid

CHECKOUT = Path(__file__).parents[2]


def jobs(path):
    return [job for section in grid.read(path, Path("out")) for row in section.trained.values() for job in row]


def test_the_shipped_sweep_has_each_combination_once():
    found = jobs(CHECKOUT / "configs" / "sweep.toml")
    combinations = {
        (job.config.env, job.config.settings["precoder"], job.config.algo, job.config.seed) for job in found
    }
    assert len(found) == len(combinations) == len({job.folder for job in found}) == 24
    assert {(job.config.algo, job.config.steps, job.config.checkpoints) for job in found} == {
        ("ppo", 256_000, 10),
        ("sac", 16_000, 10),
    }


def test_the_manuals_files_are_valid(place):
    blocks = re.findall(r"```toml\n(.*?)```", (CHECKOUT / "docs" / "sweeps.md").read_text("utf-8"), re.DOTALL)
    counts = []
    for block in blocks:
        place.config.write_text(block)
        counts.append(len(jobs(place.config)))
    assert counts == [2, 0]


def test_a_grid_can_grow_and_be_reordered_and_its_runs_keep_their_folders(place):
    place.config.write_text("[vary]\nantennas = [64]\nprecoder = ['mf']")
    (before,) = jobs(place.config)
    place.config.write_text("seeds = [3, 0]\n[vary]\nprecoder = ['zf', 'mf']\nantennas = [128, 64]")
    assert [job.config for job in jobs(place.config) if job.folder == before.folder] == [before.config]


def test_settings_that_read_alike_get_folders_of_their_own(place):
    place.config.write_text("[vary]\npower_dbm_per_hz = [-10, 10]")
    assert len({job.folder for job in jobs(place.config)}) == 2


def test_an_edited_trace_gets_new_runs(place):
    before = jobs(place.config)
    Path("cars.csv").write_text(Path("cars.csv").read_text().replace(",15\n", ",16\n"))
    moved = [old.folder != new.folder for old, new in zip(before, jobs(place.config), strict=True)]
    assert moved == [False, False, True, True]


def refusal(*arguments):
    result = CliRunner().invoke(main, ["sweep", "small.toml", *arguments])
    assert result.exit_code == 2, result.output
    assert not list(Path().rglob("run.json"))
    return result.output.splitlines()[-1]


HUGE = "\n".join(f"{name} = {list(range(1, 1001))}" for name in ("antennas", "rate_bps", "packet_bits", "carrier_hz"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# seeds = [1]", "no keys"),
        ("version = 99\nnovelty = 1", "format version 99"),
        ("seed = [1]", "did you mean 'seeds'"),
        ("cls = 1", "unknown setting 'cls'"),
        ("seeds = 5", "seeds=5"),
        ("seeds = []", "at least 1"),
        ("seeds = [0, -1]", "greater than or equal to 0"),
        ("seeds = [1, 2, 1]", "seeds has 1 twice"),
        ("algos = ['ppo', 'a2c']", "unknown algo 'a2c'"),
        ("envs = ['V2I/Highway-v0', 'V2I/Packet-v0']", "did you mean 'V2I/Packets-v0'"),
        ("[vary]\nantenas = [64]", "did you mean 'antennas'"),
        ("[vary]\nantennas = 64", "must be a list"),
        ("[vary]\nantennas = [64, 64.0]", "these settings twice"),
        ("[vary]\nantennas = [300, 8]", "V2I/Highway-v0, antennas=8"),
        ("[vary]\ntrace = ['cars.csv', 'lost.csv']\n[settings]\ntrace_start_m = 0", "no such file"),
        ("[vary]\nantennas = [64]\n[settings]\nantennas = 64", "under both"),
        (f"[vary]\n{HUGE}", "1,000,000,000,000 runs"),
        ("[training]\nseed = 1", "set seeds"),
        ("[training]\nstep = 1", "did you mean 'steps'"),
        ("[training]\ncopies = 8_000_000_000", "memory"),
        ("[training.sac]\nsteps = 1", "none of algos"),
        ("algos = ['ppo', 'sac']\n[training]\npolicy = 'link'", "'sac' needs"),
        ("[benchmark]\nagents = ['orcale']", "did you mean 'oracle'"),
        ("[benchmark]\nepisodes = 1_000_000_000_000", "memory"),
        ("[benchmark]\nepisode = 1", "did you mean 'episodes'"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_grid_is_refused_before_any_run(place, text, message):
    place.config.write_text(text)
    assert re.match(rf"Error: small.toml: .*{re.escape(message)}", refusal())


def test_a_folder_of_other_files_is_refused(place):
    folder = grid.read(place.config, Path("runs/small"))[-1].trained["highway-ppo"][-1].folder
    folder.mkdir(parents=True)
    (folder / "checkpoint.safetensors").touch()
    assert "holds no run" in refusal()


def test_a_second_sweep_in_one_folder_is_refused(place):
    from filelock import FileLock

    with FileLock(".lock"):
        assert "another process" in refusal("--out", ".")


@pytest.mark.parametrize("installed", [False, True])
def test_ray_is_refused_when_it_is_missing_or_does_not_answer(place, monkeypatch, installed):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name, *rest: (installed or None) if name == "ray" else find(name, *rest)
    )
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        message = refusal("--ray", f"127.0.0.1:{silent.getsockname()[1]}")
    assert ("no cluster answers" if installed else 'pip install ".[ray]"') in message
    if installed:
        assert "HOST:PORT" in refusal("--ray", "127.0.0.1")


def test_tasks_whose_ids_begin_alike_get_folders_of_their_own(place, monkeypatch):
    for size, antennas in ("small", 64), ("large", 128):
        spec = replace(gym.spec("V2I/Highway-v0"), id=f"Lab/Urban-{size}-v0", kwargs={"antennas": antennas})
        monkeypatch.setitem(gym.registry, spec.id, spec)
    place.config.write_text("envs = ['Lab/Urban-small-v0', 'Lab/Urban-large-v0']")
    first, second = (job.folder for job in jobs(place.config))
    assert first == Path("out/urban/ppo/seed0") != second


def test_a_cluster_is_not_sent_a_choice_of_files(place):
    place.config.write_text("[training]\nchoices = {trace = ['cars.csv']}")
    with pytest.raises(InputError, match="a trace file under choices"):
        cluster.train(jobs(place.config), None, print, "local")
