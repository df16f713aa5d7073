"""An algorithm or a policy may be written in upper case, wherever it is named."""

import json

import pytest
from click.testing import CliRunner

from v2i_gym import InputError
from v2i_train.cli import main
from v2i_train.sweep.config import SweepConfig
from v2i_train.training.resolve import resolved


@pytest.mark.slow
@pytest.mark.parametrize(("algo", "policy"), [("PPO", "MLP"), ("SAC", "Stock"), ("Recurrent-PPO", "stock")])
def test_a_configuration(algo, policy):
    assert resolved({"algo": algo, "policy": policy}) == resolved({"algo": algo.lower(), "policy": policy.lower()})


@pytest.mark.slow
def test_a_file_and_the_flags_name_one_run(tmp_path, monkeypatch):
    pytest.importorskip("stable_baselines3")
    monkeypatch.chdir(tmp_path)
    keys = 'version = 3\nalgo = "PPO"\nenv = "V2I/Snapshot-v0"\nsteps = 64\ncheckpoints = 1\nvalidation_episodes = 2\n'
    (tmp_path / "run.toml").write_text(keys + "[settings]\nepisode_steps = 2\n")
    for flags in ("--policy SET", "--algo Ppo --policy set --resume"):
        result = CliRunner().invoke(main, f"train run.toml --out run {flags}")
        assert result.exit_code == 0, result.output
    stored = json.loads((tmp_path / "run/run.json").read_text())["config"]
    assert (stored["algo"], stored["policy"]) == ("ppo", "set")


@pytest.mark.slow
@pytest.mark.parametrize(("listed", "table"), [("PPO", "PPO"), ("PPO", "ppo"), ("ppo", "PPO")])
def test_a_sweep(listed, table):
    sweep = SweepConfig(algos=[listed, "sac"], training={"steps": 5, table: {"steps": 7}})
    assert sweep.algos == ["ppo", "sac"]
    assert [sweep.training_keys(algo)["steps"] for algo in sweep.algos] == [7, 5]


@pytest.mark.slow
def test_a_sweep_refuses_one_algorithm_in_two_spellings():
    with pytest.raises(InputError, match="algos has 'ppo' twice"):
        SweepConfig(algos=["ppo", "PPO"])
    with pytest.raises(InputError, match="second table for 'ppo'"):
        SweepConfig(training={"ppo": {"steps": 5}, "PPO": {"steps": 7}}).training_keys("ppo")
