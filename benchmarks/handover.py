"""Handover's speed, and the time and memory of its dynamic programme.

Run as a script, it also checks the programme's expected cost against 20,000 simulated episodes of the oracle.
"""

import time
import tracemalloc

import numpy as np
from timers import in_turn, single

import v2i_train
from v2i_gym.tasks.handover.metrics import optimal_policy
from v2i_gym.tasks.lookup import task_named

HANDOVER = "V2I/Handover-v0"
CHECKED_SETTINGS = ({}, {"precoder": "mf", "measurement_noise_db": 0}, {"noise_dbm_per_hz": -125})


def measure() -> list[tuple[str, float]]:
    seconds = in_turn({env_id: single(env_id) for env_id in (HANDOVER, "CartPole-v1")}, 15)
    began = time.process_time()
    optimal_policy(task_named(HANDOVER, {}).params)
    solving_s = time.process_time() - began
    tracemalloc.start()
    optimal_policy(task_named(HANDOVER, {}).params)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [
        ("Single environment: speed over CartPole-v1's", seconds["CartPole-v1"] / seconds[HANDOVER]),
        ("The oracle's dynamic programme: seconds", solving_s),
        ("The oracle's dynamic programme: peak MB", peak_bytes / 1e6),
    ]


def check_the_oracle(episodes: int = 20_000) -> None:
    for settings in CHECKED_SETTINGS:
        result = v2i_train.benchmark(HANDOVER, "oracle", episodes=episodes, settings=settings)
        plain, bound = (
            np.array([row[key] for row in result["episode_rows"]]) for key in ("unavailability", "bound_unavailability")
        )
        errors = (plain.mean() - result["optimal_unavailability"]) / (plain.std() / episodes**0.5)
        print(
            f"{settings}: simulated {plain.mean():.4%}, programme {result['optimal_unavailability']:.4%}, "
            f"{errors:+.2f} standard errors apart; {np.sum(plain < bound - 1e-12)} episodes below the bound"
        )


if __name__ == "__main__":
    for name, value in measure():
        print(f"{name}: {value:.3g}")
    check_the_oracle()
