"""The user's reward, channel and task, in training, benchmarks and sweeps."""

import json
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from click.testing import CliRunner
from gymnasium.envs.registration import EnvSpec

import v2i_agents
from v2i_gym import InputError
from v2i_gym.settings.functions import imported
from v2i_train import benchmark, train
from v2i_train.cli import main
from v2i_train.training.folder import Run

TINY = {"copies": 8, "steps": 320, "checkpoints": 4, "validation_episodes": 2}
MODULE = """
import gymnasium, numpy, v2i_gym

def worst(info):
    return info["cost"]

def law(distance_m):
    return 28 + 38 * numpy.log10(distance_m)

spec = gymnasium.spec("V2I/Highway-v0")
if "Mine/Short-v0" not in gymnasium.registry:
    gymnasium.register("Mine/Short-v0", spec.entry_point, kwargs={"episode_steps": 4, "path_loss": law})
"""


@pytest.fixture
def own_module(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("own_parts.py").write_text(MODULE)
    yield
    sys.modules.pop("own_parts", None)
    gym.registry.pop("Mine/Short-v0", None)


def peak_power(info):
    return -info["power_w"].max(axis=-1)


def test_the_reward_is_the_functions_and_the_benchmark_shows_its_return(tmp_path):
    settings = {"reward": peak_power, "episode_steps": 5}
    result = benchmark("V2I/Snapshot-v0", ["equal"], episodes=2, settings=settings, out=tmp_path)
    env = gym.make("V2I/Snapshot-v0", **settings)
    env.reset(seed=0)
    _, reward, *_, info = env.step(np.zeros(10))
    assert reward == pytest.approx(-1e-4 * info["bandwidth_hz"] / 10)
    assert result["agents"][0]["mean_return"] == pytest.approx(5 * reward)
    assert f"{5 * reward:.4f}" in (tmp_path / "table.md").read_text("utf-8")


@pytest.mark.parametrize("make", [gym.make, lambda *args, **settings: gym.make_vec(*args, 3, **settings)])
@pytest.mark.parametrize(
    ("reward", "message"),
    [
        (lambda info: info["cost"] * np.inf, "gave inf"),
        (lambda info: info["power_w"], "gave shape"),
        (lambda info: info["power"], "KeyError"),
        (lambda info: info["power_w"].sort(), "read-only"),
    ],
)
def test_a_bad_reward_raises_with_its_name(make, reward, message):
    env = make("V2I/Snapshot-v0", reward=reward)
    env.reset(seed=0)
    with pytest.raises(InputError, match=f"reward <function <lambda>>.*{message}"):
        env.step(np.zeros(env.action_space.shape))


@pytest.mark.slow
def test_training_picks_by_the_reward_and_reading_its_run_imports_nothing(own_module):
    settings = {"reward": "own_parts:worst", "path_loss": "own_parts:law", "episode_steps": 20}
    run = Run.read(train(out="run", settings=settings, learning_rate=1e-3, **TINY))
    scores = [point["validation_score"] for point in run.curve]
    assert run.best["validation_return"] == max(point["validation_return"] for point in run.curve)
    assert run.best["validation_score"] > min(scores)
    del sys.modules["own_parts"]
    benchmark("V2I/Highway-v0", ["run"], episodes=2)
    v2i_agents.make("run", gym.make("V2I/Highway-v0"))
    assert "own_parts" not in sys.modules


@pytest.mark.slow
def test_a_function_with_no_name_must_be_passed_again(tmp_path, interrupted):
    settings = {"reward": lambda info: -info["cost"], "episode_steps": 5}
    interrupted(tmp_path, TINY | {"settings": settings})
    with pytest.raises(InputError, match="pass the function itself again"):
        train(out=tmp_path, resume=True)
    assert Run.read(train(out=tmp_path, resume=True, settings=settings)).finished


def test_a_spec_keeps_its_functions(own_module):
    imported("own_parts:")
    env = gym.make("Mine/Short-v0", reward=lambda info: 1.0)
    twin = env.spec.make()
    twin.reset(seed=0)
    assert twin.step(np.zeros(30))[1] == 1.0
    named = gym.make("Mine/Short-v0")
    assert gym.make(EnvSpec.from_json(named.spec.to_json())).unwrapped.config == named.unwrapped.config


@pytest.mark.slow
def test_a_sweep_with_ones_own_task_reward_and_channel(own_module):
    Path("sweep.toml").write_text("""
envs = ["own_parts:Mine/Short-v0", "V2I/Snapshot-v0"]
settings = {reward = "own_parts:worst", episode_steps = 4, shadowing_db = 2}
training = {copies = 8, steps = 32, checkpoints = 1, validation_episodes = 1}
benchmark = {episodes = 2}
""")
    shown = CliRunner().invoke(main, "sweep sweep.toml --jobs 1 --out out")
    assert shown.exit_code == 0, shown.output
    mine, _ = json.loads(Path("out/results.json").read_text())["benchmarks"]
    assert (mine["config"]["path_loss"], len(mine["agents"])) == ("own_parts:law", 3)


@pytest.mark.slow
def test_a_map_is_covered_by_the_digest(tmp_path):
    (path := tmp_path / "map.csv").write_text("position_m,gain_db\n0,-100\n200,-85\n")
    run = train(out=tmp_path / "run", settings={"gain_map": path, "episode_steps": 3}, **TINY)
    path.write_text("position_m,gain_db\n0,-100\n200,-86\n")
    with pytest.raises(InputError, match=r"gain_map .*map\.csv has changed"):
        train(out=run, resume=True)


@pytest.mark.slow
def test_a_registration_is_honoured_and_covered_by_the_digest(tmp_path, monkeypatch):
    spec = EnvSpec("Mine/Brief-v0", gym.spec("V2I/Highway-v0").entry_point, max_episode_steps=5)
    monkeypatch.setitem(gym.registry, spec.id, spec)
    assert benchmark(spec.id, episodes=2)["agents"][0]["steps"] == 10
    run = train(out=tmp_path, env=spec.id, **TINY)
    spec.kwargs["antennas"] = 64
    with pytest.raises(InputError, match="registration of Mine/Brief-v0 has changed"):
        train(out=run, resume=True)
