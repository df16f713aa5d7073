"""`policy="stock"`: Stable-Baselines3's own algorithms, trained in rounds."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib
import stable_baselines3 as sb3
import torch
from safetensors.torch import load_file
from stable_baselines3.common.logger import Logger

import v2i_agents
from v2i_agents.sb3 import make_vec_env
from v2i_gym import InputError
from v2i_gym.settings.presets import PRESETS
from v2i_gym.tasks.spaces import DiscreteActions
from v2i_train import train
from v2i_train.sweep import grid
from v2i_train.training import assemble
from v2i_train.training.folder import Run
from v2i_train.training.resolve import resolved, run_name, task_config, task_for
from v2i_train.training.stock_learner import StockLearner
from v2i_train.training.tasks import Tasks

pytestmark = pytest.mark.filterwarnings("ignore:.*executes the code")

HANDOVER = "V2I/Handover-v0"
SMALL = {"env": HANDOVER, "steps": 640, "copies": 8, "batch_size": 16, "checkpoints": 4, "validation_episodes": 2}
SMALL |= {"policy": "stock", "settings": {"shadowing_db": 0}}  # Without shadowing the optimum is quick to find.
ON_SNAPSHOT = SMALL | {"env": "V2I/Snapshot-v0", "settings": {}}
RUNS = {
    "dqn": SMALL | {"hyperparameters": {"buffer_size": 256, "target_update_interval": 56, "train_freq": 2}},
    "ppo": SMALL | {"rollout_steps": 10, "hyperparameters": {"policy_kwargs": {"net_arch": [16]}}},
    "sac": ON_SNAPSHOT | {"hyperparameters": {"buffer_size": 256, "policy_kwargs": {"net_arch": [16, 8]}}},
    "recurrent-ppo": SMALL | {"rollout_steps": 10, "epochs": 1},
}
CLASSES = {"dqn": sb3.DQN, "ppo": sb3.PPO, "sac": sb3.SAC, "recurrent-ppo": sb3_contrib.RecurrentPPO}


def learner_of(algo, **keys):
    config = assemble(None, None, RUNS[algo] | {"algo": algo} | keys)
    return StockLearner(config, Tasks(config))


def observations(keys):
    return np.random.default_rng(0).normal(size=(200, *gym.make(keys["env"]).observation_space.shape)).astype("f4")


@pytest.mark.slow
@pytest.mark.parametrize("algo", RUNS)
def test_a_resumed_run_ends_as_an_unbroken_one_and_its_zip_is_plain_sb3(tmp_path, interrupted, algo):
    keys = RUNS[algo] | {"algo": algo}
    unbroken = train(out=tmp_path / "unbroken", **keys)
    resumed = train(out=interrupted(tmp_path / "resumed", keys), resume=True)
    one, other = (load_file(run / "checkpoint.safetensors") for run in (unbroken, resumed))
    assert one.keys() == other.keys()
    assert all(torch.equal(one[name], other[name]) for name in one)

    model, env = CLASSES[algo].load(resumed / "model.zip"), gym.make(keys["env"], **keys["settings"])
    assert type(model.policy).__module__.startswith(("stable_baselines3", "sb3_contrib"))
    batch = observations(keys)
    expected = model.predict(batch, deterministic=True)[0]
    for agent in [resumed / "model.zip"] + ([] if algo == "recurrent-ppo" else [resumed]):
        assert v2i_agents.make(agent, env).predict(batch, episode_start=True)[0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["dqn", "ppo"])
def test_rounds_keep_the_schedules_and_episode_phase_of_one_long_call(algo):
    def state(model):
        position = float(model._last_obs[0, 0])
        exploration = getattr(model, "exploration_rate", 0) if model.num_timesteps > 8 else 0
        return position, model.policy.optimizer.param_groups[0]["lr"], exploration, getattr(model, "_n_calls", 0)

    learner, ours, theirs = learner_of(algo), [], []
    table = learner.config.hyperparameters
    for number in range(4):
        learner.train_round(
            number, 4, 160 * (number + 1), Logger(None, []), lambda *_: ours.append(state(learner.model))
        )
    falling = {"learning_rate": lambda remaining: table["learning_rate"] * remaining}
    plain = CLASSES[algo]("MlpPolicy", make_vec_env(HANDOVER, 8, shadowing_db=0), **table | falling)
    plain.learn(640, lambda *_: theirs.append(state(plain)) or True)
    assert np.array(ours) == pytest.approx(np.array(theirs))


@pytest.mark.slow
def test_a_resumed_dqn_updates_its_target_network_on_time():
    learner = learner_of("dqn")
    learner.steps = 160  # As a checkpoint sets it.
    learner.train_round(1, 4, 320, Logger(None, []), lambda *_: None)
    assert learner.model._n_calls == 40


@pytest.mark.slow
def test_a_reward_of_ones_own_is_what_is_learnt(tmp_path, monkeypatch):
    (tmp_path / "likes_cell_0.py").write_text("def reward(info):\n    return 1.0 - info['serving_cell']\n")
    monkeypatch.syspath_prepend(tmp_path)
    keys = SMALL | {"steps": 2000, "gamma": 0, "settings": {"shadowing_db": 0, "reward": "likes_cell_0:reward"}}
    assert Run.read(train(out=tmp_path / "run", algo="dqn", **keys)).best["validation_return"] == 211


@pytest.mark.parametrize("env", PRESETS)
def test_stock_is_on_every_task_and_the_default_where_there_is_no_other(env):
    default, stock = (resolved({"env": env, "policy": policy}) for policy in (None, "stock"))
    discrete = isinstance(task_for(stock).actions, DiscreteActions)
    assert task_config(stock).has_discrete_actions == discrete
    only_stock = discrete and "Scheduling" not in env
    assert (default == stock) == only_stock
    assert resolved({"env": env, "policy": "mlp"}) == stock
    assert run_name(stock).endswith("-ppo" if only_stock else "-ppo-stock")
    assert resolved(vars(stock)) == stock


def test_a_value_may_be_given_inside_or_outside_the_table():
    outside = resolved({"env": "V2I/Highway-v0", "policy": "stock", "rollout_steps": 8})
    assert outside == resolved({"env": "V2I/Highway-v0", "policy": "stock", "hyperparameters": {"n_steps": 8}})
    assert outside.hyperparameters["gamma"] == 0
    for key, value in {"noise": 0.1, "shared_traffic": 8, "width": 8}.items():
        with pytest.warns(UserWarning, match=f"{key} has no effect"):
            resolved(dict(env=HANDOVER, **{key: value}))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"hyperparameters": {"ent_cof": 0.1}}, "ent_cof.*ent_coef"),
        ({"hyperparameters": {"buffer_size": 10}}, "ppo keyword.*buffer_size"),
        ({"hyperparameters": {"ent_coef": "auto"}}, "ent_coef='auto'"),
        ({"hyperparameters": {"gamma": 1.5}}, "gamma=1.5"),
        ({"hyperparameters": {"n_steps": 8}, "rollout_steps": 4}, "rollout_steps=4 conflicts with n_steps=8"),
        ({"hyperparameters": {"policy_kwargs": {"net_arch": [0]}}}, "net_arch"),
        ({"hyperparameters": {"policy_kwargs": {"width": 3}}}, "PPO refuses.*width"),
        ({"hyperparameters": {"policy_kwargs": {"activation_fn": torch.nn.ReLU}}}, "cannot hold a class"),
        ({"algo": "dqn", "hyperparameters": {"buffer_size": 10**13}}, "buffer_size"),
        ({"algo": "sac"}, "needs a continuous action"),
        ({"algo": "dqn", "env": "V2I/Highway-v0"}, "needs a Discrete action"),
        ({"policy": "link"}, "policy='stock'"),
        ({"env": "V2I/Highway-v0", "hyperparameters": {"gamma": 0}}, "is for policy='stock'"),
    ],
)
def test_bad_keys_are_refused_before_anything_is_written(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        train(out=tmp_path / "run", **{"env": HANDOVER} | keys)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("algorithm", [sb3.DQN, sb3_contrib.QRDQN])
def test_zips_of_q_learners_act_and_must_have_the_tasks_choices(tmp_path, algorithm):
    env = gym.make(HANDOVER)
    model = algorithm("MlpPolicy", env, buffer_size=1, seed=0)
    model.save(tmp_path / "two.zip")
    batch = observations(SMALL)
    actions = v2i_agents.make(tmp_path / "two.zip", env).predict(batch)[0]
    assert np.array_equal(actions, model.predict(batch, deterministic=True)[0])

    three = gym.Wrapper(env)
    three.action_space = gym.spaces.Discrete(3)
    algorithm("MlpPolicy", three, buffer_size=1).save(tmp_path / "three.zip")
    with pytest.raises(InputError, match=r"3 choices, and the task's are discrete with 2"):
        v2i_agents.make(tmp_path / "three.zip", env)


def test_a_sweep_lays_an_algorithms_hyperparameters_over_the_shared_ones(tmp_path):
    path = tmp_path / "sweep.toml"
    text = f'version = 3\nenvs = "{HANDOVER}"\nalgos = ["dqn", "ppo"]\n[training.hyperparameters]\ngamma = 0.5\n'
    path.write_text(text + "[training.dqn.hyperparameters]\ntau = 0.1")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        (section,) = grid.read(path, tmp_path)
    dqn, ppo = (section.trained[f"handover-{algo}"][0].config.hyperparameters for algo in ("dqn", "ppo"))
    assert (dqn["gamma"], dqn["tau"], ppo["gamma"], "tau" in ppo) == (0.5, 0.1, 0.5, False)
    path.write_text(text + "policy_kwargs = {width = 3}")
    with pytest.raises(InputError, match=r"DQN refuses.*width"):
        grid.read(path, tmp_path)
