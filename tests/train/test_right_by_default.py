"""Training gives the same learner however it is asked for, and leaves the caller's generators alone."""

import json
import signal
from pathlib import Path
from unittest import mock

import pytest
import torch

import v2i_train
from v2i_gym import InputError
from v2i_train.sweep import grid, processes
from v2i_train.training import assemble

RELEASED = Path(__file__).parents[1] / "released"
SMALL = {"env": "V2I/Snapshot-v0", "settings": {"episode_steps": 4}, "checkpoints": 1, "validation_episodes": 1}


def test_a_file_without_a_version_gets_the_learner_that_its_keywords_get(tmp_path):
    (tmp_path / "run.toml").write_text('env = "V2I/Highway-v0"')
    config = assemble(tmp_path / "run.toml", None, {})
    assert config == assemble(None, None, {"env": "V2I/Highway-v0"})
    assert config.policy == "link"


def test_a_file_without_a_version_continues_a_run_in_that_runs_version(tmp_path):
    (tmp_path / "run.toml").write_text('env = "V2I/Highway-v0"')
    config = assemble(tmp_path / "run.toml", RELEASED / "run-v1", {})
    assert (config.version, config.policy) == (1, "set")


def test_a_sweep_without_a_version_has_the_current_one_unless_its_folder_holds_runs(tmp_path):
    def policy(out):
        (section,) = grid.read(RELEASED / "sweep-v1" / "sweep.toml", out)
        return section.trained["snapshot-ppo"][0].config.policy

    assert (policy(tmp_path), policy(RELEASED / "sweep-v1" / "out")) == ("link", "set")


@pytest.mark.slow
@pytest.mark.parametrize("learner", [{}, {"policy": "set"}, {"policy": "stock", "copies": 16}, {"algo": "sac"}])
def test_training_does_not_reseed_a_gpu(learner, tmp_path):
    with mock.patch.object(torch.cuda, "manual_seed_all") as reseed:
        run = v2i_train.train(out=tmp_path, steps=256, **SMALL, **learner)
    assert json.loads((run / "run.json").read_text())["finished"]
    reseed.assert_not_called()


@pytest.mark.slow
def test_a_run_that_ends_before_learning_starts_is_refused(tmp_path):
    with pytest.raises(InputError, match="learning_starts=100 is not below steps=64"):
        v2i_train.train(out=tmp_path, algo="sac", policy="stock", steps=64, **SMALL)


def test_a_worker_ignores_ctrl_c_without_inheriting_that():
    closed_pipe = mock.Mock(**{"recv.side_effect": EOFError})
    handler = signal.getsignal(signal.SIGINT)
    try:
        processes._worker_loop(closed_pipe)
        assert signal.getsignal(signal.SIGINT) is signal.SIG_IGN
    finally:
        signal.signal(signal.SIGINT, handler)
