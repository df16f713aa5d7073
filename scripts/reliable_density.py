"""The density up to which each agent loses less than 1e-3 of the packets on JointScheduling, for the task's page."""

import warnings
from functools import cache

import gymnasium as gym
import pages

import v2i_agents
from v2i_gym.tasks.lookup import task_of
from v2i_train import rollout
from v2i_train.evaluation.tables import markdown

PAGE = "v2i_gym/envs/specifications/jointscheduling.md"
AGENTS = ("ppo", "lookahead", "contention-aware", "max-weight", "sus", "edf", "sb3-ppo")
DENSITIES_PER_M = [hundredths / 100 for hundredths in range(1, 16)]
USUALLY_MET_PER_M = 0.06  # An agent that meets the target here is not tried at lower densities.
TARGET, EPISODES = 1e-3, 100


@cache
def losses(agent: str, density_per_m: float) -> tuple[int, int]:
    """The packets that are lost, and those that count, on the benchmark's first episodes."""
    env = gym.make("V2I/JointScheduling-v0", density_per_m=density_per_m)
    task = task_of(env)
    metrics = task.metrics(rollout.seeds(0, "benchmark", EPISODES))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*density_per_m")  # The learners play at other densities on purpose.
        policy = v2i_agents.make(agent, env).predict
    lost, packets = metrics.score(rollout.play(task, metrics, policy).record)
    return int(lost.sum()), int(packets.sum())


def row(agent: str) -> list[str]:
    """Raise the density until the agent first misses the target."""
    highest, there = f"Below {DENSITIES_PER_M[0]:g}", ""
    lost, packets = losses(agent, USUALLY_MET_PER_M)
    first_per_m = USUALLY_MET_PER_M if lost < TARGET * packets else 0
    for density_per_m in (one for one in DENSITIES_PER_M if one >= first_per_m):
        lost, packets = losses(agent, density_per_m)
        shown = f"{lost:,} of {packets:,}"
        if lost >= TARGET * packets:
            return [agent, highest, there, shown]
        highest, there = f"{density_per_m:g}", shown
    return [agent, highest, there, ""]


def table(rows: list[list[str]]) -> str:
    header = ["Agent", "Highest density (vehicles per m)", "Packets lost there", "Packets lost at the next density"]
    return (
        f"{markdown([header, *rows])}\n"
        f"The density rises in steps of {DENSITIES_PER_M[0]:g}, with {EPISODES} episodes at each. The losses come "
        "from a few roads, so a limit is uncertain by about one step. Each agent is as it was tuned or trained, and "
        "not adapted to these densities. The learners are their first training seeds."
    )


if __name__ == "__main__":
    pages.fill(PAGE, table([row(agent) for agent in AGENTS]), "density")
