"""Settings that were given and can have no effect. They are refused, since they would look like part of a result.

A configuration itself takes them, because stored runs, weights, sweeps and datasets may hold them. They are refused
where a user asks for a new task, run or sweep.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from v2i_gym.errors import InputError
from v2i_gym.settings.config import TaskConfig
from v2i_gym.settings.presets import DEFAULT_KIND, PRESETS

# Under a gain map it changes no episode, but it still sets the vehicles' directions in a link-level simulation.
_NEVER_REFUSED = ("bs_distance_m",)
_tolerated = ContextVar("settings without effect are tolerated", default=False)


def given_without_effect(config: TaskConfig) -> dict[str, str]:
    """A message for each setting that has no effect, and whose value is neither its default nor its preset's."""
    reasons = config.settings_without_effect()
    defaults = {name: getattr(type(config), name) for name in reasons}
    presets = [preset for preset in PRESETS.values() if preset.get("kind", DEFAULT_KIND) == config.KIND]
    changed = [
        [name for name in reasons if getattr(config, name) != preset.get(name, defaults[name])]
        for preset in [{}, *presets]
    ]
    return {name: f"{name} has no effect: {reasons[name]}" for name in min(changed, key=len)}


def refuse_without_effect(configs: Sequence[TaskConfig]) -> None:
    """Refuse a setting that has an effect on none of these tasks, such as those of a grid or of random draws."""
    if _tolerated.get():
        return
    for config in configs:
        for name, message in given_without_effect(config).items():
            if name not in _NEVER_REFUSED and all(name in other.settings_without_effect() for other in configs):
                raise InputError(f"{message}; leave it out")


@contextmanager
def tolerating_without_effect() -> Iterator[None]:
    """Such settings only get a warning in here. It is for a stored sweep, or a grid that was checked as a whole."""
    token = _tolerated.set(True)
    try:
        yield
    finally:
        _tolerated.reset(token)
