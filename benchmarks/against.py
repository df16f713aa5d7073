"""The speed of this tree over that of another commit, timed in turns: `python benchmarks/against.py COMMIT`.

It times the tasks that both have, a benchmark of a plain function, and loading a trace. Above 1 is better.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import traces

ROOT = Path(__file__).parents[1]
PACKAGES = ("v2i_gym", "agents", "train")
NUM_ENVS = 256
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


def variables_for(tree: Path) -> dict[str, str]:
    """The environment variables with which Python imports the packages of a tree."""
    paths = [tree, tree / "agents", tree / "train", ROOT / "benchmarks"]
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, paths)), "PYTHONWARNINGS": "ignore"}


def worker(tree: Path) -> "subprocess.Popen[str]":
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", WORKER], cwd=tree, env=variables_for(tree), text=True, **pipes)


def seconds(process: "subprocess.Popen[str]", *case: object) -> float:
    print(json.dumps(case), file=process.stdin, flush=True)
    return float(process.stdout.readline())


def task_names(process: "subprocess.Popen[str]") -> list[str]:
    """The presets that a worker's tree has, from its first line."""
    return [env_id.removeprefix("V2I/").removesuffix("-v0") for env_id in json.loads(process.stdout.readline())]


def compare_steps(their_tree: Path) -> None:
    with worker(their_tree) as theirs, worker(ROOT) as ours:
        their_names = task_names(theirs)
        names = [name for name in task_names(ours) if name in their_names]
        cases = [("single", name, {}, 15) for name in names]
        cases += [("vector", name, {"num_envs": NUM_ENVS}, 5) for name in names]
        for form, name, keywords, rounds in [*cases, ("benchmark", "Highway", {}, 9)]:
            case = form, f"V2I/{name}-v0", keywords
            speeds = [seconds(theirs, *case) / seconds(ours, *case) for _ in range(rounds)]
            print(f"{form:<11}{name:<17}{statistics.median(speeds):.2f}", flush=True)


def compare_traces(their_tree: Path) -> None:
    path = their_tree / "ngsim"
    for form in "text", "CSV":
        traces.write(path, form)
        theirs, ours = (traces.load(path, variables_for(tree)) for tree in (their_tree, ROOT))
        speed, memory = np.divide(theirs, ours)
        print(f"{'trace':<11}{form:<17}{speed:.2f}, and their memory over ours {memory:.2f}", flush=True)


def main(commit: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, *PACKAGES], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        compare_steps(Path(folder))
        if sys.platform == "linux":
            compare_traces(Path(folder))


if __name__ == "__main__":
    main(sys.argv[1])
