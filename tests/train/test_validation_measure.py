"""On Scheduling a set of roads may have no resolved optimum, so a score may be a ratio or a loss rate."""

import numpy as np
import pytest

from v2i_train import benchmark
from v2i_train.evaluation import plots
from v2i_train.training.resolve import resolved
from v2i_train.training.tasks import Tasks, Validation


def test_tasks_with_and_without_a_resolved_optimum_are_all_validated_by_the_loss_rate():
    keys = {"settings": {"vehicles": 4}, "choices": {"packet_bits": [16, 1200]}, "validation_episodes": 6}
    config = resolved({"env": "V2I/Scheduling-v0", **keys})
    validation = Validation(config, Tasks(config))
    assert {metrics.SCORE for _, metrics in validation._cases} == {"ratio_to_optimal", "loss_rate"}

    def serving_nobody(task):
        return lambda observations, state, episode_start: (np.zeros((len(observations), 4), int), None)

    assert validation.evaluate(serving_nobody)["validation_score"] == 1  # Every packet is lost.


def test_a_curve_of_another_measure_is_not_drawn():
    ratio = {"steps": [10, 20], "score": [3.0, 1.5]}
    loss_rate = {"steps": [10, 20], "score": [0.25, 0.0]}
    row = {"members": [{"learning_curve": ratio}, {"learning_curve": loss_rate}]}
    assert np.array(plots.learning_curves(row, 1.0)) == pytest.approx(np.array([[[10, 20], [200, 50]]]))
    assert np.array(plots.learning_curves(row, 0.0)) == pytest.approx(np.array([[[10, 20], [25, 0]]]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_report_is_drawn_although_one_seeds_curve_is_all_zeros(tmp_path):
    def seed_with(score):
        def serve_none(observation):
            return np.zeros(3, int)

        serve_none.learning_curve = {"steps": [10, 20], "score": score}
        return serve_none

    agents = {"mine": [seed_with([0.0, 0.0]), seed_with([0.5, 0.2])]}
    benchmark("V2I/Scheduling-v0", agents, episodes=2, settings={"vehicles": 3, "packet_bits": 16}, out=tmp_path)
    assert "Learning curves" in (tmp_path / "report.html").read_text("utf-8")
