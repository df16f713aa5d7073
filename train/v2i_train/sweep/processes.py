"""Trains a sweep's runs in processes on this machine.

The standard library's pools are not used: when one worker is killed, they abandon every run or hang.
"""

import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

from v2i_train.sweep import worker
from v2i_train.sweep.grid import Job
from v2i_train.sweep.worker import Status
from v2i_train.training.folder import Run


def train(jobs: list[Job], max_parallel: int | None, on_status: Callable[[Job, Status], None]) -> None:
    """Train the runs, by default one on each core. No worker outlives the call."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    waiting = deque(jobs)
    workers: dict[Any, BaseProcess] = {}
    busy: dict[Any, Job] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < (max_parallel or cores):
                pipe = next((pipe for pipe in workers if pipe not in busy), None) or _start_worker(workers)
                busy[pipe] = waiting.popleft()
                with suppress(OSError):  # A worker that has just died is found below.
                    pipe.send(busy[pipe])
            ready: list[Any] = wait(list(busy))
            for pipe in ready:
                try:
                    status = pipe.recv()
                except (EOFError, OSError):
                    status = Status(ended=True, failure=_exit_reason(workers.pop(pipe)))
                on_status(busy.pop(pipe) if status.ended else busy[pipe], status)
    finally:
        # A run's files are consistent at every moment, so there is nothing to wait for.
        for process in workers.values():
            process.kill()
        for process in workers.values():
            process.join()


def _start_worker(workers: dict[Any, BaseProcess]) -> Any:
    """Start a worker process, add it to `workers`, and return the pipe to it."""
    context = multiprocessing.get_context("spawn")
    parent_end, child_end = context.Pipe()
    process = context.Process(target=_worker_loop, args=(child_end,), daemon=True)
    # Ctrl-C reaches the whole process group. Workers must ignore it, or each would print a traceback.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        process.start()
        workers[parent_end] = process
    finally:
        signal.signal(signal.SIGINT, handler)
    child_end.close()
    return parent_end


def _exit_reason(process: BaseProcess) -> str:
    process.join()
    code = process.exitcode or 0
    return f"its process was killed by signal {-code}" if code < 0 else f"its process ended with exit code {code}"


def _worker_loop(pipe: Connection) -> None:
    """In a worker process: train each job that arrives, and send its status at every checkpoint."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # On Windows a new process does not inherit that.
    reported = None

    def progress(steps: int, run: Run) -> None:
        nonlocal reported
        # Nothing is sent to a busy worker, so this is the end of the pipe: the sweep itself was killed.
        if pipe.poll():
            raise SystemExit
        if reported != len(run.curve):
            reported = len(run.curve)
            pipe.send(Status(steps))

    with suppress(EOFError, OSError):
        while True:
            job, reported = pipe.recv(), None
            pipe.send(worker.train(job.config, job.folder, progress))
