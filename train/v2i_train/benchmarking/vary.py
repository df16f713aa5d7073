"""A benchmark for each combination of some settings' values."""

import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from v2i_gym.errors import InputError
from v2i_gym.settings.config import plain
from v2i_train.benchmarking.run import Agents, Benchmark, Progress, Setup, raise_failures
from v2i_train.rollout import PolicyError

MOST_SECTIONS = 1000


def combinations(vary: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]


def text(value: Any) -> str:
    """A setting's value, as on the command line."""
    return value if isinstance(value, str) else json.dumps(value, default=repr)


class Sections:
    """The benchmarks of one command or call: one, unless settings are varied. All are checked before any plays."""

    def __init__(
        self,
        env_id: str,
        agents: Agents,
        episodes: int,
        seed: int,
        settings: Mapping[str, Any],
        vary: Mapping[str, Any],
    ) -> None:
        self._vary = {name: _values(name, values, settings) for name, values in vary.items()}
        if (count := math.prod(map(len, self._vary.values()))) > MOST_SECTIONS:
            raise InputError(f"vary has {count:,} combinations, and the limit is {MOST_SECTIONS:,}")
        agents = list(agents) if isinstance(agents, Iterator) else agents
        self._setups = []
        for values in combinations(self._vary):
            try:
                self._setups.append(Setup.of(env_id, agents, episodes, seed, {**settings, **values}))
            except InputError as error:
                raise InputError(f"with {_place(plain(values))}: {error}") if values else error from None
        self.count = count
        self._failures: dict[str, PolicyError] = {}

    def play(self, progress: Progress = lambda source, episodes: None) -> list[Benchmark]:
        """Those in which an agent played to the end. Call `raise_failures` once they are written."""
        done = []
        for setup in self._setups:
            place = _place({name: setup.settings[name] for name in self._vary})
            benchmark, failures = setup.play(self._vary, progress)
            done += [] if benchmark is None else [benchmark]
            self._failures |= {f"{name} with {place}" if place else name: error for name, error in failures.items()}
        return done

    def raise_failures(self) -> None:
        raise_failures(self._failures)


def _values(name: str, given: Any, settings: Mapping[str, Any]) -> list[Any]:
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else []
    if not values:
        raise InputError(f"vary: give a list of values for {name}")
    if name in settings:
        raise InputError(f"{name} is both set and varied; keep one")
    shown = [plain(value) for value in values]
    for value in shown:
        if (
            isinstance(value, int | float | str)
            and [other for other in shown if type(other) in (int, float, str)].count(value) > 1
        ):
            raise InputError(f"vary has {name}={value} twice")
    return values


def _place(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={text(value):.60}" for name, value in values.items())
