"""Every public name is in the API reference, and its docstring's example runs and gives what it shows."""

import doctest
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import pytest
from stable_baselines3.common.policies import BasePolicy

PACKAGES = ("v2i_gym", "v2i_agents", "v2i_agents.differentiable", "v2i_agents.sb3", "v2i_train")
NEEDS_RAY = "v2i_train.local_ray.session"
PUBLIC = [f"{package}.{name}" for package in PACKAGES for name in importlib.import_module(package).__all__]
PUBLIC += ["v2i_agents.agent.Agent.predict"]


def test_the_reference_lists_every_public_name():
    page = (Path(__file__).parents[1] / "docs/api.md").read_text("utf-8")
    assert sorted(re.findall(r"^\.\. auto\w+:: (\S+)", page, re.MULTILINE)) == sorted([*PUBLIC, NEEDS_RAY])


@pytest.mark.slow
@pytest.mark.parametrize("name", [*PUBLIC, pytest.param(NEEDS_RAY, marks=pytest.mark.integration)])
def test_the_example_runs_as_a_user_would_paste_it(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(pkgutil.resolve_name(name))
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 0) == (0, True)


def arguments(public):
    """The arguments that a user may give, without those that only pass through to a class of SB3."""
    if not inspect.isclass(public):
        return set(inspect.signature(public).parameters) - {"self"}
    if issubclass(public, Exception) and not inspect.isfunction(public.__init__):
        return {"args"}  # Python's own constructor, which has no signature to inspect.
    if not issubclass(public, BasePolicy):
        return set(inspect.signature(public).parameters)
    ours, theirs = set(), set()
    for base in public.__mro__:
        if "__init__" in vars(base):
            names = ours if base.__module__.startswith("v2i_") else theirs
            names.update(inspect.signature(base.__init__).parameters)
    # An argument of SB3's to which we give a default of our own is ours to describe.
    parameters = inspect.signature(public).parameters.values()
    with_our_default = {parameter.name for parameter in parameters if parameter.default is not parameter.empty}
    return (ours - theirs) | with_our_default


@pytest.mark.parametrize("name", [*PUBLIC, NEEDS_RAY])
def test_the_arguments_that_are_described_are_the_real_ones(name):
    public = pkgutil.resolve_name(name)
    section = re.search(r"^Args:\n((?:    .*\n|\n)*)", inspect.getdoc(public), re.MULTILINE)[1]
    assert set(re.findall(r"^    \**(\w+):", section, re.MULTILINE)) == arguments(public)
