"""The exact oracle against the paper's algorithm, the queues' bound, and the default training run."""

import tempfile
import time
from typing import Any

import gymnasium as gym

import v2i_agents
import v2i_train
from v2i_train.training.folder import Run


def per_solve_s(agent: Any, observations: Any, repeats: int = 1) -> float:
    began = time.process_time()
    for _ in range(repeats):
        agent.predict(observations)
    return (time.process_time() - began) / repeats / len(observations)


def solvers() -> list[tuple[str, float]]:
    rows = []
    for demand, env_id in ("equal", "V2I/Highway-v0"), ("mixed", "V2I/MixedQoS-v0"):
        env = gym.make_vec(env_id, 1024, traffic="snapshot", density_per_m=0.15)
        observations, _ = env.reset(seed=0)
        exact_s = per_solve_s(v2i_agents.make("oracle", env), observations, 100)
        paper = v2i_agents.make("dinkelbach", env)
        alone_s = sum(per_solve_s(paper, observations[[row]]) for row in range(8)) / 8
        name = f"Oracle, 30 vehicles, {demand} demand"
        rows += [
            (f"{name}: µs a solve", 1e6 * exact_s),
            (f"{name}: speed over the paper's algorithm", alone_s / exact_s),
        ]
    return rows


def bound_s(episodes: int, **settings: Any) -> float:
    metrics, began = gym.make("V2I/Queues-v0", **settings).unwrapped.task.metrics(range(episodes)), time.process_time()
    metrics.prepare(lambda episodes: None)
    return (time.process_time() - began) / episodes


def learning() -> list[tuple[str, float]]:
    curves = []
    for seed in range(5):
        with tempfile.TemporaryDirectory() as out:
            curves.append(Run.read(v2i_train.train(out=out, seed=seed)).curve)
    near_s = [next(point["cpu_s"] for point in curve if point["validation_score"] <= 1.01) for curve in curves]
    return [
        ("The default run, slowest of five seeds: seconds to 1.01 times optimal", max(near_s)),
        ("The default run, slowest of five seeds: seconds to its end", max(curve[-1]["cpu_s"] for curve in curves)),
    ]


def measure() -> list[tuple[str, float]]:
    longer = bound_s(2, density_per_m=0.1, episode_steps=2000) / bound_s(2, density_per_m=0.1)
    bound = [
        ("The queues' bound: seconds an episode", bound_s(40)),
        ("The same, ten times the length: times the time", longer),
    ]
    return [*solvers(), *bound, *learning()]
