"""The speed of discrete power levels beside Snapshot's, and how the search for the best grows with the vehicles."""

import time
import tracemalloc

import gymnasium as gym
from timers import in_turn, single, vector

import v2i_agents

LEVELS, SNAPSHOT = "V2I/PowerLevels-v0", "V2I/Snapshot-v0"


def oracle_seconds_and_bytes(env_id: str, vehicles: int) -> tuple[float, int]:
    env = gym.make_vec(
        env_id, 256, power_levels=8, traffic="snapshot", density_per_m=vehicles / 200, max_density_per_m=0.5
    )
    oracle, (observation, _) = v2i_agents.make("oracle", env), env.reset(seed=0)
    began = time.process_time()
    for _ in range(20):
        oracle.predict(observation)
    seconds = time.process_time() - began
    tracemalloc.start()
    oracle.predict(observation)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak_bytes


def measure() -> list[tuple[str, float]]:
    rows = []
    for form, timer, rounds in ("Single", single, 15), ("1,024 environments", vector, 5):
        seconds = in_turn({env_id: timer(env_id) for env_id in (LEVELS, SNAPSHOT)}, rounds)
        rows.append((f"{form}: speed over Snapshot's", seconds[SNAPSHOT] / seconds[LEVELS]))
    for demand, env_id in ("one demand", LEVELS), ("mixed demands", "V2I/MixedQoS-v0"):
        (few_s, few_bytes), (many_s, many_bytes) = (oracle_seconds_and_bytes(env_id, count) for count in (10, 100))
        rows.append((f"The oracle, {demand}, ten times the vehicles: times the time", many_s / few_s))
        rows.append((f"The oracle, {demand}, ten times the vehicles: times the memory", many_bytes / few_bytes))
    return rows


if __name__ == "__main__":
    for name, value in measure():
        print(f"{name}: {value:.3g}")
