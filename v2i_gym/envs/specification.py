"""A task's specification, as Markdown. `help(env.unwrapped)` shows it, and the docs' page of each task is made of it.

Each part is written once, beside what it describes:

- `specifications/` has what is particular to a preset: the problem, the optimum, the baselines and the limits.
  Its `one_cell.md` has what the one-cell presets share of these.
- The docstring of the family's task has the observation, the action, the reward and `info`.
- The `Args` of the configuration's docstrings have the settings.
"""

import inspect
import re
import textwrap
from pathlib import Path
from typing import Any

from v2i_gym.settings.config import TaskConfig, plain
from v2i_gym.settings.presets import PRESETS, nearest_preset
from v2i_gym.settings.presets import name_of as name_of
from v2i_gym.settings.scenario import Scenario
from v2i_gym.settings.trace import TraceSettings
from v2i_gym.tasks.task import Task

_FOLDER = Path(__file__).with_name("specifications")
_BEFORE_SETTINGS = ("The problem", "Observation", "Action", "Reward", "Info", "Start and end")
_AFTER_SETTINGS = ("What it is scored against", "Baselines", "Limits")
_LONGEST_VALUE = 40
_ON_EVERY_TASK = (
    "Every task also has `random`, stock PPO as `sb3-ppo`, and `ppo`: model-informed, or on Handover stock."
)
_SHARED_BY_PRESETS = {"cell": "one_cell.md"}  # For each family with several presets.


def meanings(config: type[TaskConfig]) -> dict[str, str]:
    """What each setting that a task can honour means, from the `Args` of the most derived class that lists it."""
    found = {}
    for base in reversed(config.__mro__):
        section = inspect.cleandoc(base.__doc__ or "").partition("\nArgs:\n")[2].partition("\n\n")[0]
        for name, text in re.findall(r"^    (\w+): (.*(?:\n        .*)*)", section, re.MULTILINE):
            found[name] = " ".join(text.split())
    refused = {*config.UNUSED, *config.WITHOUT_EFFECT}
    if "trace" in refused:
        refused.update(TraceSettings.names())
    return {name: found.get(name, "") for name in config.names() if name not in refused}


def shown(value: Any) -> str:
    """A setting's value, as Markdown."""
    text = f"{value:g}" if isinstance(value, float) else repr(plain(value)).replace("'", '"')
    if len(text) <= _LONGEST_VALUE:
        return f"`{text}`"
    return f"a list of {len(value)}" if isinstance(value, list | tuple) else f"`{' '.join(text.split()):.30}…`"


def settings_table(config: TaskConfig, names: list[str]) -> str:
    """These settings, with their meanings and their values in a configuration."""
    described = meanings(type(config))
    rows = [f"| `{name}` | {shown(getattr(config, name))} | {described[name]} |" for name in names]
    return "\n".join(["| Setting | Value | Meaning |", "|---|---|---|", *rows])


def _settings(config: TaskConfig) -> str:
    """A table for each group of settings, with their values in this configuration."""
    described, radio, trace = meanings(type(config)), Scenario.names(), TraceSettings.names()
    groups = {
        "The task": [name for name in described if name not in radio + trace],
        "The road, the radio and the demand": [name for name in described if name in radio],
        "Recorded traffic": [name for name in described if name in trace],
    }
    parts = ["Each is a keyword of `gym.make`, and an attribute of `env.unwrapped.config`."]
    parts += [f"### {heading}\n\n{settings_table(config, names)}" for heading, names in groups.items() if names]
    return "\n\n".join(parts)


def _sections(markdown: str) -> dict[str, str]:
    _, *parts = re.split(r"^## (.*)\n", markdown, flags=re.MULTILINE)
    return {heading: text.strip() for heading, text in zip(parts[::2], parts[1::2], strict=True)}


def summary(env_id: str, task: Task) -> str:
    """How to make the task, its spaces, and the length of its episodes."""
    observations, actions = task.observations.space(), task.actions.space()
    action = f"{type(actions).__name__} of shape {actions.shape}" if actions.shape else str(actions)
    if hasattr(actions, "high"):
        bounds = dict.fromkeys(f"±{high:g}" for high in actions.high)
        action += f", within {' or '.join(bounds)}" + (", depending on the element" if len(bounds) > 1 else "")
    return (
        f'After `import v2i_gym`, make it with `gym.make("{env_id}")`.\n'
        f"An observation has the shape {observations.shape}, and an episode has {task.params.episode_steps} steps.\n"
        f"The action is a {action}."
    )


def own_sections(env_id: str) -> dict[str, str]:
    """What is particular to a preset, by heading."""
    return _sections((_FOLDER / f"{name_of(env_id).lower()}.md").read_text("utf-8"))


def sections(env_id: str, task: Task) -> dict[str, str]:
    """The whole specification of a preset by heading, with the settings of `task`."""
    own = own_sections(env_id)
    family = _sections(inspect.cleandoc(type(task).__doc__ or ""))
    if shared := _SHARED_BY_PRESETS.get(task.config.KIND):
        family |= _sections((_FOLDER / shared).read_text("utf-8"))
    # A preset adds to its family's text, but its own optimum and its discrete action replace the family's.
    replaced = {"What it is scored against"}
    if task.config.has_discrete_actions:
        replaced.add("Action")
    found = {}
    for heading in (*_BEFORE_SETTINGS, "Settings", *_AFTER_SETTINGS):
        texts = [source[heading] for source in (family, own) if heading in source]
        if heading in replaced:
            texts = texts[-1:]
        separator = "\n" if heading == "Limits" else "\n\n"  # The limits are one list.
        found[heading] = separator.join(texts)
    return found | {"Settings": _settings(task.config)}


def markdown(env_id: str, task: Task) -> str:
    """The specification of a preset, with the spaces and the settings of `task`."""
    found = sections(env_id, task)
    found["Baselines"] += f"\n\n{_ON_EVERY_TASK}"
    parts = [f"## {heading}\n\n{text}" for heading, text in found.items()]
    return "\n\n".join([f"# {name_of(env_id)}", summary(env_id, task), *parts]) + "\n"


def _for_terminal(text: str) -> str:
    """Without the links' targets, and with each setting as a short paragraph in place of a long row."""
    text = re.sub(r"\[([^\]]+)\]\([^)]+\)", r"\1", text).replace("| Setting | Value | Meaning |\n|---|---|---|\n", "")
    before, heading, rest = text.partition("## Settings")
    settings, next_heading, after = rest.partition(f"## {_AFTER_SETTINGS[0]}")

    def paragraph(row: re.Match[str]) -> str:
        return f"{row[1]} = {row[2].strip('`')}\n" + textwrap.indent(textwrap.fill(row[3], 100), "    ")

    settings = re.sub(r"^\| `(\w+)` \| (.*?) \| (.*) \|$", paragraph, settings, flags=re.MULTILINE)
    return before + heading + settings + next_heading + after


class Specification:
    """The `__doc__` of an environment's class. On an instance it is the task's specification, made when asked for."""

    def __init__(self, of_class: str) -> None:
        self._of_class = of_class

    def __get__(self, env: Any, owner: type | None = None) -> str:
        if not hasattr(env, "task"):
            return self._of_class
        made_as = env.spec.id if env.spec else None
        env_id = made_as if made_as in PRESETS else nearest_preset(env.config)
        note = f"The text describes {env_id}. The spaces and the settings' values are those of this environment.\n\n"
        return note + _for_terminal(markdown(env_id, env.task))
