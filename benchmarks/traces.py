"""A long trace in NGSIM's form, and the time and memory that it takes to load."""

import subprocess
import sys
from pathlib import Path

import numpy as np

ROWS = 1_200_000
FRAMES = 600
HEADER = (
    "Vehicle_ID,Frame_ID,Total_Frames,Global_Time,Local_X,Local_Y,Global_X,Global_Y,v_length,v_Width,v_Class,v_Vel,"
    "v_Acc,Lane_ID,Preceding,Following,Space_Headway,Time_Headway\n"
)
# A fresh process keeps the cache out of it. Unlike ru_maxrss, its VmHWM does not start at its parent's.
LOAD = """
import re, sys, time, gymnasium, pandas, v2i_gym
began_s = time.process_time()
gymnasium.make("V2I/Highway-v0", trace=sys.argv[1])
print(time.process_time() - began_s, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def write(path: Path, form: str) -> None:
    """Vehicles that each take a minute over 500 m, 2,000 of them to a quarter of an hour, as on I-80."""
    rng = np.random.default_rng(0)
    separator = "," if form == "CSV" else "  "
    rest = separator.join(["%.3f"] * 4 + ["14.3", "6.4", "2", "%.2f", "%.2f", "3", "1201", "1215", "%.2f", "%.2f\n"])
    ways = []
    for _ in range(200):
        speed_ftps = rng.uniform(15, 40, FRAMES)
        along_ft = speed_ftps.cumsum() / 10
        columns = [rng.uniform(5, 70, FRAMES), along_ft, 6042773 - along_ft / 9, 2133672 + along_ft, speed_ftps]
        ways.append([rest % tuple(row) for row in np.column_stack([*columns, rng.uniform(0, 40, (FRAMES, 3))])])
    start = separator.join(["%d", "%d", str(FRAMES), "%d", "%s"])
    with path.open("w", encoding="utf-8") as file:
        file.write(HEADER if form == "CSV" else "")
        for vehicle in range(1, ROWS // FRAMES + 1):
            way = enumerate(ways[vehicle % len(ways)], vehicle * 9 // 2)
            file.writelines(start % (vehicle, frame, 1113433134900 + 100 * frame, text) for frame, text in way)


def load(path: Path, variables: dict[str, str]) -> list[float]:
    """The processor seconds and the peak resident kB, with the package that the environment variables name."""
    command = [sys.executable, "-W", "ignore", "-c", LOAD, str(path)]
    return [float(word) for word in subprocess.check_output(command, cwd=path.parent, env=variables).split()]
