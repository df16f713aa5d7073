"""Runs of the policies "set" and "mlp" from when their SB3 algorithms were modified. 0.5.0 wrote the stopped ones."""

import gzip
import json
import shutil
from pathlib import Path

import pytest
from safetensors.torch import load_file

import v2i_train
from v2i_train.training import assemble
from v2i_train.training.folder import Run

HERE = Path(__file__).parent
RETURNS = json.loads((HERE / "v0.5.0/stopped-returns.json").read_text())
SETTINGS = {"episode_steps": 12, "max_vehicles": 4}
KEYS = {"copies": 8, "steps": 192, "checkpoints": 3, "validation_episodes": 2, "settings": SETTINGS}
BEGUN_WITH = {
    "set": {"policy": "set", "width": 4},
    "mlp": {"policy": "mlp"},
    "sac": {"algo": "sac", "width": 4, "batch_size": 16},
    "td3": {"algo": "td3", "width": 4, "batch_size": 16},
}


def stopped_run(name, folder):
    """A copy of the run. A checkpoint with a replay buffer is mostly zeros, and is kept compressed."""
    run = shutil.copytree(HERE / f"v0.5.0/{name}-stopped", folder / "run")
    for packed in run.glob("*.gz"):
        packed.with_suffix("").write_bytes(gzip.decompress(packed.read_bytes()))
    return run


def gradient_steps(run):
    """How many steps the first optimiser of a run's checkpoint has taken."""
    tensors = load_file(run / "checkpoint.safetensors")
    return max(tensor for name, tensor in tensors.items() if name.startswith("optimiser/0/") and name.endswith("step"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(has not finished|mini-batch)")
@pytest.mark.parametrize("name", RETURNS)
def test_a_stopped_run_scores_as_it_did_and_resumes_under_sb3_and_says_so(name, tmp_path):
    run = stopped_run(name, tmp_path)
    (row,) = v2i_train.benchmark("V2I/Highway-v0", [run], episodes=2, settings=SETTINGS)["agents"]
    assert row["mean_return"] == pytest.approx(RETURNS[name], rel=1e-5)

    before, steps_before = Run.read(run), gradient_steps(run)
    with pytest.warns(UserWarning, match="first 128 steps were trained by an earlier release") as caught:
        after = Run.read(v2i_train.train(out=run, resume=True))
    assert not [one for one in caught if "no effect" in str(one.message)]
    assert (after.finished, after.curve[:2], after.curve[2]["steps"]) == (True, before.curve, 192)
    assert gradient_steps(run) == 1.5 * steps_before
    assert "the rest use the unmodified algorithm" in after.resumed_with[-1]["note"]
    assert after.has_modified_sb3
    assert after.experiment == before.experiment


@pytest.mark.parametrize("name", RETURNS)
def test_the_keys_that_began_a_run_still_describe_it(name):
    folder = HERE / f"v0.5.0/{name}-stopped"
    Run.read(folder).check_same(assemble(None, None, KEYS | BEGUN_WITH[name] | {"version": 3}), folder)


@pytest.mark.parametrize("name", RETURNS)
def test_a_finished_run_keeps_its_record(name, tmp_path):
    run = shutil.copytree(HERE / "policies" / name, tmp_path / "run")
    v2i_train.train(out=run, resume=True)
    assert (run / "run.json").read_bytes() == (HERE / "policies" / name / "run.json").read_bytes()


def test_a_file_of_version_3_with_odd_groups_keeps_its_network():
    with pytest.warns(UserWarning, match="shared_traffic has no effect"):
        assert assemble(None, None, {"version": 3, "shared_traffic": 1}).policy == "set"
