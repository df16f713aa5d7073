"""The hyperparameter search behind the files in configs/stock/. It sees no benchmark episode.

Each file has two values for each of two hyperparameters tried, for a fifth of its steps, with a training seed that no
published run has. The file holds the pair with the best validation score.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import pages
from experiments import RUNS, STOCK, train_all

from v2i_gym.tasks.metrics import Row
from v2i_train import toml_file
from v2i_train.training.config import TrainConfig
from v2i_train.training.resolve import resolved

SEED, SHARE_OF_STEPS = 100, 0.2
_RATE, _NOISE = {"learning_rate": (0.001, 0.003)}, {"log_std_init": (-0.5, -1.5)}
GRIDS: dict[str, dict[str, tuple[float, ...]]] = {
    **{name: _RATE | _NOISE for name in STOCK if name.endswith("-ppo")},
    "twintimescale-ppo": {"gamma": (0.0, 0.9)} | _NOISE,
    "queues-ppo": {"gamma": (0.9, 0.98)} | _NOISE,
    "powerlevels-ppo": _RATE | {"ent_coef": (0.0, 0.01)},
    "scheduling-ppo": _RATE | {"ent_coef": (0.0, 0.01)},
    "jointscheduling-ppo": _RATE | {"ent_coef": (0.0, 0.01)},
    "handover-ppo": {"learning_rate": (0.002, 0.005), "ent_coef": (0.002, 0.02)},
    "handover-recurrent-ppo": {"learning_rate": (0.002, 0.005), "ent_coef": (0.002, 0.02)},
    **{name: _RATE | {"ent_coef": (0.01, 0.04)} for name in STOCK if name.endswith("-sac")},
}


def candidates(name: str) -> list[dict[str, float]]:
    return [dict(zip(GRIDS[name], values, strict=True)) for values in itertools.product(*GRIDS[name].values())]


def _table_with(keys: dict[str, Any], keyword: str) -> dict[str, Any]:
    """The table of a configuration's keys in which a keyword belongs."""
    return keys["hyperparameters"]["policy_kwargs"] if keyword == "log_std_init" else keys["hyperparameters"]


def trial(name: str, candidate: dict[str, float]) -> TrainConfig:
    keys = toml_file.read(STOCK[name])
    for keyword, value in candidate.items():
        _table_with(keys, keyword)[keyword] = value
    short = {"seed": SEED, "steps": round(keys["steps"] * SHARE_OF_STEPS), "checkpoints": 2}
    return resolved(keys | short)


def scores(name: str) -> list[float]:
    """Each candidate's validation score, where less is better."""
    jobs = {
        RUNS / "search" / name / ",".join(f"{key}={value}" for key, value in candidate.items()): trial(name, candidate)
        for candidate in candidates(name)
    }
    return [run.best["validation_score"] for run in train_all(jobs).values()]


def trials() -> Iterator[Row]:
    """Every trial with its score, and whether its values are those of the file."""
    for name in sorted(GRIDS):
        keys = toml_file.read(STOCK[name])
        in_file = {keyword: _table_with(keys, keyword)[keyword] for keyword in GRIDS[name]}
        for candidate, score in zip(candidates(name), scores(name), strict=True):
            yield {"file": name, "validation_score": score, "chosen": candidate == in_file, **candidate}


def write() -> None:
    pages.write_data("hyperparameter-search.csv", trials())


if __name__ == "__main__":
    write()
