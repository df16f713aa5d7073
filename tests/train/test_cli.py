import json
import sys
from importlib import metadata

import pytest
from click.testing import CliRunner

import v2i_gym
from v2i_train.cli import main


@pytest.fixture
def cli(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(main, line.split(), catch_exceptions=False)


def test_version(cli):
    assert metadata.version("v2i-gym") in cli("--version").output


def test_allocate(cli):
    plan = v2i_gym.allocate([12, 80.5], v2i_gym.Scenario(precoder="mf"), rate_bps=[2e4, 1e5])
    line = "allocate 12,80.5 --set precoder=mf --set rate_bps=[2e4,1e5]"
    assert json.loads(cli(f"{line} --json").output)["power_w"] == plan.power_w.tolist()
    assert f"{plan.max_latency_s * 1e3:.5g} ms" in cli(line).output
    assert "No power allocation is feasible" in cli("allocate 0 200 --set bandwidth_hz=100").output


@pytest.mark.slow
def test_train_says_whether_its_learner_is_stock_ppo(cli):
    line = "train --env V2I/Snapshot-v0 --steps 500 --set episode_steps=5"
    ours, stock = cli(f"{line} --out ours"), cli(f"{line} --policy stock --out stock")
    assert ours.exit_code == stock.exit_code == 0
    assert "model-informed" in ours.output
    assert "not stock PPO" in ours.output
    assert "model-informed" not in stock.output
    assert "not stock PPO" not in stock.output


@pytest.mark.slow
def test_train_then_benchmark_beside_a_function_of_ones_own(cli, tmp_path):
    (tmp_path / "my_policy.py").write_text("def act(observation):\n    return [0] * 10\n")
    assert cli("train --env V2I/Snapshot-v0 --steps 500 --seed 2 --set episode_steps=5").exit_code == 0
    agents = "runs/snapshot-ppo-seed2,my_policy:act,equal"
    shown = cli(f"benchmark --env V2I/Snapshot-v0 --agents {agents} --episodes 2 --out out").output
    rows = json.loads((tmp_path / "out/results.json").read_text())["benchmarks"][0]["agents"]
    ratios = {row["agent"]: row["ratio_to_optimal"] for row in rows}
    assert ratios["my_policy:act"] == ratios["equal"] != ratios["runs/snapshot-ppo-seed2"]
    assert all(f"{ratio:.4f}" in shown for ratio in ratios.values())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("benchmrk", "did you mean 'benchmark'"),
        ("benchmark --env Higway", "did you mean 'V2I/Highway-v0'"),
        ("benchmark --agents orcale", "did you mean 'oracle'"),
        ("benchmark --agents absent:act", "No module named 'absent'"),
        ("benchmark --agents .", "holds no policy.json"),
        ("benchmark --set antenas=3", "did you mean 'antennas'"),
        ("benchmark --set antennas", "key=value"),
        ("benchmark --set rate_bps=nan", "rate_bps=nan"),
        ("benchmark --set trace=absent.txt", "absent.txt"),
        ("train --algo pop", "did you mean 'ppo'"),
        ("train --steps 0", "steps=0"),
        ("train --seed -1", "seed=-1"),
        ("allocate 10 -5", "off the road"),
        ("allocate ten", "positions are numbers"),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_2(cli, line, message):
    result = cli(line)
    assert result.exit_code == 2
    assert message in result.output
    assert len(result.output.splitlines()) == 1


@pytest.mark.parametrize("line", ["train", "benchmark --agents ppo"])
def test_a_missing_extra_names_the_install_command(cli, line, monkeypatch):
    for module in ("torch", "stable_baselines3"):
        monkeypatch.setitem(sys.modules, module, None)
    result = cli(line)
    assert result.exit_code == 2
    assert 'pip install ".[rl]"' in result.output
