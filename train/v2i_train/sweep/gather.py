"""The benchmark of one section of a sweep."""

import itertools
import warnings

from v2i_agents.agent import Request, policy_for
from v2i_gym.errors import InputError
from v2i_gym.settings.effects import tolerating_without_effect
from v2i_train.evaluation.agent_groups import label_with_failures
from v2i_train.evaluation.presentation import Presentation
from v2i_train.evaluation.run import Setup
from v2i_train.sweep.grid import Job, Section
from v2i_train.training.folder import Run, package_versions
from v2i_train.training.resolve import task_for


def benchmark(section: Section, failures: dict[str, str]) -> Presentation:
    """Benchmark a section, leaving out the runs in `failures`. Runs that fail to load are added to `failures`."""
    agents: dict[str, list[str]] = dict(section.baselines)
    failed: dict[str, str] = {}
    for label, jobs in section.trained.items():
        for job in jobs:
            if str(job.folder) not in failures and (error_text := _load_error(job)):
                failures[str(job.folder)] = error_text
        folders = [str(job.folder) for job in jobs]
        failed |= {folder: failures[folder] for folder in folders if folder in failures}
        if succeeded := [folder for folder in folders if folder not in failures]:
            agents[label_with_failures(label, len(succeeded), len(jobs))] = succeeded
    with tolerating_without_effect():  # The grid was checked as a whole when the sweep began.
        setup = Setup.of(section.env, agents, section.benchmark.episodes, section.benchmark.seed, section.settings)
    done, errors = setup.run(section.varied)
    failures |= {f"agent {name} of {section.folder}": str(error) for name, error in errors.items()}
    if done is None:
        raise InputError("every agent failed")
    done.result["failed_runs"] = failed
    for job in itertools.chain(*section.trained.values()):
        if str(job.folder) not in failed and (text := _other_packages(job)):
            warnings.warn(text, stacklevel=2)
            done.result["warnings"].append(text)
    return done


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
