"""What 0.5.0 stored with a setting that has no effect, or with too wide a band, opens. A new task refuses both."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import pytest
from click.testing import CliRunner

import v2i_train
from v2i_gym import InputError
from v2i_train.cli import main

HERE = Path(__file__).with_name("without-effect")


@pytest.mark.parametrize(("name", "cause"), [("speed-v0", "free_flow_speed_kmh"), ("wide-v0", "narrowband")])
def test_a_dataset_recovers_its_environment_and_replays(name, cause, monkeypatch):
    minari = pytest.importorskip("minari", minversion="0.5.4")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(HERE / "datasets"))
    dataset = minari.load_dataset(name)
    with pytest.warns(UserWarning, match=cause):
        env = dataset.recover_environment()
    (episode,), (metadata,) = dataset, dataset.storage.get_episode_metadata([0])
    assert env.reset(seed=int(metadata["seed"]))[0] == pytest.approx(episode.observations[0])
    for step, action in enumerate(episode.actions):
        observation, reward, *_ = env.step(action)
        assert observation == pytest.approx(episode.observations[step + 1], abs=1e-6)
        assert reward == pytest.approx(episode.rewards[step])
    with pytest.raises(InputError, match="has no effect"):
        gym.make(dataset.env_spec.id, **dataset.env_spec.kwargs)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the weights in")
def test_a_run_resumes_and_scores_as_it_did(tmp_path):
    pytest.importorskip("stable_baselines3")
    run = shutil.copytree(HERE / "run", tmp_path / "run")
    assert v2i_train.train(out=run, resume=True) == run
    result = v2i_train.benchmark("V2I/Snapshot-v0", [str(run)], episodes=2, settings={"episode_steps": 4})
    assert result["agents"][0]["score"] == pytest.approx(4.395307188134437, rel=1e-5)


@pytest.mark.slow
def test_a_sweep_reports_its_runs_and_a_new_one_is_refused(tmp_path, monkeypatch):
    pytest.importorskip("stable_baselines3")
    monkeypatch.chdir(shutil.copytree(HERE, tmp_path / "sweep"))
    assert "of which 2 finished earlier" in CliRunner().invoke(main, "sweep sweep.toml --out out").output
    benchmarks = json.loads(Path("out/results.json").read_text())["benchmarks"]
    assert len(benchmarks) == 2
    for benchmark in benchmarks:
        scores = {row["agent"]: row["score"] for row in benchmark["agents"]}
        assert scores["snapshot-ppo-stock"] == pytest.approx(4.395307188134437, rel=1e-5)
        assert any("shadowing_correlation has no effect" in text for text in benchmark["warnings"])
    refused = CliRunner().invoke(main, "sweep sweep.toml --out new")
    assert refused.exit_code
    assert "shadowing_correlation has no effect" in refused.output
