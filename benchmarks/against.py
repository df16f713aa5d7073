"""The speed of this tree over that of another commit, timed in turns: `python benchmarks/against.py COMMIT`.

It times the tasks of 0.3.0, and a benchmark of a plain function. The other commit always has its defaults, so a
row with settings shows their effect.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
NAMES = ("Snapshot", "Highway", "MixedQoS", "Packets", "StaleReports", "TwinTimescale", "Corridor", "Queues")
NAMES += ("PowerLevels", "Handover")
PACKAGES = ("v2i_gym", "agents", "train")
LEAN = {"optimum_in_info": False, "per_vehicle_info": False}
# Reads a case on each line, and answers with its seconds per step.
WORKER = """
import functools, json, sys
import timers, v2i_gym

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


def main(commit: str) -> None:
    cases = [("single", name, {}, {}) for name in NAMES]
    cases += [("vector", name, {"num_envs": 256 if name == "Corridor" else 1024}, {}) for name in NAMES]
    cases += [("vector", name, {"num_envs": 256}, LEAN) for name in ("MixedQoS", "Corridor")]
    cases += [("benchmark", "Highway", {}, {})]
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, *PACKAGES], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with worker(Path(folder)) as theirs, worker(ROOT) as ours:
            for form, name, size, settings in cases:
                case = form, f"V2I/{name}-v0"
                speeds = [
                    seconds(theirs, *case, size) / seconds(ours, *case, size | settings)
                    for _ in range(21 if form == "single" else 5)
                ]
                print(f"{form:<11}{name:<15}{statistics.median(speeds):.2f}  {size | settings or ''}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
