"""Checks of the optima and bounds that are too slow for a test. PARTS are what to run; by default, all."""

from unittest import mock

import click
import numpy as np

import v2i_train
from v2i_gym.solvers import roads

HANDOVER_SETTINGS = ({}, {"precoder": "mf", "measurement_noise_db": 0}, {"noise_dbm_per_hz": -125})
HANDOVER_EPISODES = 20_000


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


PARTS = {"handover": handover, "scheduling": scheduling}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts: tuple[str, ...]) -> None:
    for part in parts or PARTS:
        PARTS[part]()


if __name__ == "__main__":
    main()
