"""The types that releases returned, and the models and datasets that they stored. Add to these, never rewrite."""

import dataclasses
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import v2i_agents
import v2i_gym
import v2i_train

HERE = Path(__file__).parent
TASKS = ["Snapshot", "Highway", "MixedQoS", "Packets", "StaleReports", "TwinTimescale", "Corridor", "Queues"]
TASKS += ["Fading", "PowerLevels", "Handover", "Scheduling"]
POLICIES = ["link", "link-bandwidth", "link-corridor", "local", "link-queues", "set", "mlp", "sac", "td3"]
POLICIES += ["link-fading", "stock-ppo", "stock-sac", "stock-levels", "stock-dqn"]


def stored(name):
    return json.loads((HERE / f"{name}.json").read_text())


def described(value):
    """The type, dtype and shape as text, and a weighted sum of the finite entries."""
    array = np.asarray(value)
    flat = np.nan_to_num(array.astype(float).ravel(), posinf=0)
    return [f"{type(value).__name__} {array.dtype} {array.shape}", float(flat @ np.cos(np.arange(flat.size)))]


def bounds(space):
    if isinstance(space, gym.spaces.Box):
        return space.high
    return space.nvec if isinstance(space, gym.spaces.MultiDiscrete) else space.n


def fixed_action(space, step):
    count = np.arange(int(np.prod(space.shape))).reshape(space.shape)
    if space.dtype.kind == "f":
        return np.sin(step + count) / 2
    return (step // 3 + count) % bounds(space)


def episode(name, form):
    """What a reset and the twelfth step return, entry by entry."""
    env = gym.make(f"V2I/{name}-v0") if form == "single" else gym.make_vec(f"V2I/{name}-v0", 2)
    entries = {f"reset {key}": value for key, value in env.reset(seed=7)[1].items()}
    for step in range(12):
        observation, reward, terminated, truncated, info = env.step(fixed_action(env.action_space, step))
    entries |= {"observation": observation, "reward": reward, "terminated": terminated, "truncated": truncated} | info
    decoded = dataclasses.asdict(v2i_gym.decode_observation(env, observation))
    entries |= {f"decoded {key}": value for key, value in decoded.items()}
    entries |= {"low": env.observation_space.low, "high": env.observation_space.high, "bound": bounds(env.action_space)}
    heuristic = {"Handover": "strongest", "Scheduling": "serve-all"}.get(name, "equal")
    entries[heuristic] = v2i_agents.make(heuristic, env).predict(observation)[0]
    return {key: described(value) for key, value in entries.items() if not key.removeprefix("reset ").startswith("_")}


def shipped_score(case):
    name, agent, precoder = case.split()
    settings = {"precoder": precoder}
    if name != "Handover":  # Its episode is the whole drive.
        settings["episode_steps"] = 60 if name == "Queues" else 20
    return v2i_train.benchmark(f"V2I/{name}-v0", [agent], episodes=3, settings=settings)["agents"][0]["mean_return"]


def actions_of(source, run):
    config = json.loads((run / "run.json").read_text())["config"]
    env = gym.make_vec(config["env"], 3, **config["settings"])
    return v2i_agents.make(source, env).predict(env.reset(seed=5)[0], deterministic=True)[0].ravel().tolist()


@pytest.mark.parametrize("form", ["single", "vector"])
@pytest.mark.parametrize("name", TASKS)
def test_an_episode_keeps_its_keys_types_and_values(name, form):
    now, then = episode(name, form), stored("types")[f"{name} {form}"]
    assert {key: kind for key, (kind, _) in now.items()} == {key: kind for key, (kind, _) in then.items()}
    for key, (_, total) in then.items():
        assert now[key][1] == pytest.approx(total, rel=1e-5, abs=1e-5 * ("float32" in then[key][0])), key


@pytest.mark.slow
@pytest.mark.parametrize(("case", "mean_return"), stored("shipped").items())
def test_a_shipped_agent_scores_at_least_as_well_as_it_did(case, mean_return):
    # One packet that a rounding tips over its deadline moves the return on Queues.
    assert shipped_score(case) >= mean_return - (1 if "Queues" in case else 1e-4 * abs(mean_return))


@pytest.mark.filterwarnings("ignore:.*executes the code")
@pytest.mark.parametrize("policy", POLICIES)
def test_a_stored_run_and_its_zip_act_as_they_did(policy):
    run, expected = HERE / "policies" / policy, stored("policies/actions")[policy]
    assert actions_of(run, run) == pytest.approx(expected, abs=1e-4)
    assert actions_of(run / "model.zip", run) == pytest.approx(expected, abs=1e-4)


def test_a_stored_dataset_replays_in_its_recovered_environment(monkeypatch):
    minari = pytest.importorskip("minari", minversion="0.5.4")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(HERE / "datasets"))
    dataset = minari.load_dataset("highway-v0")
    env, (seed,) = dataset.recover_environment(), [one["seed"] for one in dataset.storage.get_episode_metadata([0])]
    assert env.reset(seed=int(seed))[0] == pytest.approx(dataset[0].observations[0], abs=1e-6)
    assert [env.step(action)[1] for action in dataset[0].actions] == pytest.approx(dataset[0].rewards)
