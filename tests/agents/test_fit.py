"""An agent is scored with the settings that are played, or refused, or its doubt stays with its number."""

import csv
import json
import shutil
import warnings
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
import torch

import v2i_agents
import v2i_gym
from v2i_agents import differentiable
from v2i_agents.built_in import names_for
from v2i_gym import InputError
from v2i_gym.settings.presets import PRESETS
from v2i_gym.tasks.lookup import task_named
from v2i_train import benchmark, train

pytestmark = pytest.mark.filterwarnings("ignore:.*executes the code", "ignore:too few of the")
HIGHWAY, CORRIDOR, HANDOVER, SHORT = "V2I/Highway-v0", "V2I/Corridor-v0", "V2I/Handover-v0", {"episode_steps": 5}


def row_of(env_id, agent, episodes=3, **settings):
    return benchmark(env_id, {"mine": agent}, episodes=episodes, settings=settings)["agents"][0]


def tutorial(obs, env):
    seen = v2i_gym.decode_observation(env, obs)
    return v2i_gym.action_from_shares(env, (10 ** (-seen.gain_db / 10) + 10**9.3) * seen.present)


@v2i_agents.factory
def made_for(env):
    assert env.spec.id == HIGHWAY
    return lambda obs: tutorial(obs, env)


@pytest.mark.slow
def test_a_function_with_env_and_a_factory_follow_a_varied_setting():
    agents = {"env": tutorial, "factory": made_for, "env first": lambda env, obs: tutorial(obs, env)}
    for result in benchmark(HIGHWAY, agents, episodes=20, settings=SHORT, vary={"path_loss_exponent": [3.0, 3.8]}):
        (score,) = {row["score"] for row in result["agents"]}
        assert score < 1.4
        assert not any(row["warnings"] for row in result["agents"])


def test_a_factory_is_called_once_for_each_combination_with_a_fresh_environment(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my_factory.py").write_text(
        "import v2i_agents\nenvs = []\n@v2i_agents.factory\ndef build(env):\n    envs.append(env)\n    return 'oracle'"
    )
    results = benchmark(HIGHWAY, "my_factory:build", episodes=2, settings=SHORT, vary={"antennas": [64, 128]})
    import my_factory

    assert [(env.unwrapped.config.antennas, env.spec.kwargs["antennas"]) for env in my_factory.envs] == [
        (64, 64),
        (128, 128),
    ]
    assert [result["agents"][0]["score"] for result in results] == pytest.approx([1, 1])
    observation, _ = my_factory.envs[0].reset(seed=0)
    assert v2i_agents.make("my_factory:build", my_factory.envs[0]).predict(observation)[0].any()


@pytest.mark.parametrize(
    ("agent", "cause"),
    [
        (v2i_agents.factory(lambda env: None), "returned nothing"),
        (v2i_agents.factory(lambda env: 1 / 0), "factory <lambda> failed: ZeroDivisionError"),
        (lambda obs, environment: obs, "needs environment.*name that parameter env"),
        (lambda env: "equal", "mark it with v2i_agents.factory"),
        (SimpleNamespace(predict=print, action_space=gym.spaces.Box(-1, 1, (31,))), "continuous, of size 31"),
        (SimpleNamespace(predict=print, action_space=gym.spaces.MultiDiscrete([8] * 30)), "discrete with 8 choices"),
    ],
)
def test_what_is_no_agent_for_the_task_is_refused(agent, cause):
    with pytest.raises(InputError, match=cause):
        row_of(HIGHWAY, agent)


def test_an_object_with_other_levels_is_refused():
    agent = SimpleNamespace(predict=print, action_space=gym.make("V2I/PowerLevels-v0").action_space)
    with pytest.raises(InputError, match=r"8 choices.*16 choices"):
        row_of("V2I/PowerLevels-v0", agent, power_levels=16)


@pytest.mark.parametrize(
    ("env_id", "name", "settings"),
    [
        ("V2I/PowerLevels-v0", "oracle", SHORT | {"power_levels": 16}),
        (HANDOVER, "oracle", {"measurement_noise_db": 8, "road_length_m": 150, "deadline_s": 2e-4}),
        ("V2I/StaleReports-v0", "tracker", SHORT | {"position_delay_s": 1.5}),
    ],
)
def test_a_built_in_agent_is_made_anew_for_the_task_that_is_played(env_id, name, settings):
    agents = {"object": v2i_agents.make(name, gym.make(env_id)), "name": name}
    rows = benchmark(env_id, agents, episodes=3, settings=settings)["agents"]
    assert rows[0]["score"] == rows[1]["score"]
    assert rows[0]["warnings"] == rows[1]["warnings"] == []


def test_a_function_may_call_an_agent_that_was_made_for_longer_episodes():
    oracle = v2i_agents.make("oracle", gym.make(HIGHWAY))
    assert row_of(HIGHWAY, lambda obs: oracle.predict(obs)[0], **SHORT)["score"] == pytest.approx(1)


QUICK = {"policy": "stock", "steps": 64, "copies": 2, "checkpoints": 1, "validation_episodes": 1}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:You have specified a mini-batch")
@pytest.mark.parametrize("algo", ["ppo", "recurrent-ppo"])
def test_a_runs_zip_is_doubted_outside_its_settings(tmp_path, algo):
    path = train(out=tmp_path, algo=algo, settings=SHORT | {"antennas": 64}, **QUICK) / "model.zip"
    assert row_of(HIGHWAY, path, **SHORT, antennas=64)["warnings"] == []
    with pytest.warns(UserWarning, match="other values of antennas;"):
        row_of(HIGHWAY, path, **SHORT)


@pytest.mark.slow
def test_an_agent_keeps_its_weights_and_its_doubt_when_its_folder_is_gone(tmp_path):
    run = train(out=tmp_path / "run", settings=SHORT, steps=8, copies=8, validation_episodes=1)
    with pytest.warns(UserWarning, match="antennas"):
        expected, agent = (
            row_of(HIGHWAY, run, **SHORT, antennas=64),
            v2i_agents.make(run, gym.make(HIGHWAY, antennas=64)),
        )
    shutil.rmtree(run)
    with pytest.warns(UserWarning, match="antennas"):
        row = row_of(HIGHWAY, agent, **SHORT, antennas=64)
    assert (row["score"], row["warnings"]) == (expected["score"], expected["warnings"])


def test_handovers_weights_are_doubted_at_another_density():
    with pytest.warns(UserWarning, match="other values of density_per_m;"):
        v2i_agents.make("dqn", gym.make(HANDOVER, density_per_m=0.06))


@pytest.mark.slow
def test_a_gain_map_counts_by_its_content(tmp_path):
    path, moved = tmp_path / "map.csv", tmp_path / "moved.csv"
    for one in (path, moved):
        one.write_text("position_m,gain_db\n0,-100\n100,-80\n200,-100\n")
    run = train(
        out=tmp_path / "run", settings=SHORT | {"gain_map": str(path)}, steps=8, copies=8, validation_episodes=1
    )
    assert row_of(HIGHWAY, run, **SHORT, gain_map=moved)["warnings"] == []
    path.write_text("position_m,gain_db\n0,-80\n100,-100\n200,-80\n")
    with pytest.warns(UserWarning, match="gain_map .the file has other content"):
        row_of(HIGHWAY, run, **SHORT, gain_map=path)


def central_with_a_bug(obs):
    present = obs[3::7]
    if not present:
        return 0 * present
    return -obs[5::7]


def test_an_agent_is_played_for_each_vehicle_only_if_it_says_so():
    with pytest.raises(InputError, match=r"ValueError: The truth value.*per_vehicle = True"):
        row_of(HIGHWAY, central_with_a_bug, **SHORT)
    for declared in ({"per_vehicle": True}, {"observation_space": gym.spaces.Box(-1, 1, (10,))}):
        row = row_of(HIGHWAY, SimpleNamespace(predict=lambda own: -own[:, 5:6], **declared), **SHORT)
        assert (row["acts_on"], row["warnings"]) == ("vehicle", [])


def test_one_integer_is_no_action_on_scheduling():
    with pytest.raises(InputError, match=r"returned shape \(\).*per_vehicle = True"):
        row_of("V2I/Scheduling-v0", lambda obs: 1, **SHORT)


class Remembering:
    """Decentralised. It starts at equal power, so at the first step both forms agree."""

    def predict(self, obs, state=None):
        action = np.zeros((len(obs), obs.shape[1] // 295 * 49))
        if state is not None:
            action[:, 48::49] = -state[:, None]
        return action, np.abs(obs[:, 3])


def test_an_agent_is_played_for_each_cell_only_if_it_says_so():
    undeclared = row_of(CORRIDOR, Remembering(), **SHORT)
    agent = Remembering()
    agent.per_cell = True
    told = row_of(CORRIDOR, agent, **SHORT)
    assert (undeclared["acts_on"], told["acts_on"]) == ("whole", "cell")
    assert undeclared["warnings"] == told["warnings"] == []
    assert undeclared["score"] != told["score"]
    with pytest.raises(InputError, match=r"returned shape \(49,\).*per_cell = True"):
        row_of(CORRIDOR, lambda part: np.zeros(49), **SHORT)


@pytest.mark.slow
def test_a_doubt_is_in_the_row_and_beneath_every_table_whatever_the_warning_filter(tmp_path):
    class Curve:
        def __repr__(self):
            return "<b>50%</b> & =SUM(A1)"

    def hostile(obs):
        return np.zeros(30)

    hostile.learning_curve = Curve()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        benchmark(HIGHWAY, [hostile, "oracle"], episodes=2, settings=SHORT, vary={"antennas": [64, 99]}, out=tmp_path)
    for result in json.loads((tmp_path / "results.json").read_text())["benchmarks"]:
        assert [len(row["warnings"]) for row in result["agents"]] == [0, 1]
    expected = {
        "table.md": ("| hostile † |", r"\<b\>50%\</b\> \&"),
        "table.tex": (r"hostile \dag{} &", r"\textless{}b\textgreater{}50\%"),
        "report.html": (">hostile †<", "&lt;b&gt;50%&lt;/b&gt; &amp;"),
    }
    for name, parts in expected.items():
        text = (tmp_path / name).read_text("utf-8")
        assert all(part in text for part in parts), name
        assert "oracle †" not in text
    for name in ("episodes.csv", "vary_antennas.csv"):
        rows = csv.DictReader((tmp_path / name).read_text("utf-8").splitlines())
        assert {(row["agent"], "50%" in row["warnings"]) for row in rows} == {("hostile", True), ("oracle", False)}


@pytest.mark.slow
@pytest.mark.parametrize("env_id", PRESETS)
def test_no_built_in_agent_has_a_doubt_on_a_preset(env_id):
    names = [name for name in names_for(task_named(env_id, {})) if name != "dinkelbach"]
    settings = {} if env_id == HANDOVER else {"episode_steps": 12 if "JointScheduling" in env_id else 4}
    rows = benchmark(env_id, names, episodes=1, settings=settings, bound=False)["agents"]
    assert {row["agent"]: row["warnings"] for row in rows if row["warnings"]} == {}


@pytest.mark.filterwarnings("error")
def test_differentiable_refuses_wrappers_that_it_does_not_apply():
    env, vector = gym.make(HIGHWAY), gym.make_vec(HIGHWAY, 1)
    observation, rescaled = env.reset(seed=0)[0], gym.wrappers.RescaleAction(env, np.float32(-1), np.float32(1))
    for changing in (rescaled, gym.wrappers.vector.NormalizeObservation(vector)):
        with pytest.raises(v2i_gym.InputError, match=f"{type(changing).__name__}.*env.unwrapped"):
            differentiable.cost(changing, observation, torch.zeros(30))
    differentiable.cost(
        gym.wrappers.RecordEpisodeStatistics(gym.wrappers.ClipReward(env, -1, 0)), observation, torch.zeros(30)
    )
    v2i_gym.decode_observation(rescaled, observation)
