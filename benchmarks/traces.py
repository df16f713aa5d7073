"""How fast NGSIM files load: `python benchmarks/traces.py`. It writes 1.4 GB of rows to a temporary folder."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ROWS = 1_200_000
FRAMES = 600
HEADER = (
    "Vehicle_ID,Frame_ID,Total_Frames,Global_Time,Local_X,Local_Y,Global_X,Global_Y,v_length,v_Width,v_Class,v_Vel,"
    "v_Acc,Lane_ID,Preceding,Following,Space_Headway,Time_Headway\n"
)
LOAD = "read_trace(TraceSettings(trace=path), 200.0, 0.1, 0.0)"
BARE = {"text": r"pandas.read_csv(path, sep=r'\s+', header=None)", "CSV": "pandas.read_csv(path)"}
SETUP = """
import sys, time, tracemalloc, warnings
import pandas
from v2i_gym.traffic.readers.load import read_trace
from v2i_gym.settings.trace import TraceSettings
warnings.simplefilter("ignore")
path = sys.argv[1]
"""
TIME_S = "start_s = time.process_time(); {call}; print(time.process_time() - start_s)"
PEAK_BYTES = "tracemalloc.start(); {call}; print(tracemalloc.get_traced_memory()[1])"


def _write(path: Path, rows: int, form: str) -> None:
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
    with path.open("w") as file:
        file.write(HEADER if form == "CSV" else "")
        for vehicle in range(1, rows // FRAMES + 1):
            way = enumerate(ways[vehicle % len(ways)], vehicle * 9 // 2)
            file.writelines(start % (vehicle, frame, 1113433134900 + 100 * frame, text) for frame, text in way)


def _run(meter: str, call: str, path: Path) -> float:
    """A fresh process keeps the cache out of it."""
    return float(subprocess.check_output([sys.executable, "-c", SETUP + meter.format(call=call), str(path)]))


def measure() -> list[tuple[str, float]]:
    """For loading 1.2 million rows, and ten times as many. Times are CPU times."""
    results = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "ngsim")
        for form, bare in BARE.items():
            _write(path, ROWS, form)
            runs_s = [(_run(TIME_S, LOAD, path), _run(TIME_S, bare, path)) for _ in range(3)]
            time_s, bare_s = np.median(runs_s, axis=0).tolist()
            name = f"NGSIM {form}, 1.2 million rows: load time"
            results += [(f"{name} (s)", time_s), (f"{name} over pandas.read_csv", time_s / bare_s)]
        large = Path(folder, "large")
        _write(large, 10 * ROWS, "CSV")
        for name, meter, turns in ("time", TIME_S, 3), ("memory", PEAK_BYTES, 1):
            growth = np.median([_run(meter, LOAD, large) / _run(meter, LOAD, path) for _ in range(turns)])
            results.append((f"NGSIM CSV, ten times the rows: times the {name}", float(growth)))
    return results


if __name__ == "__main__":
    for name, value in measure():
        print(f"{name:<66}{value:8.2f}")
