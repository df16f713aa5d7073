"""The searches behind the defaults of `fractional` and `fade-margin`: a grid of each option, on training seeds."""

import gymnasium as gym

import v2i_agents
from v2i_gym.tasks.lookup import task_of
from v2i_train import rollout

EPISODES = 200
SEARCHES = [
    ("V2I/Highway-v0", "fractional", "exponent", [step / 40 for step in range(12, 33)]),
    ("V2I/Fading-v0", "fade-margin", "margin", [step / 4 for step in range(8, 19)]),
]


def main() -> None:
    for env_id, name, option, values in SEARCHES:
        # Short episodes, since neighbouring steps are much alike.
        env = gym.make(env_id, episode_steps=20)
        task, ratios = task_of(env), {}
        metrics = task.metrics(rollout.seeds(0, "training", EPISODES))
        for value in values:
            agent = v2i_agents.make(name, env, **{option: value})
            cost, optimal = metrics.score(rollout.play(task, metrics, agent.predict).record)
            ratios[value] = cost.sum() / optimal.sum()
        for value in sorted(ratios, key=ratios.get)[:3]:
            print(f"{name} on {env_id}, {option}={value:g}: {ratios[value]:.4f} times optimal")


if __name__ == "__main__":
    main()
