"""Every public name is in the API reference, and its docstring's example runs and gives what it shows."""

import doctest
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

PACKAGES = ("v2i_gym", "v2i_agents", "v2i_agents.differentiable", "v2i_agents.sb3", "v2i_train")
NEEDS_RAY = "v2i_train.local_ray.session"
PUBLIC = [f"{package}.{name}" for package in PACKAGES for name in importlib.import_module(package).__all__]
PUBLIC += ["v2i_agents.agent.Agent.predict"]


def test_the_reference_lists_every_public_name():
    page = (Path(__file__).parents[1] / "docs/api.md").read_text("utf-8")
    assert sorted(re.findall(r"^\.\. auto\w+:: (\S+)", page, re.MULTILINE)) == sorted([*PUBLIC, NEEDS_RAY])


@pytest.mark.parametrize("name", [*PUBLIC, pytest.param(NEEDS_RAY, marks=pytest.mark.integration)])
def test_the_example_runs_as_a_user_would_paste_it(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(pkgutil.resolve_name(name))
    assert "Args:" in text
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize("name", [*PUBLIC, NEEDS_RAY])
def test_every_argument_is_described(name):
    public = pkgutil.resolve_name(name)
    described = set(re.findall(r"^    \**(\w+):", inspect.getdoc(public).partition("Args:")[2], re.MULTILINE))
    if name.endswith(("Policy", "Error")):  # Their other arguments are those of SB3 or of Python.
        assert described
    else:
        assert set(inspect.signature(public).parameters) - {"self"} <= described
