"""Training the files in configs/ for the results page. Runs are kept in runs/results, so the work can be continued."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pages

from v2i_train.training import start
from v2i_train.training.config import TrainConfig
from v2i_train.training.folder import Run

CONFIGS, RUNS = pages.ROOT / "configs", pages.ROOT / "runs" / "results"
STOCK = {path.stem: path for path in sorted((CONFIGS / "stock").glob("*.toml"))}
# Our own learners. The files for the MF precoder only serve the shipped weights.
OURS = {path.stem: path for path in sorted(CONFIGS.glob("*-*.toml")) if not path.stem.endswith("-mf")}


def train_all(jobs: dict[Path, TrainConfig]) -> dict[Path, Run]:
    """Train each configuration into its folder, one on each core. A finished run is kept, and a begun one resumed."""
    unfinished = {}
    for folder, config in jobs.items():
        if (run := Run.read(folder)) and run.finished:
            run.check_same(config, folder)
        else:
            unfinished[folder] = config
    with ProcessPoolExecutor(os.cpu_count(), multiprocessing.get_context("spawn")) as pool:
        for folder, run in zip(unfinished, pool.map(_train, unfinished.values(), unfinished), strict=True):
            print(f"{folder.relative_to(RUNS)}: {run.best['validation_score']:.4f} in {run.curve[-1]['cpu_s']:.0f} s")
    return {folder: Run.read(folder) for folder in jobs}


def _train(config: TrainConfig, folder: Path) -> Run:
    return start(config, folder, resume=True)
