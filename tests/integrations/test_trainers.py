"""The examples for TorchRL, Tianshou and skrl, each with the real library."""

import os
import re
import sys

import pytest

pytestmark = pytest.mark.integration

TIANSHOU = pytest.param("tianshou", marks=pytest.mark.skipif(sys.version_info < (3, 11), reason="needs Python 3.11"))


def scores(printed):
    """Each agent's ratio to optimal, and its outage in percent."""
    rows = re.findall(r"^(\w+): ratio to optimal (\S+), outage (\S+)%", printed, re.MULTILINE)
    return {agent: float(ratio) for agent, ratio, _ in rows}, {agent: float(outage) for agent, _, outage in rows}


@pytest.mark.parametrize("trainer", ["torchrl", TIANSHOU, "skrl"])
def test_the_example_ends_near_the_optimum(trainer, python, checkout, tmp_path):
    ratios, outages = scores(python(checkout / "examples" / f"{trainer}_ppo.py"))
    assert 1 <= ratios[trainer] < 2.5 < ratios["equal"]
    assert max(outages.values()) < 1
    assert not os.listdir(tmp_path)


def test_mappo_beats_equal_power_on_the_corridor(python, checkout, tmp_path):
    ratios, outages = scores(python(checkout / "examples" / "torchrl_mappo.py"))
    assert 1 == ratios["oracle"] <= ratios["mappo"] < 1.6
    assert ratios["equal"] > 2
    assert max(outages.values()) < 1
    assert not os.listdir(tmp_path)
