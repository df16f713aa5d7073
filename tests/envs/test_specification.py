"""`help(env.unwrapped)` and the docs' task pages show each task's specification."""

import pydoc
import re
import runpy
from pathlib import Path

import gymnasium as gym
import pytest

import v2i_gym
from v2i_agents.built_in import names_for
from v2i_gym.envs import specification
from v2i_gym.envs.single import V2IEnv
from v2i_gym.settings.presets import PRESETS

HEADINGS = ("The problem", "Observation", "Action", "Reward", "Settings", "What it is scored against", "Limits")


def shown_by_help(env):
    return pydoc.render_doc(env.unwrapped, renderer=pydoc.plaintext)


@pytest.mark.parametrize("env_id", PRESETS)
def test_help_has_the_task_and_explains_every_setting_that_it_takes(env_id):
    env = gym.make(env_id, antennas=123)
    text, config = shown_by_help(env), env.unwrapped.config
    assert f'gym.make("{env_id}")' in text
    assert all(f"## {heading}\n" in text for heading in HEADINGS)
    assert "antennas = 123" in text
    meanings = specification.meanings(type(config))
    assert all(f"{name} = " in text and meaning for name, meaning in meanings.items())
    for name in set(config.names()) - set(meanings):
        value = {"trace": "stop-and-go", "traffic": "snapshot"}.get(name, 1)
        with pytest.raises(v2i_gym.InputError, match=name):
            gym.make(env_id, **{name: value})


@pytest.mark.parametrize("env_id", PRESETS)
def test_an_environment_without_an_id_is_described_by_the_nearest_preset(env_id):
    assert env_id in shown_by_help(V2IEnv(**PRESETS[env_id]))
    assert env_id in shown_by_help(gym.make_vec(env_id, 2))


def test_settings_that_are_functions_or_tables_are_shown():
    channel = {"position_m": range(0, 201, 5), "gain_db": [-90.0] * 41}
    text = shown_by_help(gym.make("V2I/Highway-v0", gain_map=channel, reward=lambda info: -info["cost"]))
    assert "gain_map = None" not in text
    assert 'reward = "latency"' not in text


@pytest.mark.parametrize(("task", "bounds"), [("Highway", "±4.25."), ("Corridor", "±10 or ±16,")])
def test_the_summary_gives_every_bound_of_the_action(task, bounds):
    assert f"within {bounds}" in shown_by_help(gym.make(f"V2I/{task}-v0"))


def test_the_task_pages_are_up_to_date():
    pages = runpy.run_path(Path(__file__).parents[2] / "scripts/task_pages.py")["pages"]()
    stale = [path.name for path, text in pages.items() if path.read_text("utf-8") != text]
    assert not stale, "run `make docs`"


@pytest.mark.parametrize("env_id", PRESETS)
def test_the_baselines_that_it_lists_are_the_built_in_agents(env_id):
    task = gym.make(env_id).unwrapped.task
    text = specification.markdown(env_id, task).partition("## Baselines")[2].partition("## Limits")[0]
    options = {"margin", "exponent", "layers"}
    assert set(re.findall(r"`([a-z0-9-]+)`", text)) - options == set(names_for(task))


def test_each_task_belongs_to_one_problem_and_is_on_the_page_of_tasks():
    root = Path(__file__).parents[2]
    problems = runpy.run_path(root / "scripts/task_pages.py")["PROBLEMS"]
    names = sorted(map(specification.name_of, PRESETS))
    assert sorted(name for tasks in problems.values() for name in tasks) == names
    page = (root / "docs/tasks.md").read_text("utf-8")
    assert all(f"| {problem} | [{tasks[0]}]" in page for problem, tasks in problems.items())
    assert all(f"(tasks/{name.lower()}.md)" in page for name in names)
