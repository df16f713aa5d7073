"""The benchmark of one section of a sweep."""

import itertools
import warnings
from dataclasses import dataclass

from v2i_agents.agent import Request, policy_for
from v2i_gym.errors import InputError, reason
from v2i_gym.settings.effects import tolerating_without_effect
from v2i_train.evaluation.agent_groups import label_with_failures
from v2i_train.evaluation.run import Outcome, Progress, Setup
from v2i_train.sweep.grid import Job, Section
from v2i_train.training.folder import Run, package_versions
from v2i_train.training.resolve import task_for


@dataclass(frozen=True)
class SectionBenchmark:
    """A section's benchmark. Its runs are loaded only when its turn comes, since a sweep may have thousands."""

    section: Section
    failures: dict[str, str]
    """Why each failed run of the sweep failed, by its folder. What fails here is added."""

    @property
    def name(self) -> str:
        return self.section.name

    def run(self, progress: Progress) -> Outcome:
        """Benchmark the baselines and the good runs. An error does not end the sweep, but joins `failures`."""
        try:
            return self._run(progress)
        except Exception as error:  # A baseline may be the user's own code.
            self.failures[f"the benchmark of {self.name}"] = reason(error)
            return None, {}

    def _run(self, progress: Progress) -> Outcome:
        section, chosen = self.section, self.section.benchmark
        agents = section.baselines | self._trained_rows()
        with tolerating_without_effect():  # The grid was checked as a whole when the sweep began.
            setup = Setup.of(
                section.env,
                agents,
                chosen.episodes,
                chosen.seed,
                section.settings,
                options=chosen.options,
                varied=section.varied,
                bound=chosen.bound,
            )
        benchmark, errors = setup.run(progress)
        if benchmark is None:
            return None, errors
        benchmark.result["failed_runs"] = {}
        for job in itertools.chain(*section.trained.values()):
            if failure := self.failures.get(str(job.folder)):
                benchmark.result["failed_runs"][str(job.folder)] = failure
            elif text := _other_packages(job):
                warnings.warn(text, stacklevel=2)
                benchmark.result["warnings"].append(text)
        return benchmark, errors

    def _trained_rows(self) -> dict[str, list[str]]:
        """The folders of each algorithm's good runs, by the label of its row."""
        rows = {}
        for label, jobs in self.section.trained.items():
            for job in jobs:
                if str(job.folder) not in self.failures and (error_text := _load_error(job)):
                    self.failures[str(job.folder)] = error_text
            if succeeded := [str(job.folder) for job in jobs if str(job.folder) not in self.failures]:
                rows[label_with_failures(label, len(succeeded), len(jobs))] = succeeded
        return rows


def _load_error(job: Job) -> str | None:
    """Return why a run cannot be loaded, or None."""
    try:
        policy_for(job.folder, Request(task_for(job.config)))
        Run.read(job.folder)
    except InputError as error:
        return str(error)
    return None


def _other_packages(job: Job) -> str | None:
    """A warning if a run was trained with other package versions than the report lists."""
    stored = Run.read(job.folder)
    theirs, ours = stored.packages if stored else {}, package_versions()
    if other := [f"{name} {version}" for name, version in theirs.items() if ours.get(name) != version]:
        return f"{job.folder} was trained with {', '.join(other)}, unlike the report's packages"
    return None
