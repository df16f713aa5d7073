"""The examples in the public docstrings run, and give what they show."""

import doctest
import importlib

import pytest

MODULES = [
    "v2i_gym.radio.link",
    "v2i_gym.solvers.allocate",
    "v2i_gym.tasks.lookup",
    "v2i_gym.envs",
    "v2i_agents.agent",
    "v2i_agents.differentiable",
    "v2i_train.api",
]


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert (failed, attempted > 0) == (0, True)
