import csv
import json
import re
from html.parser import HTMLParser

import gymnasium as gym
import numpy as np
import pytest

from v2i_gym import InputError
from v2i_train import benchmark, train
from v2i_train.evaluation import scores


def tilted(observation):
    return np.r_[-2.5 * observation[4], np.zeros(29)]


@pytest.mark.slow
def test_the_figures_are_those_of_a_plain_loop(tmp_path):
    settings = {"density_per_m": 0.012, "episode_steps": 120, "report_period_s": 6, "rate_bps": 3e6}
    (row,) = benchmark("V2I/Highway-v0", [tilted], episodes=25, settings=settings, out=tmp_path)["agents"]
    env, steps = gym.make("V2I/Highway-v0", **settings), []
    for episode in csv.DictReader((tmp_path / "episodes.csv").read_text().splitlines()):
        observation, _ = env.reset(seed=int(episode["episode_seed"]))
        for _ in range(120):
            observation, *_, info = env.step(tilted(observation))
            steps.append(
                [info["max_latency_s"], info["optimal_latency_s"], info["density_per_m"], info["present"].any()]
            )
    latency, optimal, density, occupied = np.array(steps).T
    occupied = occupied > 0
    counted = occupied & (optimal <= 1e-3)
    capped = np.minimum(latency, 1e-3)[counted]
    deadline = 0.05 * np.sqrt(9 / 16 / np.pi) * 299_792_458 / (2e9 * 80 / 3.6 * np.exp(-density / 0.15))
    expected = {
        "ratio_to_optimal": capped.mean() / optimal[counted].mean(),
        "mean_latency_s": capped.mean(),
        "outage_rate": np.isinf(latency[occupied]).mean(),
        "missed_deadline_rate": (latency > deadline)[occupied].mean(),
        "empty_steps": (~occupied).sum(),
        "infeasible_steps": np.isinf(optimal).sum(),
        "median_latency_s": np.sort(latency[occupied])[(occupied.sum() - 1) // 2],
    }
    assert all(expected.values())
    assert {key: row[key] for key in expected} == pytest.approx(expected, rel=1e-9)
    assert row["worst_latency_s"] is None
    assert row["interval"][0] < row["ratio_to_optimal"] < row["interval"][1]


@pytest.mark.slow
@pytest.mark.parametrize("trainings", [1, 12])
def test_the_interval_covers_the_truth_about_as_often_as_it_says(trainings, monkeypatch):
    monkeypatch.setattr(scores, "RESAMPLES", 300)
    rng, covered = np.random.default_rng(0), 0
    for trial in range(200):
        least = rng.uniform(1, 3, 60)
        skill = rng.normal(0, 0.1 * (trainings > 1), (trainings, 1))
        low, high = scores.interval(least * (2 + skill + rng.normal(0, 0.2, 60)), least, trial)
        covered += low < 2 < high
    assert 0.88 < covered / 200 < 0.99


def test_a_paired_interval_sees_through_what_the_episodes_share():
    least = np.ones(50)
    own = np.random.default_rng(0).uniform(1, 5, (1, 50))
    assert scores.interval(own, least, 0, rival=own + 0.01) == pytest.approx([-0.01, -0.01])


def test_one_seed_gives_one_result_and_longer_benchmarks_start_alike():
    short, long = (benchmark("V2I/Snapshot-v0", ["equal"], episodes=count)["episode_rows"] for count in (2, 4))
    assert short == long[:2]
    assert short != benchmark("V2I/Snapshot-v0", ["equal"], episodes=2, seed=1)["episode_rows"]


def test_priced_tasks_rank_by_cost_against_hindsight():
    result = benchmark("V2I/TwinTimescale-v0", ["equal", "oracle"], episodes=3)
    assert [row["agent"] for row in result["agents"]] == ["oracle", "equal"]
    for row in result["agents"]:
        assert row["ratio_to_optimal"] == pytest.approx(row["mean_cost"] / result["hindsight"]["mean_cost"])


@pytest.mark.slow
def test_training_seeds_are_pooled(tmp_path):
    keys = {"copies": 8, "steps": 80, "checkpoints": 2, "validation_episodes": 1}
    runs = [train(out=tmp_path / "runs" / str(seed), seed=seed, **keys) for seed in range(2)]
    (pooled,) = benchmark("V2I/Highway-v0", [tmp_path / "runs"], episodes=3, out=tmp_path)["agents"]
    listed = {row["agent"]: row["ratio_to_optimal"] for row in benchmark("V2I/Highway-v0", runs, episodes=3)["agents"]}
    assert [member["ratio_to_optimal"] for member in pooled["members"]] == [listed[str(run)] for run in runs]
    assert pooled["ratio_to_optimal"] == listed[f"{runs[0]} and 1 more"] == pytest.approx(np.mean([*listed.values()]))
    assert (tmp_path / "report.html").read_text("utf-8").count("data:image/svg+xml") == 3

    train(out=tmp_path / "runs" / "narrow", width=4, **keys)
    assert sorted(
        len(row["members"]) for row in benchmark("V2I/Highway-v0", [tmp_path / "runs"], episodes=2)["agents"]
    ) == [1, 2]
    with pytest.raises(InputError, match="differ in more than their seed"):
        benchmark("V2I/Highway-v0", {"mine": tmp_path / "runs"})


@pytest.mark.slow
def test_names_stay_text_in_every_file(tmp_path):
    name = r"=<b>_50%|a&b$\x{$"
    benchmark("V2I/Snapshot-v0", {name: "equal", "_oracle": "oracle"}, episodes=2, out=tmp_path)
    assert json.loads((tmp_path / "results.json").read_text())["benchmarks"][0]["agents"][1]["agent"] == name
    rows = list(csv.DictReader((tmp_path / "episodes.csv").read_text().splitlines()))
    assert [row["agent"] for row in rows] == [f"'{name}"] * 2 + ["_oracle"] * 2
    assert (
        r"=\textless{}b\textgreater{}\_50\%\textbar{}a\&b\$\textbackslash{}x\{\$ &"
        in (tmp_path / "table.tex").read_text()
    )
    lines = [line for line in (tmp_path / "table.md").read_text("utf-8").splitlines() if line.startswith("|")]
    assert {len(re.findall(r"(?<!\\)\|", line)) for line in lines} == {14}

    texts, links, page = [], [], HTMLParser()
    page.handle_data = texts.append
    page.handle_starttag = lambda tag, attributes: links.extend(
        value for key, value in attributes if key in ("src", "href")
    )
    page.feed((tmp_path / "report.html").read_text("utf-8"))
    assert name in texts
    assert [link[:5] for link in links] == ["data:"] * 2


@pytest.mark.slow
@pytest.mark.parametrize(("settings", "episodes"), [({"density_per_m": 0}, 3), ({}, 1)])
def test_what_cannot_be_measured_is_not_made_up(tmp_path, settings, episodes):
    (row,) = benchmark("V2I/Snapshot-v0", ["equal"], episodes=episodes, settings=settings, out=tmp_path)["agents"]
    assert row["interval"] is None
    assert (row["ratio_to_optimal"] is None) == bool(settings)
    assert "n/a" in (tmp_path / "table.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"agents": []}, "at least one"),
        ({"agents": ["equal", "equal"]}, "listed twice"),
        ({"agents": [dict]}, "is a class"),
        ({"env_id": gym.make("V2I/Highway-v0")}, "is no task id"),
        ({"agents": [3]}, "is no agent"),
        ({"agents": [lambda observation: [0, 0]]}, r"agent <lambda>.*shape \(2,\)"),
        ({"agents": {"mine": lambda observation: np.full(30, np.nan)}}, "NaN"),
        ({"episodes": 0}, "episodes=0"),
        ({"episodes": 10**11}, "would need about"),
        ({"env_id": "V2I/highway"}, "did you mean 'V2I/Highway-v0'"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises(InputError, match=message):
        benchmark(**{"env_id": "V2I/Highway-v0", "agents": ["equal"]} | keywords)


def test_one_number_for_the_whole_observation_is_not_silently_taken_for_a_vehicles():
    with pytest.raises(InputError, match=r"shape \(1,\).*per_vehicle = True"):
        benchmark("V2I/Highway-v0", [lambda observation: [0]], episodes=1, settings={"episode_steps": 2})


def test_an_agent_that_starves_its_own_bandwidth_is_not_excused():
    def miser(observation):
        return np.r_[np.zeros(30), -2]

    (row,) = benchmark("V2I/TwinTimescale-v0", miser, episodes=4, settings={"density_per_m": 0.1})["agents"]
    assert row["infeasible_steps"] > 0
    assert row["mean_latency_s"] == pytest.approx(1e-3)


def test_steps_on_which_the_cap_hides_the_difference_give_no_ratio(tmp_path):
    with pytest.warns(UserWarning, match="raise latency_cap_s"):
        result = benchmark("V2I/Snapshot-v0", "equal", episodes=2, settings={"latency_cap_s": 1e-6}, out=tmp_path)
    assert (result["agents"][0]["ratio_to_optimal"], result["agents"][0]["optimum_past_cap_steps"]) == (None, 400)
    assert "On 400 steps" in (tmp_path / "table.md").read_text("utf-8")


def test_one_window_of_a_trace_gives_no_interval():
    settings = {"trace": "stop-and-go", "trace_start_m": 200}
    short, long = (
        benchmark("V2I/Highway-v0", "equal", episodes=4, settings=settings | {"trace_range_s": [480, end_s]})["agents"][
            0
        ]
        for end_s in (500, 550)
    )
    assert short["interval"] is None
    assert long["interval"][0] < long["interval"][1]


@pytest.mark.slow
def test_runs_pool_whatever_the_order_of_their_settings_but_never_with_themselves(tmp_path):
    keys = {"copies": 8, "steps": 16, "checkpoints": 1, "validation_episodes": 1}
    settings = [("episode_steps", 5), ("density_per_m", 0.1)]
    runs = [
        train(out=tmp_path / str(seed), seed=seed, settings=dict(settings[::order]), **keys)
        for seed, order in enumerate((1, -1))
    ]
    assert len(benchmark("V2I/Highway-v0", tmp_path, episodes=2)["agents"]) == 1
    assert len(benchmark("V2I/Highway-v0", [runs[0], f"{runs[0]}/"], episodes=2)["agents"]) == 2
    with pytest.raises(InputError, match="same seed"):
        benchmark("V2I/Highway-v0", {"twice": [runs[0]] * 2})
