"""The examples for TorchRL, Tianshou and skrl, each with the real library."""

import os
import re
import sys

import pytest

pytestmark = pytest.mark.integration

TIANSHOU = pytest.param("tianshou", marks=pytest.mark.skipif(sys.version_info < (3, 11), reason="needs Python 3.11"))


@pytest.mark.parametrize("trainer", ["torchrl", TIANSHOU, "skrl"])
def test_the_example_ends_near_the_optimum(trainer, python, checkout, tmp_path):
    printed = python(checkout / "examples" / f"{trainer}_ppo.py")
    rows = re.findall(r"^(\w+): ratio to optimal (\S+), outage (\S+)%", printed, re.MULTILINE)
    ratios = {agent: float(ratio) for agent, ratio, _ in rows}
    assert 1 <= ratios[trainer] < 2.5 < ratios["equal"]
    assert all(float(outage) < 1 for *_, outage in rows)
    assert not os.listdir(tmp_path)
