"""Files that SUMO itself writes."""

import runpy
import xml.etree.ElementTree as ET
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import v2i_gym  # noqa: F401

pytestmark = pytest.mark.integration


def _episode(trace):
    env = gym.make("V2I/Highway-v0", trace=trace, trace_start_m=200, episode_steps=6001)
    env.reset(seed=0, options={"start_s": 0})
    results = [env.step(np.zeros(env.action_space.shape, np.float32)) for _ in range(6001)]
    return [
        (obs.tolist(), reward, info["position_m"][info["present"] > 0].tolist()) for obs, reward, *_, info in results
    ]


def test_three_forms_of_one_run_are_the_shipped_trace(tmp_path):
    pytest.importorskip("sumo")
    simulate = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "sumo_trace.py"))["simulate"]
    paths = [tmp_path / name for name in ("fcd.xml", "fcd.xml.gz", "fcd.csv")]
    for path in paths:
        simulate(path)
    xml, *others = map(_episode, [*paths, "stop-and-go"])
    assert [other == xml for other in others] == [True] * 3
    reported = [sorted(float(car.get("x")) - 200 for car in step) for step in ET.parse(paths[0]).getroot()]
    expected = [pytest.approx([x_m for x_m in step if 0 <= x_m <= 200], abs=1e-9) for step in reported]
    assert [positions_m for *_, positions_m in xml[::5]] == expected
