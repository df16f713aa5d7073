"""Checks of the optima and bounds that are too slow for a test. PARTS are what to run; by default, all."""

import time
import tracemalloc
from unittest import mock

import click
import numpy as np

import v2i_train
from v2i_gym.radio.power_levels import PowerLevels
from v2i_gym.solvers import loss_bounds, roads
from v2i_gym.tasks.lookup import task_named
from v2i_gym.tasks.metrics import Metrics
from v2i_train import rollout
from v2i_train.evaluation.suite.protocol import SEED, published

HANDOVER_SETTINGS = ({}, {"precoder": "mf", "measurement_noise_db": 0}, {"noise_dbm_per_hz": -125})
HANDOVER_EPISODES = 20_000
TIGHTNESS_ROADS = published("V2I/Scheduling-v0").episodes
MEMORY_EPISODES = 40


def handover() -> None:
    """The dynamic programme's expected cost, against simulated episodes of the oracle."""
    for settings in HANDOVER_SETTINGS:
        result = v2i_train.benchmark("Handover", "oracle", episodes=HANDOVER_EPISODES, settings=settings)
        simulated = np.array([row["unavailability"] for row in result["episode_rows"]])
        bound = np.array([row["bound_unavailability"] for row in result["episode_rows"]])
        errors = (simulated.mean() - result["optimal_unavailability"]) / (simulated.std() / HANDOVER_EPISODES**0.5)
        print(
            f"{settings}: simulated {simulated.mean():.4%}, programme {result['optimal_unavailability']:.4%}, "
            f"{errors:+.2f} standard errors apart; {np.sum(simulated < bound - 1e-12)} episodes below the bound"
        )


def scheduling() -> None:
    """The published episodes with two seeds of the error table, for the optimum and for the agent alike."""
    for seed in roads.SEED, roads.SEED + 1:
        with mock.patch.object(roads, "SEED", seed):
            result = v2i_train.benchmark("Scheduling", "ppo")
        ratio = result["agents"][0]["ratio_to_optimal"]
        print(f"Seed {seed}: the optimum loses {result['optimal_loss_rate']:.4%}, and ppo has the ratio {ratio:.4f}")


def _published_metrics(env_id: str) -> Metrics:
    return task_named(env_id, {}).metrics(rollout.seeds(SEED, "benchmark", published(env_id).episodes))


def bound_tightness() -> None:
    """JointScheduling's bound with one power level, against the exact optimum on Scheduling's published roads."""
    task = task_named("V2I/Scheduling-v0", {})
    params, period = task.params, task.params.deadline_slots
    seen = task.observations.decode(task.start(rollout.seeds(SEED, "benchmark", TIGHTNESS_ROADS)).observation)
    bounds, optima = np.zeros((2, TIGHTNESS_ROADS))
    for index, (direction, gain_db, slots_left) in enumerate(
        zip(seen.direction, seen.gain_db, seen.slots_left, strict=True)
    ):
        noise = params.noise(gain_db)
        optimum, _ = roads.road(params.link, direction, noise).optimum(slots_left, period)
        optima[index] = optimum.loss_per_slot * period
        road = loss_bounds.StandingRoad(
            params.link, PowerLevels(), params.slots, period, period, direction, noise, slots_left
        )
        bounds[index] = road.solve().lost_packets
    print(
        f"The bound is {bounds.sum() / optima.sum():.3f} of the optimum in total, and passes it on "
        f"{np.sum(bounds > optima)} of {TIGHTNESS_ROADS} roads. The largest bound less optimum is "
        f"{(bounds - optima).max() / params.slots:+.1e} of the packets"
    )


def bound_seed_and_time() -> None:
    """JointScheduling's published roads with another seed of the draws, and their time beside Scheduling's roads'."""
    began_s = time.process_time()
    _published_metrics("V2I/Scheduling-v0").prepare(lambda episodes: None)
    scheduling_s = time.process_time() - began_s

    began_s = time.process_time()
    standing = [one.road for one in _published_metrics("V2I/JointScheduling-v0").roads()]
    other = sum(road.solve(seed=1).lost_packets for road in standing)
    joint_s = time.process_time() - began_s
    print(
        f"Solving takes {joint_s:.0f} s, which is {joint_s / scheduling_s:.1f} times Scheduling's {scheduling_s:.0f} s"
    )

    shipped = sum(loss_bounds.shipped()[road.key()] for road in standing)
    packets = sum(road.vehicles for road in standing)
    print(
        f"The shipped bound is {shipped / packets:.4%}. Another seed moves it by {other / shipped - 1:+.2%} of itself"
    )


def joint_scheduling_memory() -> None:
    """The peak of what a benchmark allocates, with ten times the episodes or the steps. The bound is left out."""

    def peak_bytes(episodes: int, steps: int) -> int:
        settings = {"episode_steps": steps}
        tracemalloc.start()
        v2i_train.benchmark("JointScheduling", "edf", episodes=episodes, settings=settings, bound=False)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak

    v2i_train.benchmark("JointScheduling", "edf", episodes=2)  # So that the imports do not count.
    usual = peak_bytes(MEMORY_EPISODES, 200)
    more_episodes = peak_bytes(10 * MEMORY_EPISODES, 200)
    more_steps = peak_bytes(MEMORY_EPISODES, 2000)
    print(
        f"{MEMORY_EPISODES} episodes take {usual / 1e6:.1f} MB. Ten times the episodes take "
        f"{more_episodes / usual:.2f} times that, and ten times the steps {more_steps / usual:.2f} times"
    )


PARTS = {
    "handover": handover,
    "scheduling": scheduling,
    "bound-tightness": bound_tightness,
    "bound-seed-and-time": bound_seed_and_time,
    "joint-scheduling-memory": joint_scheduling_memory,
}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts: tuple[str, ...]) -> None:
    for part in parts or PARTS:
        PARTS[part]()


if __name__ == "__main__":
    main()
