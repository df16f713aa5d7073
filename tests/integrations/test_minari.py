import hashlib
import sys

import numpy as np
import pytest
from click.testing import CliRunner

import v2i_agents
from v2i_gym.settings.presets import PRESETS
from v2i_train.cli import main
from v2i_train.rollout import seeds

minari = pytest.importorskip("minari")

NAME = "v2i/test/data-v0"
REPLAY = """
import sys, minari
for name in sys.argv[1:]:
    dataset = minari.load_dataset(name)
    env = dataset.recover_environment()
    for episode, facts in zip(dataset, dataset.storage.get_episode_metadata(dataset.episode_indices)):
        assert (env.reset(seed=facts["seed"])[0] == episode.observations[0]).all()
        observations, rewards, terminations, truncations, infos = zip(*map(env.step, episode.actions))
        assert (observations == episode.observations[1:]).all()
        assert (rewards == episode.rewards).all()
        assert (terminations == episode.terminations).all() and (truncations == episode.truncations).all()
        key = "cost" if "Scheduling" in name else "max_latency_s"
        assert [info[key] for info in infos] == episode.infos[key][1:].tolist()
        assert episode.infos[key].any()
        print(name, len(rewards))
"""


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "store"))
    return tmp_path / "store"


def invoke(*arguments, name=NAME):
    return CliRunner().invoke(main, ["dataset", "--id", name, "--episodes=2", "--set=episode_steps=25", *arguments])


def recorded(*arguments, name=NAME):
    result = invoke(*arguments, name=name)
    assert result.exit_code == 0, result.output
    return minari.load_dataset(name)


@pytest.mark.slow
def test_every_task_and_a_trace_replay_exactly_in_a_fresh_process(python, trace_file, monkeypatch):
    of_any_length = [env_id for env_id in PRESETS if env_id != "V2I/Handover-v0"]
    for env_id in of_any_length:
        recorded("--env", env_id, "--noise", "0.5", name=env_id)
    monkeypatch.chdir(trace_file.parent)
    trace = recorded("--agent=random", "--set=trace=cars.csv", "--set=trace_start_m=50", name="trace-v0")
    assert trace.storage.metadata["v2i_gym"]["trace_sha256"] == hashlib.sha256(trace_file.read_bytes()).hexdigest()
    names = [*of_any_length, "trace-v0"]
    assert python("-c", REPLAY, *names).splitlines() == [f"{name} 25" for name in names for _ in range(2)]
    assert set(minari.list_local_datasets()) == set(names)


@pytest.mark.parametrize("noise", [0.0, 0.3])
def test_actions_are_the_agents_with_the_noise_asked_for(noise):
    dataset = recorded("--noise", str(noise))
    oracle = v2i_agents.make("oracle", dataset.recover_environment())
    added = np.array([episode.actions - oracle.predict(episode.observations[:-1])[0] for episode in dataset])
    assert added.std() == pytest.approx(noise, rel=0.1, abs=1e-6)
    assert added.mean() == pytest.approx(0, abs=0.03)
    assert {"version": 1, "agent": "oracle", "noise": noise}.items() <= dataset.storage.metadata["v2i_gym"].items()


def test_actions_stay_in_their_space():
    dataset = recorded("--env", "V2I/TwinTimescale-v0", "--noise", "50")
    assert all(action in dataset.action_space for action in dataset[0].actions)


def test_one_seed_gives_one_dataset_from_the_training_stream():
    first, again, other = (
        recorded("--noise=1", f"--seed={seed}", name=f"seed-v{index}") for index, seed in enumerate([4, 4, 5])
    )
    assert np.array_equal(first[1].rewards, again[1].rewards)
    assert not np.array_equal(first[1].rewards, other[1].rewards)
    assert [facts["seed"] for facts in first.storage.get_episode_metadata([0, 1])] == seeds(4, "training", 2)


def test_a_dataset_is_never_overwritten():
    rewards = recorded()[0].rewards
    result = invoke("--agent=equal")
    assert result.exit_code == 2
    assert "exists already" in result.output
    assert np.array_equal(minari.load_dataset(NAME)[0].rewards, rewards)


def test_out_chooses_the_folder(tmp_path, monkeypatch, root):
    monkeypatch.chdir(tmp_path)
    assert invoke("--out", "elsewhere").exit_code == 0
    assert not root.exists()
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "elsewhere"))
    assert minari.load_dataset(NAME).total_steps == 50


def test_a_recording_that_fails_leaves_nothing(tmp_path, monkeypatch, root):
    code = "steps = iter(range(99))\ndef act(observation): return [0.0 if next(steps) < 30 else float('inf')] * 30"
    (tmp_path / "tiring.py").write_text(code)
    monkeypatch.chdir(tmp_path)
    result = invoke("--agent=tiring:act")
    assert (result.exit_code, list(root.iterdir())) == (2, [])
    assert "inf" in result.output


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("--id=oracle", "name-vN"),
        ("--id=../oracle-v0", "name-vN"),
        ("--id=v2i/data/oracle-v0", "namespace"),
        ("--noise=-1", "at least 0"),
        ("--noise=nan", "finite"),
        ("--agent=oracel", "did you mean 'oracle'"),
        ("--env=CartPole-v1", "unknown task"),
        ("--set=episode_step=5", "unknown setting"),
        ("--set=trace=missing.csv", "no such file"),
        ("--set=episode_steps=1000000000000", "GiB"),
    ],
)
def test_bad_input(argument, message):
    result = invoke(argument)
    assert (result.exit_code, minari.list_local_datasets()) == (2, {})
    assert message in result.output


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "minari", None)
    result = invoke()
    assert result.exit_code == 2
    assert 'pip install ".[minari]"' in result.output


@pytest.mark.slow
def test_the_example_clones_the_oracle(python, checkout):
    assert 1 <= float(python(checkout / "examples" / "offline_dataset.py").split()[-1]) < 1.3


@pytest.mark.slow
@pytest.mark.parametrize(("task", "best"), [("Fading", "oracle"), ("StaleReports", "tracker"), ("Queues", "triage")])
def test_the_normalised_score_is_0_for_random_and_1_for_the_best_agent(task, best):
    found = {}
    for agent in ("random", best):
        more = "--episodes=100", "--set=episode_steps=12" if task == "Queues" else "--set=episode_steps=2"
        dataset = recorded("--env", f"V2I/{task}-v0", "--agent", agent, *more, name=f"{agent}-v0")
        found[agent] = minari.get_normalized_score(dataset, sum(episode.rewards.sum() for episode in dataset) / 100)
    assert found == {"random": pytest.approx(0, abs=0.15), best: pytest.approx(1, abs=1e-4)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "steps"),
    [
        ([], 200),
        (["--set=episode_steps=25"], 25),
        (["--set=max_episode_steps=20"], 20),
        (["--set=episode_steps=25", "--set=max_episode_steps=500"], 25),
        (["--set=episode_steps=25", "--set=max_episode_steps=-1"], 25),
        (["--env=V2I/Handover-v0"], 211),  # 500 m, at 140 km/h · e^(−1/2).
    ],
)
def test_the_spec_has_the_episodes_length_and_replays(arguments, steps):
    result = CliRunner().invoke(main, ["dataset", "--id", NAME, "--episodes=1", *arguments])
    assert result.exit_code == 0, result.output
    dataset = minari.load_dataset(NAME)
    episode = dataset[0]
    assert dataset.env_spec.max_episode_steps == len(episode) == steps
    assert f"{steps} steps" in result.output
    assert episode.terminations[-1] != episode.truncations[-1]

    for eval_env in (False, True):
        env = dataset.recover_environment(eval_env=eval_env)
        assert env.spec.max_episode_steps == steps
        env.reset(seed=seeds(0, "training", 1)[0])
        observations, rewards, terminations, truncations, _ = zip(*map(env.step, episode.actions), strict=True)
        assert np.array_equal(observations, episode.observations[1:])
        assert np.array_equal(rewards, episode.rewards)
        assert np.array_equal(terminations, episode.terminations)
        assert truncations == (False,) * (steps - 1) + (True,)


@pytest.mark.slow
def test_the_references_play_no_longer_than_max_episode_steps():
    found = {}
    for agent in ("random", "oracle"):
        dataset = recorded("--agent", agent, "--episodes=100", "--set=max_episode_steps=3", name=f"{agent}-v0")
        found[agent] = minari.get_normalized_score(dataset, sum(episode.rewards.sum() for episode in dataset) / 100)
    assert found == {"random": pytest.approx(0, abs=0.15), "oracle": pytest.approx(1, abs=1e-4)}
