"""The speed of this tree over that of another commit, timed in turns: `python benchmarks/against.py COMMIT`.

It times the tasks that both have, and a benchmark of a plain function. The other commit always has its defaults, so
a row with settings shows their effect.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = ("v2i_gym", "agents", "train")
NUM_ENVS = 1024
FEWER_ENVS = {"Corridor": 256, "Fading": 64}  # Their steps take much longer.
LEAN = {"optimum_in_info": False, "per_vehicle_info": False}
# Prints its tasks' ids. It then reads a case on each line, and answers with its seconds per step.
WORKER = """
import functools, json, sys
import gymnasium, timers, v2i_gym

print(json.dumps([env_id for env_id in gymnasium.registry if env_id.startswith("V2I/")]), flush=True)

@functools.cache
def timer(line):
    form, env_id, settings = json.loads(line)
    return getattr(timers, form)(env_id, **settings)

for line in sys.stdin:
    print(timer(line)(), flush=True)
"""


def worker(tree: Path) -> "subprocess.Popen[str]":
    variables = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(str, [tree, tree / "agents", tree / "train", ROOT / "benchmarks"]))
    }
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", WORKER], cwd=tree, env=variables, text=True, **pipes)


def seconds(process: "subprocess.Popen[str]", *case: object) -> float:
    print(json.dumps(case), file=process.stdin, flush=True)
    return float(process.stdout.readline())


def task_names(process: "subprocess.Popen[str]") -> list[str]:
    """The presets that a worker's tree has, from its first line."""
    return [env_id.removeprefix("V2I/").removesuffix("-v0") for env_id in json.loads(process.stdout.readline())]


def cases(names: list[str]) -> list[tuple[str, str, dict[str, int], dict[str, bool]]]:
    """Each case's timer, its task, the keywords for both trees, and those for this tree alone."""
    found = [("single", name, {}, {}) for name in names]
    found += [("vector", name, {"num_envs": FEWER_ENVS.get(name, NUM_ENVS)}, {}) for name in names]
    found += [("vector", name, {"num_envs": 256}, LEAN) for name in ("MixedQoS", "Corridor") if name in names]
    return [*found, ("benchmark", "Highway", {}, {})]


def main(commit: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, *PACKAGES], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with worker(Path(folder)) as theirs, worker(ROOT) as ours:
            their_names = task_names(theirs)
            shared = [name for name in task_names(ours) if name in their_names]
            for form, name, size, settings in cases(shared):
                case = form, f"V2I/{name}-v0"
                speeds = [
                    seconds(theirs, *case, size) / seconds(ours, *case, size | settings)
                    for _ in range(21 if form == "single" else 5)
                ]
                print(f"{form:<11}{name:<15}{statistics.median(speeds):.2f}  {size | settings or ''}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
