import json
import re
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from stable_baselines3 import PPO, SAC, TD3

import v2i_agents
from v2i_gym import InputError
from v2i_train import benchmark, rollout, train
from v2i_train.training import assemble
from v2i_train.training.folder import Run
from v2i_train.training.policy_gradient import PolicyGradientLearner
from v2i_train.training.pool import EnvPool
from v2i_train.training.resolve import ranges_of, run_name

CONFIGS = Path(__file__).parents[2] / "configs"
TINY = {"copies": 8, "steps": 320, "checkpoints": 4, "validation_episodes": 2, "settings": {"episode_steps": 20}}
LEARNERS = {
    "ppo": (PPO, {}),
    "set": (PPO, {"policy": "set", "env": "V2I/TwinTimescale-v0", "batch_size": 40}),
    "twin": (PPO, {"env": "V2I/TwinTimescale-v0"}),
    "epochs": (PPO, {"gamma": 0.5, "rollout_steps": 5, "epochs": 2, "batch_size": 16}),
    "corridor": (PPO, {"env": "V2I/Corridor-v0", "ranges": {"cells": [2, 5]}}),
    "local": (PPO, {"env": "V2I/Corridor-v0", "policy": "local"}),
    "queues": (PPO, {"env": "V2I/Queues-v0", "rollout_steps": 5, "ranges": {"density_per_m": [0.1, 0.15]}}),
    "ranges": (PPO, {"ranges": {"road_length_m": [100, 300]}, "choices": {"precoder": ["zf", "mf"]}}),
    "sac": (SAC, {"algo": "sac", "batch_size": 16}),
    "td3": (TD3, {"algo": "td3", "batch_size": 16}),
}


def weights(folder):
    return (folder / "policy.safetensors").read_bytes()


def scores(folder):
    return [point["validation_score"] for point in Run.read(folder).curve]


@pytest.mark.slow
@pytest.mark.parametrize(("algo", "steps", "most"), [("ppo", 20_000, 1.03), ("sac", 4000, 2), ("td3", 4000, 2)])
def test_a_short_run_learns(tmp_path, algo, steps, most):
    run = train(out=tmp_path, env="V2I/Snapshot-v0", algo=algo, steps=steps, checkpoints=4, validation_episodes=2)
    learnt, equal = benchmark("V2I/Snapshot-v0", [run, "equal"], episodes=5)["agents"]
    assert learnt["ratio_to_optimal"] < most < equal["ratio_to_optimal"] / 1.5


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "keys"), LEARNERS.values(), ids=LEARNERS)
def test_one_seed_gives_one_result_even_if_interrupted(tmp_path, interrupted, algorithm, keys):
    whole = train(out=tmp_path / "whole", **TINY | keys)
    assert weights(train(out=tmp_path / "other", seed=1, **TINY | keys)) != weights(whole)

    interrupted(tmp_path / "broken", TINY | keys)
    assert len(scores(tmp_path / "broken")) == 2
    resumed = train(out=tmp_path / "broken", resume=True)
    assert (weights(resumed), scores(resumed)) == (weights(whole), scores(whole))

    env = gym.make_vec(keys.get("env", "V2I/Highway-v0"), 4)
    observations, _ = env.reset(seed=0)
    from_zip = algorithm.load(whole / "model.zip").predict(observations, deterministic=True)[0]
    assert np.abs(from_zip).max() > 1e-4
    np.testing.assert_allclose(v2i_agents.make(whole, env).predict(observations)[0], from_zip, atol=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_run_resumes(tmp_path, how):
    config = tmp_path / "run.toml"
    config.write_text(
        "copies = 8\nsteps = 1600\ncheckpoints = 20\nvalidation_episodes = 2\nsettings.episode_steps = 20"
    )
    out = tmp_path / "killed"
    script = "import signal, v2i_train.cli as cli; signal.signal(signal.SIGINT, signal.default_int_handler); cli.main()"
    process = subprocess.Popen([sys.executable, "-c", script, "train", config, "--out", out], stderr=subprocess.PIPE)
    while process.poll() is None and not (out / "checkpoint.safetensors").exists():
        time.sleep(0.01)
    with pytest.raises(InputError, match="another process is training"):
        train(out=out, resume=True)
    process.send_signal(how)
    assert (b"--resume" in process.communicate()[1]) == (how == signal.SIGINT)
    assert not Run.read(out).finished
    assert weights(train(out=out, resume=True)) == weights(train(config, out=tmp_path / "whole"))


@pytest.mark.slow
def test_a_run_keeps_its_record_and_is_never_overwritten(tmp_path):
    run = train(out=tmp_path / "run", **TINY | {"policy": "mlp", "rollout_steps": 8, "batch_size": 32})
    record, before = json.loads((run / "run.json").read_text()), weights(run)
    assert (record["version"], record["config"]["gamma"], record["config"]["seed"]) == (4, 0, 0)
    assert None not in [*record["config"].values(), *json.loads((run / "policy.json").read_text()).values()]
    assert record["packages"]["gymnasium"] == gym.__version__
    assert len((run / "curve.csv").read_text().splitlines()) == 5
    with pytest.raises(InputError, match="already holds a run"):
        train(out=run, **TINY)
    with pytest.raises(InputError, match="seed=0 against 3"):
        train(out=run, resume=True, seed=3)
    with pytest.raises(InputError, match="not empty"):
        train(out=tmp_path, resume=True, **TINY)
    assert weights(train(out=run, resume=True)) == before
    with pytest.raises(InputError, match="MLP is for 30 slots, not 10"):
        v2i_agents.make(run, gym.make("V2I/Snapshot-v0"))


@pytest.mark.slow
def test_the_offered_weights_are_the_best_on_the_validation_episodes(tmp_path, monkeypatch):
    def spoil_then_train(self, number, *args, train_round=PolicyGradientLearner.train_round):
        if number == 3:
            self.actor.network.weight_head.weight.data *= -3
        train_round(self, number, *args)

    monkeypatch.setattr(PolicyGradientLearner, "train_round", spoil_then_train)
    run = train(out=tmp_path, **TINY)
    env = gym.make("V2I/Highway-v0", episode_steps=20)
    task, agent = env.unwrapped.task, v2i_agents.make(run, env)
    metrics = task.metrics(rollout.seeds(0, "validation", 2))
    own, least = metrics.score(rollout.play(task, metrics, agent.predict).record)
    assert own.sum() / least.sum() == pytest.approx(min(scores(run)))
    assert min(scores(run)) < scores(run)[-1]


@pytest.mark.slow
def test_streams_of_seeds_never_meet():
    drawn = [one for seed in range(4) for stream in rollout.STREAMS for one in rollout.seeds(seed, stream, 500)]
    assert np.diff(sorted(drawn)).min() > 10**6


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    sorted(path for path in CONFIGS.rglob("*-*.toml") if path.parent.name != "sweeps"),
    ids=lambda path: path.stem,
)
def test_the_shipped_configurations_are_named_for_what_they_train(path):
    assert run_name(assemble(path, None, {})).removesuffix("-stock") == re.sub("-(myopic|mf)$", "", path.stem)


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_configuration_reads_however_it_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "run.toml"
    path.write_bytes(newline.join(["# χ", "steps = 1e3", "[settings]", "antennas = 64"]).encode(encoding))
    config = assemble(path, None, {"settings": {"precoder": "mf"}})
    assert (config.steps, config.settings) == (1000, {"reward": "log_latency", "antennas": 64, "precoder": "mf"})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b"stpes = 5", "did you mean 'steps'"),
        (b"version = 5\nnew_key = 1", "format version 5"),
        (b"version = '1'", "whole number"),
        (b"cls = 1", "unknown setting 'cls'"),
        (b"", "has no keys"),
        (b"steps = ", "not valid TOML"),
        (b"\n# caf\xe9", "save it as UTF-8"),
        (b"algo = 'a2c'", "choose from dqn, ppo, recurrent-ppo, sac, td3"),
        (b"algo = 'td3'\npolicy = 'mlp'", "'td3' needs policy='set'"),
        (b"copies = 12", "multiple of shared_traffic"),
        (b"copies = 16\nshared_traffic = 6", "multiple of shared_traffic"),
        (b"shared_traffic = 1", "must be even"),
        (b"policy = 'set'\nwidth = 8\nhyperparameters.policy_kwargs.width = 4", "width=8 conflicts"),
        (b"algo = 'sac'\nentropy = 1\nhyperparameters.ent_coef = 2", "entropy=1.0 conflicts"),
        (b"[ranges]\nantennas = [512, 64]", "ranges.antennas must be two numbers"),
        (b"[ranges]\nantenas = [64, 512]", "did you mean 'antennas'"),
        (b"[ranges]\ncsi_accuracy = [0.5, 2]", "csi_accuracy=2"),
        (b"[choices]\nprecoder = 'mf'", "choices.precoder must be a list"),
        (b"[choices]\nboth = [{precoder = 'fm'}]", "did you mean"),
        (b"algo = 'sac'\n[ranges]\nantennas = [64, 512]", "need algo='ppo'"),
        (b"policy = 'link'\nshared_traffic = 1", "must be even"),
        (b"[settings]\nantennas = -1", "antennas=-1"),
        (b"#" * 2**21, "over the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_configuration_is_named(tmp_path, text, message):
    (tmp_path / "bad.toml").write_bytes(text)
    with pytest.raises(InputError, match=f"bad.toml.*{message}"):
        train(tmp_path / "bad.toml", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.integration
@pytest.mark.parametrize(
    ("name", "keywords", "learns"), [("Snapshot", {}, True), ("Highway", {"gamma": 0}, True), ("Highway", {}, False)]
)
def test_unmodified_sb3_ppo_learns_but_on_highway_only_without_its_default_discount(name, keywords, learns):
    model = PPO("MlpPolicy", f"V2I/{name}-v0", seed=0, **keywords).learn(100_000)
    (row,) = benchmark(f"V2I/{name}-v0", [model])["agents"]
    assert (row["ratio_to_optimal"] < 2) == learns


@pytest.mark.slow
def test_defaults_follow_the_report_period_and_a_key_with_no_effect_is_warned_of():
    config = assemble(None, None, {"env": "V2I/TwinTimescale-v0", "policy": "set", "settings": {"report_period_s": 5}})
    assert (config.rollout_steps, config.gamma) == (50, 0.98)
    with pytest.warns(UserWarning, match="entropy has no effect"):
        assemble(None, None, {"entropy": 5})


@pytest.mark.slow
def test_domain_randomisation_fills_its_ranges_and_the_weights_record_them(tmp_path):
    keys = {
        "ranges": {"antennas": [64, 512], "power_dbm_per_hz": [-20, 10]},
        "choices": {"demand": [{}, {"packet_bits": 256, "rate_bps": 0}]},
    }
    ranges, rng = ranges_of(assemble(None, None, keys)), np.random.default_rng(0)
    drawn = [ranges.draw(rng) for _ in range(3000)]
    antennas = [one["antennas"] for one in drawn]
    assert (min(antennas), np.median(antennas), max(antennas)) == pytest.approx((64, 181, 512), rel=0.05)
    assert np.mean([one["power_dbm_per_hz"] for one in drawn]) == pytest.approx(-5, abs=0.5)
    assert np.mean(["rate_bps" in one for one in drawn]) == pytest.approx(0.5, abs=0.05)

    run = train(out=tmp_path, **TINY | keys)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        v2i_agents.make(run, gym.make("V2I/Snapshot-v0", antennas=512, packet_bits=256, rate_bps=0))
    with pytest.warns(UserWarning, match="other values of antennas, shadowing_db;"):
        v2i_agents.make(run, gym.make("V2I/Highway-v0", antennas=513, power_dbm_per_hz=3, shadowing_db=1))


@pytest.mark.slow
def test_a_zip_needs_no_file_of_its_run_and_goes_on_training(tmp_path, wall):
    (path := tmp_path / "map.csv").write_text(pd.DataFrame(wall).to_csv())
    run = train(out=tmp_path / "run", **TINY | {"settings": {"gain_map": path, "episode_steps": 9}})
    path.unlink()
    env = gym.make("V2I/Highway-v0", gain_map=wall)
    model, (observation, _) = PPO.load(run / "model.zip", env, n_steps=8), env.reset(seed=0)
    before = model.predict(observation, deterministic=True)[0]
    np.testing.assert_allclose(before, v2i_agents.make(run, env).predict(observation)[0], atol=2e-6)
    assert not np.allclose(model.learn(16).predict(observation, deterministic=True)[0], before)


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ["V2I/Corridor-v0", "V2I/Queues-v0"])
def test_the_mlp_serves_every_family_and_the_deep_sets_policies_are_refused(tmp_path, env_id):
    run = train(out=tmp_path / "mlp", env=env_id, policy="mlp", **TINY | {"rollout_steps": 4, "batch_size": 32})
    env = gym.make(env_id)
    observation, _ = env.reset(seed=0)
    from_zip = PPO.load(run / "model.zip").predict(observation, deterministic=True)[0]
    np.testing.assert_allclose(v2i_agents.make(run, env).predict(observation)[0], from_zip, atol=2e-6)
    with pytest.raises(InputError, match="they are for"):
        v2i_agents.make(run, gym.make("V2I/Highway-v0"))
    with pytest.raises(InputError, match="algo='sac' cannot learn"):
        train(out=tmp_path / "sac", env=env_id, algo="sac")


@pytest.mark.slow
@pytest.mark.parametrize(("group", "copies"), [(256, 256), (6, 132)])
def test_the_default_parallel_environments_are_whole_groups(group, copies):
    assert assemble(None, None, {"shared_traffic": group}).copies == copies


@pytest.mark.slow
@pytest.mark.parametrize("episode_steps", [200, 100_000])
def test_training_covers_the_whole_of_a_trace(tmp_path, monkeypatch, episode_steps):
    rows = "".join(f"{time},0,{7 * time}\n" for time in range(31))
    (tmp_path / "car.csv").write_text(f"time_s,id,position_m\n{rows}")
    met, seen = [], EnvPool._observe

    def watched(self, task, simulator):
        met.extend(task.observations.read(simulator.observation).position_m[:, 0])
        return seen(self, task, simulator)

    monkeypatch.setattr(EnvPool, "_observe", watched)
    settings = {"trace": str(tmp_path / "car.csv"), "trace_start_m": 0, "episode_steps": episode_steps}
    train(out=tmp_path / "run", **TINY | {"copies": 256, "steps": 256 * 60, "checkpoints": 1, "settings": settings})
    assert np.histogram(met, np.arange(0, 201, 20))[0].all()


@pytest.mark.slow
def test_weights_claim_only_the_choices_that_they_met(tmp_path):
    run = train(out=tmp_path / "run", choices={"antennas": [40, 64]}, **TINY)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        v2i_agents.make(run, gym.make("V2I/Highway-v0", antennas=64))
    with pytest.warns(UserWarning, match="other values of antennas"):
        v2i_agents.make(run, gym.make("V2I/Highway-v0"))
    with pytest.raises(InputError, match=r"'antennas': 8} were refused"):
        train(out=tmp_path / "never", choices={"antennas": [8, 300]}, **TINY)


@pytest.mark.slow
def test_a_model_informed_zip_refuses_physics_that_it_is_not_told(tmp_path, wall):
    run = train(out=tmp_path, ranges={"antennas": [40, 300]}, **TINY)
    model = PPO.load(run / "model.zip")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        v2i_agents.make(model, gym.make("V2I/Highway-v0", density_per_m=0.1))
    for name, value in {"antennas": 40, "gain_map": wall}.items():
        for source in model, run / "model.zip":
            with pytest.raises(InputError, match=f"other values of .*{name}"):
                v2i_agents.make(source, gym.make("V2I/Highway-v0", **{name: value}))


@pytest.mark.slow
def test_runs_on_a_file_that_changed_between_them_are_not_pooled(tmp_path):
    settings = {"gain_map": str(tmp_path / "map.csv"), "episode_steps": 5}
    for seed, gain_db in enumerate((-90, -95)):
        (tmp_path / "map.csv").write_text(f"position_m,gain_db\n0,{gain_db}\n200,-80\n")
        train(out=tmp_path / "runs" / str(seed), seed=seed, **TINY | {"settings": settings})
    with pytest.raises(InputError, match="differ in more than their seed"):
        benchmark("V2I/Highway-v0", {"both": tmp_path / "runs"}, episodes=1, settings=settings)
