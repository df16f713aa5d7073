"""A sweep's runs on a Ray cluster, with no shared disk.

A Ray task takes a run's files to the next checkpoint, and returns them. So the sweep's own folder is always up to
date, and when a worker dies, Ray's retry of its task repeats only that leg.
"""

import os
import socket
import tempfile
import time
import warnings
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from v2i_gym import files
from v2i_gym.errors import InputError, reason, require_extra
from v2i_train import local_ray
from v2i_train.sweep import worker
from v2i_train.sweep.grid import Job
from v2i_train.sweep.worker import News
from v2i_train.training.config import TrainConfig
from v2i_train.training.folder import Run

RETRIES = 3
# Each leg parses the trace anew, so it lasts at least so many times as long as that takes.
PARSES_PER_LEG = 10
Inputs = dict[str, tuple[str, bytes]]  # The name and content of each file that a setting names.
Files = dict[str, bytes]  # By their path inside the run's folder.


class _Pause(BaseException):
    """The end of a leg. It is no `Exception`, which would count as the run's failure."""


def train(jobs: list[Job], at_once: int | None, tell: Callable[[Job, News], None], address: str) -> None:
    """Train the runs, by default one on each of the cluster's CPUs."""
    for job in jobs:
        for table in job.config.varied().chosen():
            for name in table.keys() & job.config.task_config(table).own_files():
                raise InputError(
                    f"--ray: a {name} file under choices does not travel to the workers; list it under [vary]"
                )
    with ExitStack() as stack:
        try:
            stack.enter_context(local_ray.session(address, logging_level="ERROR"))
        except Exception as error:
            raise InputError(f"--ray {address}: {reason(error)}") from None
        busy: dict[Any, Job] = {}
        stack.callback(_cancel, busy)
        _drive(deque(jobs), busy, at_once, tell)


def check(address: str) -> None:
    """Refuse an address at which nothing listens, which Ray itself would try for minutes."""
    require_extra("ray", "ray")
    if address in ("auto", "local"):
        return
    host, _, port = address.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or len(port) > 5 or int(port) >= 2**16:
        raise InputError(f"--ray {address}: give the head node's HOST:PORT, or auto, or local")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
    except (OSError, UnicodeError) as error:
        raise InputError(f"--ray {address}: no cluster answers there ({error})") from None


def _drive(waiting: deque[Job], busy: dict[Any, Job], at_once: int | None, tell: Callable[[Job, News], None]) -> None:
    import ray

    leg = ray.remote(num_cpus=1, max_retries=RETRIES)(_leg)
    shipped = cache(lambda paths: ray.put({name: (path.name, path.read_bytes()) for name, path in paths}))
    while waiting or busy:
        while waiting and len(busy) < (at_once or max(ray.cluster_resources().get("CPU", 0), 1)):
            job = waiting.popleft()
            stored, inputs = Run.read(job.folder), shipped(tuple(job.config.task_config().own_files().items()))
            busy[leg.remote(job.config, stored, _packed(job.folder), inputs)] = job
        for done in ray.wait(list(busy), timeout=1)[0]:
            job = busy.pop(done)
            try:
                news, run, contents = ray.get(done)
            except ray.exceptions.RayError as error:
                news = News(ended=True, failure=reason(getattr(error, "cause", None) or error))
            else:
                if not news.failure:
                    _unpack(replace(run, config=job.config), contents, job.folder)
            if not news.ended:
                waiting.appendleft(job)
            tell(job, news)


def _cancel(busy: dict[Any, Job]) -> None:
    """Leaving the cluster kills our workers. This lets them delete their scratch folders first."""
    import ray

    for task in busy:
        ray.cancel(task)
    if busy:
        ray.wait(list(busy), num_returns=len(busy), timeout=5)


def _packed(folder: Path) -> Files:
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in folder.rglob("[!.]*")
        if path.is_file() and path.name not in ("run.json", "curve.csv") and not files.is_partial(path, folder)
    }


def _unpack(run: Run, contents: Files, folder: Path) -> None:
    """Whenever this is cut short, the folder holds a run, and one that is not finished before its weights are."""
    folder.mkdir(parents=True, exist_ok=True)
    replace(run, finished=False).write(folder)
    for name, content in contents.items():
        (folder / name).parent.mkdir(exist_ok=True)
        files.write(folder / name, content)
    run.write(folder)


def _leg(config: TrainConfig, stored: Run | None, contents: Files, inputs: Inputs) -> tuple[News, Run | None, Files]:
    """On a worker: go on with a run in a scratch folder, up to a checkpoint."""
    with tempfile.TemporaryDirectory(prefix="v2i-gym-") as scratch:
        folder, own = Path(scratch, "run"), config
        for setting, (name, content) in inputs.items():
            (copy := Path(scratch, f"{setting}-{name}")).write_bytes(content)
            own = replace(own, settings=own.settings | {setting: str(copy)})
        if stored is not None:
            _unpack(replace(stored, config=own), contents, folder)

        began_s = time.monotonic()
        with warnings.catch_warnings(record=True):
            own.task()
        earliest_s = began_s + PARSES_PER_LEG * (time.monotonic() - began_s)
        rounds = None

        def progress(steps: int, run: Run) -> None:
            nonlocal rounds
            if rounds is not None and rounds < len(run.curve) and time.monotonic() > earliest_s:
                raise _Pause(run.curve[-1]["steps"])
            rounds = len(run.curve)

        try:
            news = worker.train(own, folder, progress)
        except _Pause as pause:
            news = News(*pause.args)
        if news.failure:
            news = replace(news, failure=news.failure.replace(f"{folder}{os.sep}", ""))
        return news, Run.read(folder), _packed(folder)
