"""The exact oracle against the paper's algorithm, and the environment's share of a training run."""

import tempfile
import time
from typing import Any
from unittest.mock import patch

import gymnasium as gym

import v2i_agents
import v2i_train
from v2i_agents.sb3.vec_env import BatchVecEnv


def per_solve_s(agent: Any, observations: Any, repeats: int = 1) -> float:
    began = time.process_time()
    for _ in range(repeats):
        agent.predict(observations)
    return (time.process_time() - began) / repeats / len(observations)


def solvers() -> list[tuple[str, float, str]]:
    rows = []
    for demand, env_id, target in (("equal", "V2I/Highway-v0", 10_000), ("mixed", "V2I/MixedQoS-v0", 500)):
        env = gym.make_vec(env_id, 1024, traffic="snapshot", density_per_m=0.15)
        observations, _ = env.reset(seed=0)
        exact_s = per_solve_s(v2i_agents.make("oracle", env), observations, 100)
        paper = v2i_agents.make("dinkelbach", env)
        alone_s = sum(per_solve_s(paper, observations[[row]]) for row in range(16)) / 16
        name = f"Oracle, 30 vehicles, {demand} demand"
        rows.append((f"{name}: µs a solve", 1e6 * exact_s, ""))
        rows.append((f"{name}: speed over the paper's algorithm", alone_s / exact_s, f"at least {target}"))
        rows.append(
            (
                f"{name}: the same, the paper's on 256 roads in lockstep",
                per_solve_s(paper, observations[:256]) / exact_s,
                "",
            )
        )
    return rows


def environment_share() -> float:
    """The time in the training environment's `step` and `reset`, over the time in PPO's `learn`."""
    from stable_baselines3 import PPO

    spent_s = {"step": 0.0, "reset": 0.0, "learn": 0.0}

    def timed(owner: type, name: str) -> Any:
        method = getattr(owner, name)

        def wrapper(*args: Any, **kwargs: Any) -> Any:
            began = time.process_time()
            result = method(*args, **kwargs)
            spent_s[name] += time.process_time() - began
            return result

        return patch.object(owner, name, wrapper)

    with (
        tempfile.TemporaryDirectory() as out,
        timed(BatchVecEnv, "step"),
        timed(BatchVecEnv, "reset"),
        timed(PPO, "learn"),
    ):
        v2i_train.train(out=out, steps=153_600, checkpoints=4, copies=256)
    return (spent_s["step"] + spent_s["reset"]) / spent_s["learn"]


def measure() -> list[tuple[str, float, str]]:
    return [
        *solvers(),
        ("PPO with 256 copies: % of the time in the environment", 100 * environment_share(), "at most 15"),
    ]
