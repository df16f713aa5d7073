"""Print JointScheduling's speeds, as ratios from one run: of its steps to Queues', and of the agents' decisions."""

import time
from typing import Any

import gymnasium as gym
from timers import Timer, in_turn, single, vector

import v2i_agents

JOINT, QUEUES = "V2I/JointScheduling-v0", "V2I/Queues-v0"
NUM_ENVS = 256
AGENTS = ("ppo", "lookahead", "contention-aware", "max-weight", "sus", "sb3-ppo")
TWICE_THE_VEHICLES = {"density_per_m": 0.25, "max_density_per_m": 0.3}


def decisions(agent: str, **settings: Any) -> Timer:
    """Times an agent's decisions in one environment, on a new episode each time: seconds per decision."""
    env = gym.make(JOINT, **settings)
    env.reset(seed=0)
    predict = v2i_agents.make(agent, env).predict
    steps = env.unwrapped.config.episode_steps

    def timer() -> float:
        observation, _ = env.reset()
        spent_s = 0.0
        for _ in range(steps):
            began = time.process_time()
            action, _ = predict(observation)
            spent_s += time.process_time() - began
            observation, *_ = env.step(action)
        return spent_s / steps

    return timer


if __name__ == "__main__":
    alone_s = in_turn({env_id: single(env_id, 400) for env_id in (JOINT, QUEUES)}, rounds=21)
    parallel_s = in_turn({env_id: vector(env_id, NUM_ENVS) for env_id in (JOINT, QUEUES)}, rounds=5)
    timers = {
        "step": single(QUEUES, 1000),
        **{agent: decisions(agent) for agent in AGENTS},
        "twice": decisions("max-weight", **TWICE_THE_VEHICLES),
    }
    seconds = in_turn(timers, rounds=9)
    rows = [
        ("Speed of single steps over Queues'", alone_s[QUEUES] / alone_s[JOINT]),
        (f"The same with {NUM_ENVS} environments", parallel_s[QUEUES] / parallel_s[JOINT]),
        ("A decision of max-weight, in Queues' single steps", seconds["max-weight"] / seconds["step"]),
        ("Its time with twice the vehicles, over that", seconds["twice"] / seconds["max-weight"]),
    ]
    print("| JointScheduling, with resets included | Ratio |\n|---|--:|")
    for name, ratio in rows:
        print(f"| {name} | {ratio:.3g} |")
    print("\n| A decision on JointScheduling, in one environment | Milliseconds |\n|---|--:|")
    for agent in AGENTS:
        print(f"| `{agent}` | {1e3 * seconds[agent]:.2f} |")
