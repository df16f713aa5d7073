"""The suite, its aggregates, and the shipped stock baselines."""

import csv
import importlib.util
import json
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import safetensors.torch
from click.testing import CliRunner
from scipy import stats

import v2i_agents
from v2i_agents.learnt.recipes import SHIPPED
from v2i_gym import InputError
from v2i_gym.settings.presets import PRESETS
from v2i_train import benchmark, suite, train
from v2i_train.cli import main
from v2i_train.evaluation import scores
from v2i_train.evaluation.suite import aggregates
from v2i_train.evaluation.suite.methods import chosen_tasks, expanded
from v2i_train.evaluation.suite.protocol import TASKS
from v2i_train.training import assemble
from v2i_train.training.folder import Run

pytestmark = pytest.mark.filterwarnings("ignore:too few of the")
ROOT = Path(__file__).parents[2]
SNAPSHOT, PACKETS, QUEUES = "V2I/Snapshot-v0", "V2I/Packets-v0", "V2I/Queues-v0"
TWO = [SNAPSHOT, PACKETS]


def by_method(result):
    return {row["method"]: row for row in result["methods"]}


def test_the_aggregates_weigh_each_task_alike():
    rng = np.random.default_rng(0)
    by_task = [rng.random(seeds) for seeds in (1, 2, 3)]
    repeated = np.concatenate([one.repeat(12 // len(one)) for one in by_task])
    assert aggregates.iqm(*aggregates.pooled(by_task)) == pytest.approx(stats.trim_mean(repeated, 0.25))
    assert aggregates.mean(*aggregates.pooled(by_task)) == pytest.approx(np.mean([one.mean() for one in by_task]))


@pytest.mark.slow
@pytest.mark.parametrize(("tasks", "seed_spread", "episode_spread"), [(1, 0.1, 0.01), (6, 0.1, 0.01), (6, 0.001, 0.2)])
def test_the_aggregates_intervals_cover_with_three_seeds_and_shared_traffic(
    monkeypatch, tasks, seed_spread, episode_spread
):
    monkeypatch.setattr(aggregates, "RESAMPLES", 300)
    rng, covered = np.random.default_rng(0), np.zeros(2)
    for trial in range(200):
        least = rng.uniform(1, 3, 60)
        shared = 2 + rng.normal(0, seed_spread, (3, 1)) + rng.normal(0, episode_spread, 60)
        by_task = [(least * (shared + rng.normal(0, 0.01, (3, 60))), least) for _ in range(tasks)]
        covered += [low < 0.5 < high for low, high in aggregates.intervals(by_task, trial).values()]
    assert np.all((covered > 0.9 * 200) & (covered < 0.99 * 200))


@pytest.mark.slow
def test_a_second_task_with_the_same_traffic_and_scores_narrows_no_interval():
    # Equal power reads no position, so it plays StaleReports exactly as it plays Highway.
    one, two = (suite({}, tasks, 8) for tasks in (["V2I/Highway-v0"], ["V2I/Highway-v0", "V2I/StaleReports-v0"]))
    alone, together = (by_method(result)["standard heuristic"]["mean_interval"] for result in (one, two))
    assert together == pytest.approx(alone)


def test_the_interval_over_seeds_alone_is_students():
    ratios = np.array([1.5, 1.62, 1.55])
    expected = stats.t.interval(0.95, 2, ratios.mean(), stats.sem(ratios))
    assert scores.interval(np.outer(ratios, np.ones(40)), np.ones(40), 0) == pytest.approx(expected, abs=2e-3)
    paired = scores.interval(np.ones((1, 40)), np.ones(40), 0, rival=np.outer(ratios, np.ones(40)))
    assert paired == pytest.approx([1 - expected[1], 1 - expected[0]], abs=2e-3)
    assert scores.interval(np.outer([1.01, 1.3], np.ones(40)), np.ones(40), 0, lowest=1)[0] == 1


@pytest.mark.slow
def test_the_report_says_what_its_intervals_cannot_cover(tmp_path):
    suite({"mine": lambda obs: np.zeros(10)}, [SNAPSHOT], 3, tmp_path)
    table = (tmp_path / "table.md").read_text("utf-8")
    assert "mine has only one agent on some task" in table


@pytest.mark.slow
def test_the_scores_are_the_benchmarks_and_stock_ppo_under_another_name_differs_by_nothing(tmp_path):
    label = r"=<b>_50%|a&b$\x{$"
    result = suite({label: "sb3-ppo"}, TWO, 10, tmp_path)
    rows = by_method(result)
    assert (result["version"], result["tasks"], result["published_protocol"]) == (1, TWO, False)
    assert [row["iqm"] for row in result["methods"]] == sorted((row["iqm"] for row in rows.values()), reverse=True)
    (alone,) = benchmark(PACKETS, "sb3-ppo", episodes=10)["agents"]
    assert rows[label]["scores"][1] == pytest.approx([1 / member["ratio_to_optimal"] for member in alone["members"]])
    assert rows[label]["differences"] == [{"difference": 0, "interval": [0, 0]}] * 2
    assert rows["best heuristic"]["differences"][1]["difference"] == pytest.approx(1 - alone["score"], abs=1e-5)
    worse = rows["standard heuristic"]["differences"][1]
    assert 0 < worse["interval"][0] < worse["difference"] < worse["interval"][1]

    assert by_method(json.loads((tmp_path / "results.json").read_text())) == rows
    assert r"=\<b\>\_50%\|a\&b\$" in (tmp_path / "table.md").read_text("utf-8")
    assert r"=\textless{}b\textgreater{}\_50\%" in (tmp_path / "table.tex").read_text("utf-8")
    assert "<b>_50" not in (tmp_path / "report.html").read_text("utf-8")
    assert f"'{label}" in {row["agent"] for row in csv.DictReader((tmp_path / "episodes.csv").read_text().splitlines())}
    assert (tmp_path / "performance_profile.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_a_folder_of_runs_says_its_tasks(tmp_path):
    for name, env, seed in ("a/0", PACKETS, 0), ("a/1", PACKETS, 1), ("b", SNAPSHOT, 0):
        train(out=tmp_path / "mine" / name, env=env, seed=seed, steps=8, copies=8, validation_episodes=1)
    words = ["suite", "--method", f"mine={tmp_path / 'mine'}", "--episodes=2", "--out", str(tmp_path)]
    done = CliRunner().invoke(main, words)
    assert (done.exit_code, "Paired differences from sb3-ppo" in done.output) == (0, True)
    result = json.loads((tmp_path / "results.json").read_text())
    assert (result["tasks"], [*map(len, by_method(result)["mine"]["scores"])]) == (TWO, [1, 2])


@pytest.mark.slow
def test_a_method_that_fails_on_one_task_keeps_the_others_and_gets_no_aggregate(tmp_path):
    methods = {"fails": lambda obs: np.zeros(10), "short": {SNAPSHOT: "oracle"}}
    with pytest.warns(UserWarning, match="fails failed on V2I/Packets"), pytest.warns(match="short has no agent"):
        rows = by_method(suite(methods, TWO, 2, tmp_path))
    for label in methods:
        assert ([*map(len, rows[label]["scores"])], rows[label]["iqm"], rows[label]["mean"]) == ([1, 0], None, None)
    assert rows["best heuristic"]["iqm"] == pytest.approx(1)
    assert "| missing | missing |" in (tmp_path / "table.md").read_text("utf-8")


@pytest.mark.slow
def test_ctrl_c_keeps_the_finished_tasks(tmp_path):
    def interrupted(obs):
        raise KeyboardInterrupt

    methods = {"mine": {SNAPSHOT: "fractional", PACKETS: interrupted}}
    with pytest.warns(UserWarning, match="keeps 1 finished"):
        assert suite(methods, episodes=2)["tasks"] == [SNAPSHOT]
    with pytest.warns(UserWarning, match="keeps 1 finished"), pytest.raises(KeyboardInterrupt):
        suite(methods, episodes=2, out=tmp_path)
    assert "stopped before V2I/Packets-v0" in (tmp_path / "table.md").read_text("utf-8")


@pytest.mark.slow
def test_a_task_without_a_normalised_score_is_left_out_of_every_aggregate(monkeypatch):
    monkeypatch.setattr("v2i_gym.solvers.queues.least_losses", lambda *_: 0)
    result = suite({}, [SNAPSHOT, QUEUES], 2)
    assert (result["aggregated_tasks"], "Queues-v0 is left out" in result["notes"][0]) == ([SNAPSHOT], True)
    assert all(row["mean"] == pytest.approx(np.mean(row["scores"][0])) for row in result["methods"])


@pytest.mark.slow
def test_without_the_extra_rl_stock_ppo_is_left_out_with_a_note(monkeypatch, tmp_path):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None if name == "torch" else find(name))
    with pytest.warns(UserWarning, match="sb3-ppo is left out"):
        assert list(by_method(suite(None, [SNAPSHOT], 2, tmp_path))) == ["best heuristic", "standard heuristic"]
    assert "sb3-ppo is left out" in (tmp_path / "table.md").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((["runs/mine"],), "give a mapping"),
        (({"sb3-ppo": "equal"},), "another label"),
        (({"mine": "runs/nowhere"},), "method mine: runs/nowhere: no such"),
        (({"mine": "orakle"},), "did you mean 'oracle'"),
        (({"mine": {"Hihgway": "equal"}},), "did you mean 'V2I/Highway-v0'"),
        (({"a": "a3", "b": "triage"},), "no task in common"),
        (({"mine": {SNAPSHOT: "a3"}},), "mine cannot play V2I/Snapshot-v0: unknown agent"),
        (({}, [SNAPSHOT, SNAPSHOT]), "only once"),
        (({}, [SNAPSHOT], 0), "episodes=0"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        suite(*arguments)


@pytest.mark.slow
def test_one_agent_under_two_names_has_no_spread_from_its_seeds():
    own = np.random.default_rng(0).uniform(1, 5, (3, 20))
    assert scores.interval(own, np.ones(20), 0, rival=own.copy()) == [0, 0]


@pytest.mark.slow
@pytest.mark.parametrize(("env_id", "algo"), [*((env_id, "ppo") for env_id in PRESETS), ("V2I/Handover-v0", "dqn")])
def test_a_stock_baseline_is_three_seeds_of_its_file_and_acts_as_sb3_does(env_id, algo):
    import stable_baselines3

    name = f"{env_id[4:-3].lower()}-{algo}"
    for seed in range(3):
        run = Run.read(SHIPPED / "stock" / name / f"seed{seed}")
        assert run.finished
        assert run.config == assemble(ROOT / f"configs/stock/{name}.toml", None, {"seed": seed})
    env, envs = gym.make(env_id), gym.make_vec(env_id, 16)
    policy = getattr(stable_baselines3, algo.upper())("MlpPolicy", env).policy
    layers = [*policy.q_net.q_net] if algo == "dqn" else [*policy.mlp_extractor.policy_net, policy.action_net]
    for key, tensor in safetensors.torch.load_file(SHIPPED / "stock" / name / "seed0/policy.safetensors").items():
        index, part = key.split(".")
        getattr(layers[int(index)], part).data = tensor
    observations, _ = envs.reset(seed=0)
    expected = policy.predict(observations, deterministic=True)[0]
    assert v2i_agents.make(f"sb3-{algo}", env).predict(observations)[0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_stock_ppo_warns_outside_its_settings_and_the_protocol_has_every_task():
    with pytest.warns(UserWarning, match="'highway-ppo' were trained on V2I/Highway-v0 with other values of antennas"):
        v2i_agents.make("sb3-ppo", gym.make("V2I/Highway-v0", antennas=128))
    assert set(TASKS) == set(PRESETS)


@pytest.mark.integration
def test_the_example_reaches_its_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["suite.py", "20000"])
    found = runpy.run_path(str(ROOT / "examples/suite.py"))
    assert np.shape(by_method(found["result"])["mine"]["scores"]) == (3, 2)
    assert [row["method"] for row in found["result"]["methods"]][:2] == ["best heuristic", "sb3-ppo"]
    assert (tmp_path / "results/suite/report.html").exists()


@pytest.mark.integration
def test_the_rliable_recipe_installs_runs_and_gives_our_iqm(tmp_path, monkeypatch):
    page = (ROOT / "docs/benchmark.md").read_text("utf-8")
    (install,) = re.findall(r"^pip (install rliable.*)", page, re.MULTILINE)
    recipe = (ROOT / "examples/rliable_scores.py").read_text("utf-8")
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    python = tmp_path / "venv/bin/python"
    subprocess.run([python, "-m", "pip", *shlex.split(install)], check=True)

    # Nine entries do not divide by four, Queues has no score, and one method has no aggregate.
    monkeypatch.setattr("v2i_gym.solvers.queues.least_losses", lambda *_: 0)
    with pytest.warns(UserWarning, match="short has no agent"):
        result = suite({"short": {SNAPSHOT: "oracle"}}, [*TWO, QUEUES, "V2I/Highway-v0"], 3, tmp_path / "results/suite")
    recipe += "print(json.dumps({method: value[0] for method, value in estimates.items()}))"
    theirs = json.loads(subprocess.check_output([python, "-c", recipe], cwd=tmp_path).splitlines()[-1])
    assert theirs == pytest.approx({row["method"]: row["iqm"] for row in result["methods"] if row["method"] != "short"})


SCHEDULING = "V2I/Scheduling-v0"


@pytest.mark.parametrize(
    ("methods", "tasks", "expected"),
    [
        ({}, None, list(TASKS)),
        ({"mine": "random"}, None, list(TASKS)),
        ({"mine": lambda obs: 0}, None, list(TASKS)),
        ({"mine": "sus"}, None, [SCHEDULING, "V2I/JointScheduling-v0"]),
        ({"a": "oracle", "b": {SCHEDULING: "edf", SNAPSHOT: "equal"}}, None, [SNAPSHOT, SCHEDULING]),
        ({"mine": "random"}, "all", list(TASKS)),
        ({}, ["all"], list(TASKS)),
    ],
)
def test_the_default_is_every_task_that_all_methods_play(methods, tasks, expected):
    assert chosen_tasks(tasks, expanded(methods)[0]) == expected


@pytest.mark.slow
def test_schedulings_normalised_score_is_one_over_its_ratio_and_every_table_says_who_has_the_table(tmp_path):
    result = suite({"mine": "edf"}, [SCHEDULING], episodes=3, out=tmp_path)
    ratio = next(row["ratio_to_optimal"] for row in result["benchmarks"][0]["agents"] if row["agent"] == "mine")
    assert by_method(result)["mine"]["iqm"] == pytest.approx(1 / ratio)
    for name in ("table.md", "table.tex", "report.html"):
        assert "error table" in (tmp_path / name).read_text("utf-8")


@pytest.mark.slow
def test_scheduling_without_a_ratio_is_left_out_with_a_note(monkeypatch):
    monkeypatch.setattr("v2i_gym.tasks.scheduling.metrics.LEAST_RESOLVED_LOSS_RATE", 1)
    result = suite({}, [SNAPSHOT, SCHEDULING], 2)
    assert (result["aggregated_tasks"], "Scheduling-v0 is left out" in result["notes"][0]) == ([SNAPSHOT], True)
