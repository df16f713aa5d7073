"""What the user gave as an agent. It is classified here, once, and everything else reads the `Description`."""

import functools
import hashlib
import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

from gymnasium.envs.registration import EnvSpec

from v2i_agents import built_in
from v2i_agents.adapters import models, wrappers
from v2i_agents.adapters.wrappers import Wrapped
from v2i_agents.policy import Policy
from v2i_gym import files
from v2i_gym.doubts import doubt, scoring
from v2i_gym.envs.single import V2IEnv
from v2i_gym.errors import InputError, reason, unknown
from v2i_gym.settings.functions import imported, is_import
from v2i_gym.tasks.task import Task

Kind = Literal["built-in", "run", "model", "object", "function"]

_FILES_OF_A_RUN = ("policy.json", "policy.safetensors", "model.zip", "checkpoint.safetensors", "curve.csv")


class Factory:
    """A function from an environment to an agent. It can still be called as that function."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function
        functools.update_wrapper(self, function, updated=())

    def __call__(self, env: Any) -> Any:
        return self._function(env)


def factory(function: Callable[[Any], Any]) -> Factory:
    """Mark a function that makes an agent for an environment. It also serves as a decorator.

    The result goes wherever an agent does, also as `"module:name"`. The function is called once for each task and each
    combination of settings, with a fresh environment. So the agent always has the settings that it is scored on.

    Args:
        function: From an environment to anything that is taken as an agent, such as an object with `predict`, the path
            of a run, or `wrapped(model, wrappers(env))`. `env.spec.id` says which task it is.

    Returns:
        The marked function.

    Raises:
        InputError: If `function` cannot be called.

    Example:
        >>> import v2i_agents, v2i_train
        >>> @v2i_agents.factory
        ... def gentle(env):
        ...     return v2i_agents.make("fractional", env, exponent=0.5)
        >>> results = v2i_train.benchmark("V2I/Snapshot-v0", gentle, episodes=2, vary={"antennas": [64, 128]})
        >>> [result["agents"][0]["agent"] for result in results]
        ['gentle', 'gentle']
    """
    if not callable(function):
        raise InputError(f"factory takes a function from an environment to an agent, and was given {function!r:.80}")
    return function if isinstance(function, Factory) else Factory(function)


@dataclass(frozen=True)
class Request:
    """The task that an agent is to play, and what else is needed to make its policy."""

    task: Task
    seed: Any = 0
    """The seed of the agent `random`."""
    spec: EnvSpec | None = None
    """The task's spec, for the environments that a user's function is given."""
    normalisers: tuple[Any, ...] = ()
    """The normalising wrappers that the observations come through, if `make` was given any."""
    options: dict[str, Any] = field(default_factory=dict)
    """The agent's keywords of `make`."""

    @property
    def normalised(self) -> bool:
        return any(map(wrappers.normalises, self.normalisers))

    def new_env(self) -> V2IEnv:
        return V2IEnv.of(self.task, self.spec)


class Loaded(NamedTuple):
    """A policy whose files have been read, and the doubts that came up meanwhile."""

    policy: Policy
    doubts: list[str]


@dataclass(frozen=True, eq=False)
class Description:
    """What kind of agent the user gave, with what was loaded for it. `describe` makes one."""

    request: Request
    kind: Kind
    """A "model" is SB3's, perhaps from a zip. An "object" is any other with `predict`."""
    agent: Any
    """The built-in name, the `Path` of the run's folder, or the user's object or function."""
    env: Any = None
    """The wrapped environment that it acts through, if any."""
    zip_path: Path | None = None
    statistics: Any = None
    """The `VecNormalize` that the option `statistics` named for the zip."""
    digests: dict[str, str] = field(default_factory=dict)
    """The SHA-256 of the zip and of its statistics, as they were loaded."""
    run_folder: Path | None = None
    """Where the record of its training is, if it has one."""
    training_seeds: tuple[Path, ...] = ()
    """The runs that it stands for in a benchmark, if it is a stock baseline or a folder of runs."""
    is_from_make: bool = False
    """Whether it is a result of `make`, which has the task's own spaces whatever wrappers it is put under."""
    loaded: Loaded | None = None
    """The policy that `make` gave it, if that serves this request too."""
    given_as: tuple[Any, ...] = ()
    """The objects that stand for it, the outermost first, such as a factory and the agent that it made."""

    @property
    def is_ours(self) -> bool:
        """Whether it is built in, or from `train`. Such an agent knows only the task's own observations and actions."""
        return self.kind in ("built-in", "run")

    @property
    def origin(self) -> dict[str, Any]:
        """Where it came from, as plain data for a result. The files of a zip are identified by their SHA-256."""
        origin: dict[str, Any] = {"kind": self.kind}
        if self.zip_path:
            origin |= {"kind": "zip", "name": str(self.zip_path), **self.digests}
        elif self.is_ours:
            origin["name"] = str(self.agent)
        else:
            origin["name"] = _import_name(self.agent)
        for given in self.given_as:
            if isinstance(given, Factory):
                origin.setdefault("factory", _import_name(given))
            elif isinstance(given, str) and is_import(given) and given != origin["name"]:
                origin.setdefault("imported_from", given)
        if self.env is not None:
            origin["wrappers"] = [type(layer).__name__ for layer in wrappers.layers(self.env)][:-1]
        return origin

    def for_training_seed(self, folder: Path) -> "Description":
        """One of the `training_seeds`."""
        return replace(self, kind="run", agent=folder, run_folder=folder, training_seeds=())


def describe(source: Any, request: Request, env: Any = None) -> Description:
    """Classify anything that `make` or the benchmark takes. `env` is the wrapped environment that it is paired with."""
    source = _imported(source)
    resolved = _from_factory(source, request)
    description = _classified(resolved, request, env)
    return replace(description, given_as=(source, resolved, *description.given_as))


def _classified(source: Any, request: Request, env: Any) -> Description:
    """The description of an agent that has been imported, or made by its factory, already."""
    if isinstance(source, Wrapped):
        if env is not None:  # `wrapped` was given a factory or a "module:name", which hid this from it.
            raise InputError("this agent is wrapped already; give wrapped the agent itself, and all its wrappers")
        return describe(source.agent, request, source.env)
    if isinstance(getattr(source, "description", None), Description):  # A result of `make`.
        made: Description = source.description_for(request)
        return replace(made, env=env, training_seeds=(), is_from_make=True)

    task = request.task
    is_name_or_path = isinstance(source, str | os.PathLike)
    if is_name_or_path and source in built_in.names_for(task):
        stock = built_in.stock_runs(task.config).get(source)
        seeds = _training_seeds(stock) if stock else ()
        return Description(request, "built-in", source, env, run_folder=run_folder(source, task), training_seeds=seeds)
    if is_name_or_path and (folder := Path(source).expanduser()).is_dir():
        seeds = () if (folder / "policy.json").exists() else _training_seeds(folder)
        return Description(request, "run", folder, env, run_folder=folder, training_seeds=seeds)
    if is_name_or_path and not Path(source).expanduser().is_file():
        raise _no_such_agent(os.fspath(source), task)
    if is_name_or_path:
        return _of_zip(Path(source).expanduser(), request, env)
    kind = _kind_of(source)
    if request.options:
        _check_options(source, kind, request.options)
    return Description(request, kind, source, env)


def _check_options(agent: Any, kind: Kind, options: dict[str, Any]) -> None:
    """A function's options are its parameters beside the observation and `env`. An object has none."""
    parameters = parameters_of(agent).values() if kind == "function" else []
    named = [one for one in parameters if one.name != "env"][1:]
    known = [one.name for one in named if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)]
    if not known:
        raise InputError(f"agent {name_of(agent)} has no options, and was given {', '.join(options)}")
    for name in options:
        if name not in known:
            raise unknown("option", name, known)


def parameters_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """A function's parameters. Compiled code may not tell, and is then taken to accept any keyword."""
    try:
        return dict(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return {"keywords": inspect.Parameter("keywords", inspect.Parameter.VAR_KEYWORD)}


def name_of(source: Any) -> str:
    """What to call an agent that has no label."""
    if isinstance(source, Wrapped):
        return name_of(source.agent)
    if isinstance(source, str | os.PathLike):
        return str(os.fspath(source))
    return str(getattr(source, "__name__", type(source).__name__))


def run_folder(source: Any, task: Task) -> Path | None:
    """Where the record of an agent's training would be, for a built-in name or a path."""
    if not isinstance(source, str | os.PathLike):
        return None
    if source in built_in.names_for(task):
        return built_in.shipped(task.config).get(str(source))
    path = Path(source).expanduser()
    stands_for_its_run = path.name == "model.zip" and not path.with_name("policy.json").exists()  # RecurrentPPO's.
    return path.parent if stands_for_its_run else path


def find_runs(folder: Path, *, nested: bool = False) -> tuple[list[Path], list[str]]:
    """The folders with a `run.json` in a folder, and why each other thing that may be a run is left out.

    With `nested`, they may be at any depth, and the folder itself counts too. Hidden folders are passed over. Symbolic
    links are followed, and a run that can be reached in several ways counts once.
    """
    runs: dict[Path, Path] = {}
    left_out = []
    for path in _paths_in(folder, nested):
        # Unlike `Path.exists`, this does not raise in a folder that may not be read.
        if os.path.exists(path / "run.json"):
            runs.setdefault(path.resolve(), path)
        elif any(os.path.exists(path / name) for name in _FILES_OF_A_RUN):
            left_out.append(f"{path} is left out, because it has no run.json to say how it was trained")
        elif not os.path.exists(path):
            left_out.append(f"{path} is left out, because it is a link that leads nowhere")
        elif os.path.isdir(path) and not os.access(path, os.R_OK | os.X_OK):
            left_out.append(f"{path} is left out, because it may not be read")
    return list(runs.values()), left_out


def _paths_in(folder: Path, nested: bool) -> list[Path]:
    """What `find_runs` looks at. `rglob` enters no symbolic link, so each link is searched by itself, once."""
    paths = [folder] if nested else []
    roots = [folder]
    seen = {folder.resolve(), *folder.resolve().parents}  # A link to one of these would bring in other methods' runs.
    while roots:
        root = roots.pop(0)
        for path in sorted(root.rglob("*") if nested else root.glob("*")):
            target = Path(os.path.realpath(path))
            if files.is_hidden(path, folder) or target in seen:
                continue
            paths.append(path)
            if nested and os.path.islink(path) and os.path.isdir(path):
                seen.add(target)
                roots.append(path)
    return paths


def _training_seeds(folder: Path) -> tuple[Path, ...]:
    runs, left_out = find_runs(folder)
    for text in left_out:
        doubt(text)
    return tuple(runs)


def _imported(source: Any) -> Any:
    """The object that "module:name" stands for. Any other is itself."""
    if isinstance(source, str) and is_import(source) and not Path(source).exists():
        return imported(source)
    return source


def _from_factory(source: Any, request: Request) -> Any:
    """The agent that a factory makes for a task. Any other is itself."""
    if not isinstance(source, Factory):
        return source
    try:
        with scoring(None, []):  # Nothing is played yet, and a factory may train on other settings.
            made = source(request.new_env())
    except Exception as error:  # The user's own code.
        raise InputError(f"the factory {name_of(source)} failed: {reason(error)}") from error
    if made is None:
        raise InputError(f"the factory {name_of(source)} returned nothing; it must return an agent")
    return _from_factory(_imported(made), request)


def _of_zip(path: Path, request: Request, env: Any) -> Description:
    if others := [name for name in request.options if name != "statistics"]:
        raise InputError(f"agent {path} has no option {others[0]}; the only option of a zip is statistics")
    model = models.load_zip(path)
    digests = {"sha256": _sha256(path)}
    statistics = None
    if (named := request.options.get("statistics")) is not None:
        if not isinstance(named, str | os.PathLike):
            raise InputError(f"statistics must be the path of a file that VecNormalize saved, not {named!r:.80}")
        file = Path(named).expanduser()
        statistics = models.load_statistics(file)
        digests["statistics_sha256"] = _sha256(file)
    return Description(request, "model", model, env, path, statistics, digests, run_folder(path, request.task))


def _kind_of(agent: Any) -> Kind:
    if isinstance(agent, type):
        raise InputError(f"{agent.__name__} is a class; give an instance of it")
    if hasattr(agent, "get_vec_normalize_env"):  # Every SB3 algorithm has it, and asking imports nothing.
        return "model"
    if hasattr(agent, "predict"):
        return "object"
    if callable(agent):
        return "function"
    raise InputError(f"{agent!r:.80} is no agent: give a function of one observation, or an object with predict")


def _import_name(agent: Any) -> str:
    """The "module:name" of a function, or of an object's class."""
    if isinstance(agent, functools.partial):
        return _import_name(agent.func)
    named = agent if hasattr(agent, "__qualname__") else type(agent)
    return f"{getattr(named, '__module__', None)}:{named.__qualname__}"


def _sha256(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _no_such_agent(text: str, task: Task) -> InputError:
    path = Path(text).expanduser()
    if len(path.parts) > 1 or path.suffix:
        return InputError(f"agent {text}: no such run folder or zip file")
    if why := built_in.refused(task).get(text):
        return InputError(f"this task has no agent {text!r}: {why}")
    return unknown("agent", text, built_in.names_for(task), most_listed=20)
