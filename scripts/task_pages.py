"""Write a page for each task, and the page of their shared settings, from the specifications. `make docs` runs this.

Highway's page is the reference for one cell. The other one-cell tasks' pages say only what differs from it.
"""

from pathlib import Path

from v2i_gym.envs import specification
from v2i_gym.envs.specification import meanings, settings_table, shown
from v2i_gym.settings.config import TaskConfig
from v2i_gym.settings.presets import PRESETS, name_of
from v2i_gym.settings.scenario import Scenario
from v2i_gym.settings.trace import TraceSettings
from v2i_gym.tasks.latency.config import LatencyConfig
from v2i_gym.tasks.lookup import task_named
from v2i_gym.tasks.task import Task

FOLDER, HIGHWAY = Path(__file__).parents[1] / "docs", "V2I/Highway-v0"
SHARED, DEFAULTS = meanings(LatencyConfig), task_named(HIGHWAY, {}).config
# Each problem with its tasks. The first is its main task, under which the site's menu lists the others.
PROBLEMS = {
    "One cell's power": (
        "Highway",
        "Snapshot",
        "Packets",
        "Fading",
        "MixedQoS",
        "TwinTimescale",
        "PowerLevels",
        "StaleReports",
    ),
    "Several cells": ("Corridor",),
    "Queues": ("Queues",),
    "Handover": ("Handover",),
    "Scheduling": ("JointScheduling", "Scheduling"),
}
VARIANTS = {main: variants for main, *variants in PROBLEMS.values()}
GENERATED = "<!-- Written by scripts/task_pages.py. -->"
# The agent in each page's picture, which scripts/pictures.py draws.
PICTURED = {
    "Fading": "equal-sinr",
    "StaleReports": "dead-reckoning",
    "PowerLevels": "oracle",
    "Queues": "triage",
    "Handover": "oracle",
    "Scheduling": "sus",
    "JointScheduling": "sus",
}


def assignment(key: str, value: object) -> str:
    text = shown(value)
    return f"`{key}={text[1:]}" if text.startswith("`") else f"{text} as `{key}`"


def settings_page() -> str:
    own = [name for name in TaskConfig.names() if name not in Scenario.names() + TraceSettings.names()]
    groups = {
        "The road, the radio and the demand": Scenario.names(),
        "The traffic and the episode": own,
        "The bandwidth, on one cell and on Corridor": [name for name in SHARED if name not in TaskConfig.names()],
        "Recorded traffic": TraceSettings.names(),
    }
    return "\n\n".join(
        [
            "# Settings",
            GENERATED,
            "These are the keywords of `gym.make` that the tasks share, with Highway's values. The radio's are those "
            "of the paper's Table I. A task's own page has its further settings, and says where it differs. Each "
            "setting is also an attribute of `env.unwrapped.config`.",
            *(f"## {heading}\n\n{settings_table(DEFAULTS, names)}" for heading, names in groups.items()),
        ]
    )


def own_settings(name: str, task: Task) -> str:
    """What a family adds to the shared settings, and where it differs from them."""
    config, described = task.config, meanings(type(task.config))
    own = [key for key, meaning in described.items() if SHARED.get(key) != meaning]
    values = {key: getattr(config, key) for key in described if key not in own}
    differing = [assignment(key, value) for key, value in values.items() if value != getattr(DEFAULTS, key)]
    refused = [f"`{key}`" for key in SHARED if key not in described and not key.startswith("trace_")]
    text = f"{name} has these settings beside [the shared ones](../settings.md)."
    text += f" Of those, it changes {', '.join(differing)}." if differing else ""
    text += f" It does not take {', '.join(refused)}." if refused else ""
    return f"{text}\n\n{settings_table(config, own)}"


def variant_sections(env_id: str) -> dict[str, str]:
    """The sections of a one-cell task other than Highway."""
    own = specification.own_sections(env_id)
    preset = ", ".join(assignment(key, value) for key, value in PRESETS[env_id].items())
    changes = [f'`gym.make("{env_id}")` is [Highway](highway.md) with {preset}. All else is as on that page.']
    changed = ("Observation", "Action", "Reward", "What it is scored against")
    changes += [f"**{heading}.** {own[heading]}" for heading in changed if heading in own]
    kept = {heading: own[heading] for heading in ("Baselines", "Limits")}
    return {"The problem": own["The problem"], "What it changes": "\n\n".join(changes)} | kept


def page(env_id: str) -> str:
    name, task = name_of(env_id), task_named(env_id, {})
    parts = [
        f"# {name}",
        GENERATED,
        f"![A frame of {name}](../images/tasks/{name.lower()}.png)",
        f"[A frame](../rendering.md#reading-a-frame) with the agent `{PICTURED.get(name, 'equal')}`.",
    ]
    if task.config.KIND == "cell" and env_id != HIGHWAY:
        sections = variant_sections(env_id)
    else:
        sections = specification.sections(env_id, task) | {"Settings": own_settings(name, task)}
        parts.append(specification.summary(env_id, task))
    parts += [f"## {heading}\n\n{text}" for heading, text in sections.items()]
    if variants := VARIANTS.get(name):
        parts.append("\n".join(["```{toctree}", ":hidden:", "", *map(str.lower, variants), "```"]))
    return "\n\n".join(parts)


def pages() -> dict[Path, str]:
    found = {FOLDER / "tasks" / f"{name_of(env_id).lower()}.md": page(env_id) for env_id in PRESETS}
    return {path: text + "\n" for path, text in (found | {FOLDER / "settings.md": settings_page()}).items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
