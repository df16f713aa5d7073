"""The search behind `a3-tuned`: event A3 over a grid of its two parameters, on training seeds at the defaults."""

import itertools

import gymnasium as gym

import v2i_agents
from v2i_gym.tasks.lookup import task_of
from v2i_train import rollout

EPISODES = 4000
HYSTERESES_DB = [step / 2 for step in range(17)]
TIMES_TO_TRIGGER_S = [0, 0.1, 0.2, 0.3, 0.5]  # Any time between two of these acts as the next multiple of a step.


def main() -> None:
    env = gym.make("V2I/Handover-v0")
    task, ratios = task_of(env), {}
    metrics = task.metrics(rollout.seeds(0, "training", EPISODES))
    for pair in itertools.product(HYSTERESES_DB, TIMES_TO_TRIGGER_S):
        agent = v2i_agents.make("a3", env, hysteresis_db=pair[0], time_to_trigger_s=pair[1])
        cost, optimal = metrics.score(rollout.play(task, metrics, agent.predict).record)
        ratios[pair] = cost.sum() / optimal.sum()
    for pair in sorted(ratios, key=ratios.get)[:5]:
        print(f"hysteresis_db={pair[0]:g}, time_to_trigger_s={pair[1]:g}: {ratios[pair]:.4f} times optimal")


if __name__ == "__main__":
    main()
