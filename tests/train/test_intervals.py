"""The intervals of scores that a few episodes decide: how they are widened, and when there is none."""

import json
import re
import warnings

import numpy as np
import pytest
from scipy import stats

from v2i_gym.tasks.queues.metrics import LossMetrics
from v2i_train import benchmark, suite
from v2i_train.evaluation import scores
from v2i_train.evaluation.suite import aggregates

QUEUES = "V2I/Queues-v0"
SHORT = {"episode_steps": 50}


def intervals(result):
    rows = result["agents"] + result["differences"]
    return [ends for row in rows for key, ends in row.items() if key.endswith("interval")]


def with_losses(monkeypatch, *losses):
    """A benchmark whose agents lose these many of each episode's 100 packets, beside a bound of 1."""
    episodes, labels = len(losses[0]), ["equal", "triage"][: len(losses)]
    packets, ordered, seen = np.full(episodes, 100), iter(losses), {}
    real_score = LossMetrics.score

    def score(self, record):
        if record["reward"].shape[0] != episodes:
            return real_score(self, record)
        key = record["reward"].tobytes()
        if key not in seen:
            seen[key] = np.array(next(ordered))
        return seen[key], packets

    def prepare(self, progress):
        self._bound, self._counted = np.ones(episodes, int), packets

    monkeypatch.setattr(LossMetrics, "score", score)
    monkeypatch.setattr(LossMetrics, "prepare", prepare)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = benchmark(QUEUES, labels, episodes=episodes, settings=SHORT)
    return result, [str(one.message) for one in caught]


@pytest.mark.slow
def test_episodes_without_a_loss_give_no_interval_and_a_warning_that_the_notes_repeat(tmp_path):
    light = {"density_per_m": 0.01}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = benchmark(QUEUES, ["triage", "mlwdf"], episodes=10, settings=light, out=tmp_path)
    assert [row["loss_rate"] for row in result["agents"]] == [0, 0]
    assert intervals(result) == [None] * 11
    (message,) = (str(one.message) for one in caught)
    assert re.search(r"too few of the 10 episodes.*a lost packet.*0 for triage, 0 for mlwdf", message)
    assert message in (tmp_path / "table.md").read_text("utf-8")
    assert "There is no interval for triage, mlwdf: it is the same" in (tmp_path / "table.tex").read_text("utf-8")
    (stored,) = json.loads((tmp_path / "results.json").read_text())["benchmarks"]
    assert stored["agents"][0]["too_few_episodes"]["a lost packet"] == 0


def test_agents_that_agree_in_every_episode_get_no_interval_of_zero_width():
    with pytest.warns(UserWarning, match="too few of the 10 episodes"):
        result = benchmark(QUEUES, {"a": "equal", "b": "equal"}, episodes=10, settings=SHORT | {"density_per_m": 0.12})
    assert result["differences"][0]["interval"] is None
    assert "may be chance" in result["differences"][0]["no_interval_reason"]
    assert all(row["interval"][0] < row["loss_rate"] < row["interval"][1] for row in result["agents"])
    assert all(ends is None or ends[0] < ends[1] for ends in intervals(result))


def test_the_advice_goes_by_the_effective_episodes_and_not_by_those_with_a_loss(monkeypatch):
    result, (message,) = with_losses(monkeypatch, [100] + [2, 3] * 20)
    assert result["agents"][0]["too_few_episodes"] == {"a lost packet": 1}
    assert "the effective number of episodes is 1 for equal" in message
    assert with_losses(monkeypatch, [5] * 10 + [1] * 10)[1] == []


def test_a_difference_that_three_episodes_hold_is_a_tie(monkeypatch):
    result, _ = with_losses(monkeypatch, [5] * 30, [5] * 26 + [4] * 3 + [2])
    low, high = result["differences"][0]["interval"]
    assert low < 0 < high


@pytest.mark.parametrize(
    ("numerators", "denominators", "expected"),
    [
        ([1, 3] * 20, [1] * 40, 40),
        ([2] * 40, [1] * 40, 40),
        ([1e6] + [1] * 399, [1] * 400, 1),  # One episode holds the variance.
        ([2e6] * 3 + [1, 3] * 20, [1e6] * 3 + [1] * 40, 3),  # Three hold the total, and so have no residual.
    ],
)
def test_the_effective_number_of_episodes(numerators, denominators, expected):
    assert scores.effective_episodes(np.array(numerators), np.array(denominators)) == pytest.approx(expected, rel=0.01)


def uneven_roads(rng, episodes):
    """An agent's costs (1, episodes) and the optimum's, on roads of which a few hold the totals. The ratio is 2."""
    least = rng.lognormal(0, 1.5, episodes)
    scale = np.exp(1.5**2 * 3 / 8)  # It gives the regret the same mean as `least`.
    regret = np.sqrt(least) * rng.exponential(scale, episodes)
    return (least + regret)[None], least


@pytest.mark.slow
def test_the_intervals_cover_where_a_few_roads_hold_the_totals(monkeypatch):
    for module in (scores, aggregates):
        monkeypatch.setattr(module, "RESAMPLES", 300)
    rng, covered = np.random.default_rng(0), np.zeros(3)
    for trial in range(200):
        costs, least = uneven_roads(rng, 20)
        intervals = [
            scores.interval(costs, least, trial, lowest=1),
            scores.interval(costs, least, trial, rival=least[None]),
            aggregates.intervals([(costs, least)], trial)["mean_interval"],
        ]
        covered += [low < truth < high for (low, high), truth in zip(intervals, (2, 1, 0.5), strict=True)]
    assert np.all(covered / 200 >= 0.9), covered


@pytest.mark.slow
def test_the_interval_of_sus_with_five_vehicles_holds_its_long_run_score():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (row,) = benchmark("V2I/Scheduling-v0", "sus", episodes=100, settings={"vehicles": 5})["agents"]
    low, high = row["interval"]
    assert 1 <= low < 3.08 < high  # That is the score of 2,500 roads.
    assert row["effective_episodes"] < 5


@pytest.mark.slow
def test_too_few_episodes_for_a_task_give_no_interval_and_the_suite_no_verdict(tmp_path):
    result = suite({}, ["V2I/TwinTimescale-v0"], 3, tmp_path)
    assert not any(intervals(result["benchmarks"][0]))
    assert not any(row["iqm_interval"] or row["mean_interval"] for row in result["methods"])
    table = (tmp_path / "table.md").read_text("utf-8")
    assert "| TwinTimescale | undecided |" in table
    assert "and 3 are likely to lack them; run at least" in table


def test_a_ratio_to_the_bound_that_every_episode_shares_has_no_interval(monkeypatch):
    (row,) = with_losses(monkeypatch, [3] * 20)[0]["agents"]
    assert (row["ratio_to_bound"], row["ratio_to_bound_interval"]) == (3, None)
    assert row["interval"][0] < 0.03 < row["interval"][1]


@pytest.mark.parametrize("events", [1, 7, 40])
def test_single_events_get_the_exact_poisson_interval(events):
    counts = (np.arange(1000) < events)[None].astype(int)
    exact = stats.chi2.ppf([0.025, 0.975], [2 * events, 2 * events + 2]) / 2
    assert scores.gamma_interval(counts, np.full(1000, 50)) == pytest.approx(exact / 50_000)


def test_the_loss_of_every_packet_has_an_interval_that_ends_at_one():
    packets = np.array([30, 50, 40])
    low, high = scores.gamma_interval(packets[None], packets, highest_rate=1)
    assert 0.5 < low < high == 1


@pytest.mark.slow
@pytest.mark.parametrize(("episodes", "trainings"), [(60, 1), (200, 1), (2000, 8), (2000, 3)])
def test_the_gamma_interval_covers_the_rate_of_bursts(episodes, trainings):
    rng, covered = np.random.default_rng(0), 0
    for _ in range(400):
        # A negative binomial count with a mean of 4, which is 0 in two episodes of three.
        crowding, skill = rng.gamma(0.12, 4 / 0.12, episodes), rng.normal(1, 0.3 * (trainings > 1), (trainings, 1))
        low, high = scores.gamma_interval(rng.poisson(crowding * skill.clip(0)), np.full(episodes, 400))
        covered += low < 0.01 < high
    assert 0.91 < covered / 400 < 0.995
