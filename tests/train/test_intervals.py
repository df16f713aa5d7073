"""The intervals of rates of rare events, and the warning that comes with too few of them."""

import json
import re
import warnings

import numpy as np
import pytest
from scipy import stats

from v2i_gym.tasks.queues.metrics import LossMetrics
from v2i_train import benchmark
from v2i_train.benchmarking import scores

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
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = benchmark(QUEUES, ["triage", "mlwdf"], episodes=6, settings={"density_per_m": 0.02}, out=tmp_path)
    assert [row["loss_rate"] for row in result["agents"]] == [0, 0]
    assert intervals(result) == [None] * 11
    (message,) = (str(one.message) for one in caught)
    assert re.search(r"too few of the 6 episodes have a lost packet \(0 for every agent\).*at least 180 ep", message)
    assert message in (tmp_path / "table.md").read_text("utf-8")
    (stored,) = json.loads((tmp_path / "results.json").read_text())["benchmarks"]
    assert stored["agents"][0]["too_few_episodes"]["a lost packet"] == 0


def test_agents_that_agree_in_every_episode_get_no_interval_of_zero_width():
    with pytest.warns(UserWarning, match="too few of the 4 episodes"):
        result = benchmark(QUEUES, {"a": "equal", "b": "equal"}, episodes=4, settings=SHORT | {"density_per_m": 0.12})
    assert result["differences"][0]["interval"] is None
    assert all(row["interval"][0] < row["loss_rate"] < row["interval"][1] for row in result["agents"])
    assert all(ends is None or ends[0] < ends[1] for ends in intervals(result))


def test_the_warning_ends_at_twenty_episodes_with_the_event(monkeypatch):
    _, (message,) = with_losses(monkeypatch, [5] * 19 + [1] * 21)
    assert "have more losses than the bound (19 for equal)." in message
    assert message.endswith("run at least 70 episodes")
    assert with_losses(monkeypatch, [5] * 20 + [1] * 20)[1] == []


def test_agents_that_differ_in_few_episodes_are_warned_of(monkeypatch):
    _, (message,) = with_losses(monkeypatch, [5] * 30, [5] * 27 + [4] * 3)
    assert "have a score that differs from that of equal (3 for triage)." in message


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
