"""One benchmark: every agent is evaluated on the same episodes of one task (common random numbers)."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from v2i_agents.adapters.description import Request
from v2i_gym.doubts import scoring
from v2i_gym.errors import unknown
from v2i_gym.settings.checks import Count, Settings
from v2i_gym.settings.config import plain
from v2i_gym.settings.presets import full_id, nearest_preset, spec_of
from v2i_gym.settings.table import Table
from v2i_gym.tasks.lookup import task_named
from v2i_gym.tasks.metrics import Metrics
from v2i_gym.tasks.task import Task
from v2i_train import rollout
from v2i_train.evaluation import agent_groups
from v2i_train.evaluation.agent_groups import Groups, LoadedAgent, Options
from v2i_train.evaluation.presentation import Presentation, assignments
from v2i_train.evaluation.presentations import presentation_of
from v2i_train.evaluation.rows import Statistics
from v2i_train.evaluation.suite.protocol import published
from v2i_train.rollout import PolicyError, Rollout
from v2i_train.training.config import Seed

Agents = Iterable[Any] | Mapping[str, Any] | None  # None is the task's two baselines.
Progress = Callable[[str, float], None]  # Called with a bar's name, such as an agent's, and the episodes just done.
Outcome = tuple[Presentation | None, dict[str, PolicyError]]  # None if every agent failed; each failed agent's error.
CALLER = 7  # The stack level of the line that called `benchmark`, as seen from `_add_warnings`.
SPLITS = {"test": "benchmark", "validation": "validation"}  # Each with the stream of its episodes' seeds.


@dataclass(frozen=True)
class Episodes(Settings):
    """The number of episodes in a benchmark, the seed that they are derived from, and whether they get a bound."""

    episodes: Count | None = None
    """None is the task's published number."""
    seed: Seed = 0
    bound: bool = True
    """False leaves out JointScheduling's bound."""

    def count_for(self, task: Task) -> int:
        """The number of episodes on a task. One with other settings gets that of the preset that is most like it."""
        return self.episodes or published(nearest_preset(task.config)).episodes


@dataclass(frozen=True)
class Setup:
    """A benchmark that is ready to run: its task is made, its agents are loaded, and its input is checked."""

    env_id: str
    settings: dict[str, Any]
    request: Request
    groups: Groups
    episodes: int
    seed: int
    split: str
    varied: dict[str, Any]
    """The settings in which this benchmark differs from the others in its report."""
    bound: bool = True
    """False leaves out a bound that takes long."""

    @classmethod
    def of(
        cls,
        env_id: str,
        agents: Agents,
        episodes: int | None,
        seed: int,
        settings: Mapping[str, Any],
        split: str = "test",
        options: Options | None = None,
        varied: Iterable[str] = (),
        bound: bool = True,
    ) -> "Setup":
        """Make the task and load the agents. Any mistake in the input is raised here."""
        checked = Episodes(episodes, seed, bound)
        check_split(split)
        env_id = full_id(env_id)
        task = task_named(env_id, settings)
        episodes = checked.count_for(task)
        rollout.check_size(task, episodes)
        (agent_seed,) = rollout.seeds(checked.seed, "agent", 1)
        request = Request(task, agent_seed, spec_of(env_id, settings))
        groups = agent_groups.load(agents, request, options)
        recorded = plain(dict(settings))
        if isinstance(task.config.gain_map, Table) and "gain_map" in recorded:
            recorded["gain_map"] = f"<table {task.config.gain_map.digest:.8}>"  # It may have thousands of rows.
        own_values = {name: recorded[name] for name in varied}
        return cls(env_id, recorded, request, groups, episodes, checked.seed, split, own_values, checked.bound)

    @property
    def task(self) -> Task:
        return self.request.task

    @property
    def name(self) -> str:
        """What tells this benchmark from the others in its report."""
        return ", ".join(assignments(self.varied)) or self.env_id

    def run(self, progress: Progress = lambda source, episodes: None) -> Outcome:
        """Evaluate the agents. Returns the benchmark, or None if every agent failed, and the failed agents' errors."""
        benchmark, failures = self._evaluate(progress)
        where = f" with {self.name}" if self.varied else ""
        return benchmark, {agent + where: error for agent, error in failures.items()}

    def _evaluate(self, progress: Progress) -> Outcome:
        episode_seeds = rollout.seeds(self.seed, SPLITS[self.split], self.episodes)
        metrics = self.task.metrics(episode_seeds)
        if not self.bound:
            metrics.leave_out_bound()
        metrics.prepare(partial(progress, metrics.PREPARATION))
        presentation_class = presentation_of(metrics)
        groups, rollouts, failures = _play_all(self.task, metrics, self.groups, progress)
        if not groups:
            return None, failures

        (bootstrap_seed,) = rollout.seeds(self.seed, "bootstrap", 1)
        fewest_episodes = published(nearest_preset(self.task.config)).fewest_episodes
        statistics = Statistics(metrics, presentation_class, groups, rollouts, bootstrap_seed, fewest_episodes)
        ranked = statistics.ranked()
        result = {
            "env": self.env_id,
            "settings": self.settings,
            "varied": self.varied,
            "config": self.task.config.effective_settings(),
            "digests": self.task.config.digests(),
            "seed": self.seed,
            "episodes": self.episodes,
            "split": self.split,
            **metrics.facts(),
            "agents": [statistics.row(label) for label in ranked],
            "differences": [statistics.difference(*pair) for pair in itertools.combinations(ranked, 2)],
            "failed_agents": {name: str(error) for name, error in failures.items()},
            "episode_rows": statistics.episode_rows(episode_seeds),
        }
        benchmark = presentation_class(result)
        if reason := benchmark.why_impossible():
            return None, failures | dict.fromkeys(groups, PolicyError(f"the scoring: {reason}"))
        benchmark.rows_as_given = sorted(benchmark.rows, key=lambda row: list(groups).index(row["agent"]))
        benchmark.ratio_terms = statistics.ratio_terms()
        _add_warnings(benchmark, self.task, metrics)
        return benchmark, failures


def check_split(split: Any) -> None:
    if not isinstance(split, str) or split not in SPLITS:
        raise unknown("split", split, SPLITS)


def _play_all(
    task: Task, metrics: Metrics, groups: Groups, progress: Progress
) -> tuple[Groups, dict[LoadedAgent, Rollout], dict[str, PolicyError]]:
    """Play each agent once. Returns the groups without the failed agents, the rollouts, and the errors."""
    rollouts: dict[LoadedAgent, Rollout] = {}
    attempted: set[LoadedAgent] = set()
    failures: dict[str, PolicyError] = {}
    remaining: Groups = {}
    for label, members in groups.items():
        for number, member in enumerate(members, 1):
            if member in attempted:  # A run may have a row of its own, and be in a pooled one too.
                continue
            attempted.add(member)
            try:
                with scoring(task, member.doubts):
                    rollouts[member] = rollout.play(task, metrics, member.policy, partial(progress, member.source))
            except PolicyError as error:
                name = label if len(members) == 1 else f"{label} (run {number}, {member.source})"
                failures[name] = error
        if succeeded := [member for member in members if member in rollouts]:
            remaining[agent_groups.label_with_failures(label, len(succeeded), len(members))] = succeeded
    return remaining, rollouts, failures


def _add_warnings(benchmark: Presentation, task: Task, metrics: Metrics) -> None:
    """Put the doubts about the scores into the result, and warn of them at the line that called `benchmark`."""
    for row in benchmark.rows:
        for text in benchmark.doubts(row):
            row["warnings"].append(text)
            warnings.warn(f"{row['agent']}: {text}", stacklevel=CALLER)
    about_all_agents = [*metrics.warnings(), *benchmark.all_warnings()]
    for text in about_all_agents:
        warnings.warn(text, stacklevel=CALLER)
    pitfalls = task.params.pitfalls().values()  # Making the task has warned of these already.
    benchmark.result["warnings"] = [*pitfalls, *about_all_agents]
