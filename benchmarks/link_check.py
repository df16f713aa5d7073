"""The time and memory of the link-level simulation."""

import time
import tracemalloc
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import timers

import v2i_gym

CORRELATED = {"k_factor_db": 7, "angular_spread_deg": 8}
ANTENNAS = v2i_gym.Scenario().antennas


def simulate(vehicles: int, **keywords: Any) -> Any:
    return v2i_gym.simulate_link(np.linspace(2, 198, vehicles), np.ones(vehicles), bandwidth_hz=1e6, **keywords)


def correlated(draws: int) -> Any:
    return simulate(5, draws=draws, **CORRELATED)


def own_channels(draws: int) -> Any:
    rng = np.random.default_rng(0)
    batches = (rng.normal(size=(100, 5, ANTENNAS, 2)) @ [1, 1j] / np.sqrt(2) for _ in range(draws // 100))
    return simulate(5, channels=((batch, batch) for batch in batches))


def seconds(function: Any, *arguments: Any, **keywords: Any) -> float:
    began = time.process_time()
    function(*arguments, **keywords)
    return time.process_time() - began


def bytes_beyond_the_result(function: Any, draws: int) -> int:
    tracemalloc.start()
    link = function(draws)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak_bytes - link.sinr.nbytes


def measure() -> Iterator[tuple[str, float]]:
    for vehicles in (5, 30):
        independent = partial(seconds, simulate, vehicles)
        found = timers.in_turn({"independent": independent, "correlated": partial(independent, **CORRELATED)}, 3)
        name = f"2,000 draws for {vehicles} vehicles: time with a line of sight and correlation over that without"
        yield name, found["correlated"] / found["independent"]
    for name, function in (("A line of sight and correlation", correlated), ("A user's channels", own_channels)):
        found = timers.in_turn({str(draws): partial(seconds, function, draws) for draws in (2000, 20_000)}, 3)
        yield f"{name}: time for ten times the draws", found["20000"] / found["2000"]
        growth = bytes_beyond_the_result(function, 20_000) / bytes_beyond_the_result(function, 2000)
        yield f"{name}: memory beyond the result for ten times the draws", growth


if __name__ == "__main__":
    for figure, value in measure():
        print(f"{figure}: {value:.3g}", flush=True)
