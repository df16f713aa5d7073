"""A benchmark for each combination of some settings' values."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from v2i_gym.errors import InputError
from v2i_gym.settings.config import plain
from v2i_gym.settings.effects import refuse_without_effect, tolerating_without_effect
from v2i_gym.settings.presets import settings_of
from v2i_gym.tasks.lookup import configure
from v2i_train.evaluation.agent_groups import Options
from v2i_train.evaluation.presentation import assignments
from v2i_train.evaluation.run import Agents, Setup, check_split

MAX_SECTIONS = 1000


def combinations(vary: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]


def prepare(
    env_id: str,
    agents: Agents,
    episodes: int | None,
    seed: int,
    settings: Mapping[str, Any],
    vary: Mapping[str, Any],
    split: str,
    options: Options | None = None,
    bound: bool = True,
) -> list[Setup]:
    """Set up a benchmark for each combination of `vary`, or one if it is empty. All are checked before any runs."""
    check_split(split)
    vary = {name: _values(name, values, settings) for name, values in vary.items()}
    if (count := math.prod(map(len, vary.values()))) > MAX_SECTIONS:
        raise InputError(f"vary has {count:,} combinations, and the limit is {MAX_SECTIONS:,}")
    if isinstance(agents, Iterator):  # Each benchmark reads them anew.
        agents = list(agents)
    _check_effects(env_id, settings, vary)
    setups = []
    for values in combinations(vary):
        try:
            with tolerating_without_effect():
                combined = {**settings, **values}
                setups.append(Setup.of(env_id, agents, episodes, seed, combined, split, options, vary, bound))
        except InputError as error:
            if not values:
                raise error from None
            raise InputError(f"with {', '.join(assignments(plain(values)))}: {error}") from None
    return setups


def _check_effects(env_id: str, settings: Mapping[str, Any], vary: Mapping[str, list[Any]]) -> None:
    """Refuse a setting that has an effect in none of the combinations."""
    configs = []
    for values in combinations(vary):
        with suppress(InputError):  # Setting up that combination reports it, and names the combination.
            configs.append(configure(settings_of(env_id, {**settings, **values})))
    refuse_without_effect(configs)


def _values(name: str, given: Any, settings: Mapping[str, Any]) -> list[Any]:
    """Check the values of one varied setting, and return them as a list."""
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else []
    if not values:
        raise InputError(f"vary: give a list of values for {name}")
    if name in settings:
        raise InputError(f"{name} is both set and varied; keep one")
    scalars = [value for value in map(plain, values) if type(value) in (int, float, str)]
    for value in map(plain, values):
        if isinstance(value, int | float | str) and scalars.count(value) > 1:
            raise InputError(f"vary has {name}={value} twice")
    return values
