"""Print the table of docs/performance.md: the speeds that a user can act on, from one run."""

import importlib.util
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial

from timers import in_turn, single, vector

import v2i_train
from v2i_gym.settings.presets import PRESETS, name_of

NUM_ENVS = 256
PEERS = {"mobile_env": ("mobile-small-central-v0", 100), "highway_env": ("highway-fast-v0", 10)}


def rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 100 else f"{value:#.3g}"


def steps_a_second() -> Iterator[str]:
    names = {name_of(env_id): env_id for env_id in PRESETS} | {"For comparison, CartPole": "CartPole-v1"}
    alone = {name: single(env_id) for name, env_id in names.items()}
    for module, (env_id, steps) in PEERS.items():
        if importlib.util.find_spec(module):
            alone[f"For comparison, {env_id}"] = single(f"{module}:{env_id}", steps)
    alone_s = in_turn(alone, rounds=7)
    parallel_s = in_turn({name: vector(env_id, NUM_ENVS) for name, env_id in names.items()}, rounds=3)

    yield f"| Steps a second, on one core | One environment | {NUM_ENVS} parallel environments |"
    yield "|---|--:|--:|"
    for name, seconds in alone_s.items():
        parallel = rounded(1 / parallel_s[name]) if name in parallel_s else ""
        yield f"| {name} | {rounded(1 / seconds)} | {parallel} |"


def default_run() -> None:
    with tempfile.TemporaryDirectory() as out:
        v2i_train.train(out=out)


def waiting_times() -> Iterator[str]:
    work: dict[str, Callable[[], object]] = {"The default training run": default_run}
    for task in "Highway", "Queues", "Scheduling", "JointScheduling":
        work[f"The default benchmark of {task}"] = partial(v2i_train.benchmark, task)

    yield "| On one core | Seconds |"
    yield "|---|--:|"
    for name, do in work.items():
        began_s = time.process_time()
        do()
        yield f"| {name} | {rounded(time.process_time() - began_s)} |"


if __name__ == "__main__":
    print(*steps_a_second(), "", *waiting_times(), "", sep="\n")
