"""What `v2i-gym train` and `v2i-gym benchmark` do, as functions."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, overload

from v2i_train.benchmarking import report
from v2i_train.benchmarking.run import Agents
from v2i_train.benchmarking.vary import Sections
from v2i_train.training import assemble, start, warn_unless_begun

PathLike = str | os.PathLike[str]


def train(config: PathLike | None = None, *, out: PathLike, resume: bool = False, **keys: Any) -> Path:
    """Train an agent into the folder `out`, which is returned.

    `config` is a TOML file, and the keywords override its keys: `env`, `algo`, `steps`, `seed`, `settings` and so on.
    """
    folder = Path(out).expanduser()
    chosen = assemble(None if config is None else Path(config).expanduser(), folder if resume else None, keys)
    if resume:
        warn_unless_begun(chosen, folder)
    start(chosen, folder, resume)
    return folder


@overload
def benchmark(
    env_id: str,
    agents: Agents = None,
    *,
    episodes: int = 100,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    vary: None = None,
    out: PathLike | None = None,
) -> dict[str, Any]: ...


@overload
def benchmark(
    env_id: str,
    agents: Agents = None,
    *,
    episodes: int = 100,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    vary: Mapping[str, Iterable[Any]],
    out: PathLike | None = None,
) -> list[dict[str, Any]]: ...


def benchmark(
    env_id: str,
    agents: Agents = None,
    *,
    episodes: int = 100,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    out: PathLike | None = None,
) -> dict[str, Any] | list[dict[str, Any]]:
    """Play the agents through the same episodes, and return their figures as in `results.json`.

    An agent is anything that `v2i_agents.make` takes, a folder of runs, an object with SB3's `predict`, or a function
    from one observation to its action. A mapping gives the labels; a list as its value pools training seeds.
    `settings` are keywords of `gym.make`. With `out`, the tables and the report are written there.
    `vary` gives some keywords a list of values each; the result is then a list, with an entry for each combination.

    An agent that fails is left out: the files are written with the others, and then an `InputError` names it.
    """
    folder = None if out is None else Path(out).expanduser()
    if folder is not None:
        report.check(folder)
    sections = Sections(env_id, agents, episodes, seed, settings or {}, vary or {})
    done = sections.play()
    if folder is not None and done:
        report.write(done, folder)
    sections.raise_failures()
    return done[0].result if vary is None else [section.result for section in done]
