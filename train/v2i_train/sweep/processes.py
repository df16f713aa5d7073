"""A sweep's runs in processes on this machine.

The standard pools will not do: when one worker is killed, they give up every run, or wait for ever.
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
from v2i_train.sweep.worker import News
from v2i_train.training.folder import Run


def train(jobs: list[Job], at_once: int | None, tell: Callable[[Job, News], None]) -> None:
    """Train the runs, by default one on each core. No worker outlives the call."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    waiting = deque(jobs)
    workers: dict[Any, BaseProcess] = {}
    busy: dict[Any, Job] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < (at_once or cores):
                pipe = next((pipe for pipe in workers if pipe not in busy), None) or _hire(workers)
                busy[pipe] = waiting.popleft()
                with suppress(OSError):  # A worker that has just died is found below.
                    pipe.send(busy[pipe])
            ready: list[Any] = wait(list(busy))
            for pipe in ready:
                try:
                    news = pipe.recv()
                except (EOFError, OSError):
                    news = News(ended=True, failure=_death(workers.pop(pipe)))
                tell(busy.pop(pipe) if news.ended else busy[pipe], news)
    finally:
        # A run's files are whole at every moment, so there is nothing to wait for.
        # A write that the kill cuts short leaves a `.partial.*`, which the next sweep deletes.
        for process in workers.values():
            process.kill()
        for process in workers.values():
            process.join()


def _hire(workers: dict[Any, BaseProcess]) -> Any:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs,), daemon=True)
    # Ctrl-C reaches the whole process group. Workers inherit deafness to it, or each would print a traceback.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        process.start()
        workers[ours] = process
    finally:
        signal.signal(signal.SIGINT, handler)
    theirs.close()
    return ours


def _death(process: BaseProcess) -> str:
    process.join()
    code = process.exitcode or 0
    return f"its process was killed by signal {-code}" if code < 0 else f"its process ended with exit code {code}"


def _serve(pipe: Connection) -> None:
    told = None

    def progress(steps: int, run: Run) -> None:
        nonlocal told
        # Nothing is sent to a busy worker, so this is the end of the pipe: the sweep itself was killed.
        if pipe.poll():
            raise SystemExit
        if told != len(run.curve):
            told = len(run.curve)
            pipe.send(News(steps))

    with suppress(EOFError, OSError):
        while True:
            job, told = pipe.recv(), None
            pipe.send(worker.train(job.config, job.folder, progress))
