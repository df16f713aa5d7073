"""The tasks that a run trains on, and its validation on them."""

from collections.abc import Callable
from functools import partial

import numpy as np

from v2i_agents.learnt import weights
from v2i_agents.policy import Policy
from v2i_gym.errors import InputError
from v2i_gym.tasks.randomisation.draws import Draws
from v2i_gym.tasks.task import Task
from v2i_train import rollout
from v2i_train.training.config import TrainConfig
from v2i_train.training.resolve import ranges_of, task_for

VALIDATION_TASKS = 16


class Tasks:
    """The `base` task of a configuration, and those that domain randomisation draws. `largest` bounds their sizes."""

    def __init__(self, config: TrainConfig) -> None:
        self.base = task_for(config)
        self.ranges = ranges_of(config)
        self._draws = Draws(self.ranges, partial(task_for, config))
        self.largest = [self.base, *self._draws.at_corners()]
        for task in self.largest:
            if weights.chooses_bandwidth(task) != weights.chooses_bandwidth(self.base):
                raise InputError(
                    "[ranges] and [choices] cannot add or drop the bandwidth's price; set one in [settings]"
                )
        self._draws.of_each_choice()  # It refuses a choice that can never be drawn.

    def draw(self, rng: np.random.Generator, fits: Callable[[Task], bool] = lambda task: True) -> Task:
        """Draw a task that `fits`. Without domain randomisation, that is the base task."""
        if not self.ranges:
            return self._draws.warn_once(self.base)
        return self._draws.draw(rng, fits)


class Validation:
    """The episodes that score the policy after every round. With domain randomisation, their tasks are drawn once."""

    def __init__(self, config: TrainConfig, tasks: Tasks) -> None:
        assert config.validation_episodes is not None
        seeds = rollout.seeds(config.seed, "validation", config.validation_episodes)
        count = min(VALIDATION_TASKS, len(seeds)) if tasks.ranges else 1
        rng = np.random.default_rng(rollout.seeds(config.seed, "validation", 1, 1))
        drawn = [tasks.draw(rng) for _ in range(count)]
        self._cases = [(task, task.metrics(seeds[first::count])) for first, task in enumerate(drawn)]

    def evaluate(self, policy_for: Callable[[Task], Policy]) -> dict[str, float]:
        """The validation entries of a point of the learning curve, as means over tasks."""
        scores, returns = [], []
        # Where only some of the tasks have a known optimum, all are scored by the measure that needs none.
        without_optimum = [metrics.SCORE for _, metrics in self._cases if metrics.SCORE != "ratio_to_optimal"]
        for task, metrics in self._cases:
            played = rollout.play(task, metrics, policy_for(task))
            if without_optimum and metrics.SCORE == "ratio_to_optimal":
                numerators, denominators = metrics.other_measures(played.record)[without_optimum[0]]
            else:
                numerators, denominators = metrics.score(played.record)
            if denominators.sum():
                scores.append(numerators.sum() / denominators.sum())
            returns.append(played.mean_return)
        if not scores:
            raise InputError(f"no validation step has {metrics.COUNTED}, so there is nothing to learn")
        point = {"validation_score": float(np.mean(scores))}
        if callable(task.config.reward):
            point["validation_return"] = float(np.mean(returns))
        return point
