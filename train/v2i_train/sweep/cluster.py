"""Trains a sweep's runs on a Ray cluster, without a shared disk.

A run is trained in chunks. Each chunk is a Ray task that receives the run's files, trains to a checkpoint, and returns
the files. So the sweep's own folder is always up to date, and when a worker dies, Ray repeats only that chunk.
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
from v2i_train.sweep.worker import Status
from v2i_train.training.config import TrainConfig
from v2i_train.training.folder import Run
from v2i_train.training.resolve import ranges_of, task_config, task_for

RETRIES = 3
# Each chunk parses the trace again. To limit that overhead, a chunk lasts at least this many parsing times.
PARSES_PER_CHUNK = 10
Inputs = dict[str, tuple[str, bytes]]  # The name and content of each file that a setting names.
Files = dict[str, bytes]  # By their path inside the run's folder.


class _Pause(BaseException):
    """Ends a chunk. It is not an `Exception`, which would count as a failure of the run."""


def train(jobs: list[Job], max_parallel: int | None, on_status: Callable[[Job, Status], None], address: str) -> None:
    """Train the runs, by default one on each of the cluster's CPUs."""
    for job in jobs:
        for table in ranges_of(job.config).chosen():
            for name in table.keys() & task_config(job.config, table).own_files():
                raise InputError(
                    f"--ray: a {name} file under choices does not travel to the workers; list it under [vary]"
                )
    with ExitStack() as stack:
        try:
            stack.enter_context(local_ray.session(address, logging_level="ERROR"))
        except Exception as error:
            raise InputError(f"--ray {address}: {reason(error)}") from None
        running: dict[Any, Job] = {}
        stack.callback(_cancel, running)
        _schedule(deque(jobs), running, max_parallel, on_status)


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


def _schedule(
    waiting: deque[Job], running: dict[Any, Job], max_parallel: int | None, on_status: Callable[[Job, Status], None]
) -> None:
    """Submit chunks and store their results, until every run has finished or failed."""
    import ray

    train_chunk = ray.remote(num_cpus=1, max_retries=RETRIES)(_train_chunk)
    uploaded = cache(lambda paths: ray.put({name: (path.name, path.read_bytes()) for name, path in paths}))
    while waiting or running:
        while waiting and len(running) < (max_parallel or max(ray.cluster_resources().get("CPU", 0), 1)):
            job = waiting.popleft()
            stored, inputs = Run.read(job.folder), uploaded(tuple(task_config(job.config).own_files().items()))
            running[train_chunk.remote(job.config, stored, _read_files(job.folder), inputs)] = job
        for done in ray.wait(list(running), timeout=1)[0]:
            job = running.pop(done)
            try:
                status, run, contents = ray.get(done)
            except ray.exceptions.RayError as error:
                status = Status(ended=True, failure=reason(getattr(error, "cause", None) or error))
            else:
                if not status.failure:
                    _write_files(replace(run, config=job.config), contents, job.folder)
            if not status.ended:
                waiting.appendleft(job)
            on_status(job, status)


def _cancel(running: dict[Any, Job]) -> None:
    """Cancel the running tasks, so that they delete their scratch folders before disconnecting kills them."""
    import ray

    for task in running:
        ray.cancel(task)
    if running:
        ray.wait(list(running), num_returns=len(running), timeout=5)


def _read_files(folder: Path) -> Files:
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in folder.rglob("[!.]*")
        if path.is_file() and path.name not in ("run.json", "curve.csv") and not files.is_hidden(path, folder)
    }


def _write_files(run: Run, contents: Files, folder: Path) -> None:
    """Write a run's files. It is marked as finished last, so an interruption leaves a run that can be resumed."""
    folder.mkdir(parents=True, exist_ok=True)
    replace(run, finished=False).write(folder)
    for name, content in contents.items():
        (folder / name).parent.mkdir(exist_ok=True)
        files.write(folder / name, content)
    run.write(folder)


def _train_chunk(
    config: TrainConfig, stored: Run | None, contents: Files, inputs: Inputs
) -> tuple[Status, Run | None, Files]:
    """On a worker: continue a run in a scratch folder up to a checkpoint, and return its status and files."""
    with tempfile.TemporaryDirectory(prefix="v2i-gym-") as scratch:
        folder, local_config = Path(scratch, "run"), config
        for setting, (name, content) in inputs.items():
            (copy := Path(scratch, f"{setting}-{name}")).write_bytes(content)
            local_config = replace(local_config, settings=local_config.settings | {setting: str(copy)})
        if stored is not None:
            _write_files(replace(stored, config=local_config), contents, folder)

        began_s = time.monotonic()
        with warnings.catch_warnings(record=True):
            task_for(local_config)
        earliest_s = began_s + PARSES_PER_CHUNK * (time.monotonic() - began_s)
        checkpoints = None

        def progress(steps: int, run: Run) -> None:
            nonlocal checkpoints
            if checkpoints is not None and checkpoints < len(run.curve) and time.monotonic() > earliest_s:
                raise _Pause(run.curve[-1]["steps"])
            checkpoints = len(run.curve)

        try:
            status = worker.train(local_config, folder, progress)
        except _Pause as pause:
            status = Status(*pause.args)
        if status.failure:
            status = replace(status, failure=status.failure.replace(f"{folder}{os.sep}", ""))
        return status, Run.read(folder), _read_files(folder)
