"""The interface of a family of tasks: all that the environments, the agents and the benchmark ask of one.

To add a family:

1. Write its six files and an `__init__.py`, with subclasses of `TaskConfig`, `Params`, `ObservationCodec`,
   `BatchedSimulator`, `Metrics` and `Task`. The docstrings of their abstract methods say what each must do. For the
   action, take `PowerWeights` or `DiscreteActions`. The configuration says which by `has_discrete_actions`, lists the
   shared settings that it cannot honour as `UNUSED`, and gives `horizon_steps` if actions change the future. Reset
   options go through `parse_options`. If vehicle slots can be empty, override `Task._widen`, so that `randomised` can
   pad them.
2. Name the family in `FAMILIES` in `lookup.py`, and in the two contracts on families in `pyproject.toml`.
3. Write its heuristics in a module of `v2i_agents/heuristics/`, and its record in `v2i_agents/families.py`.
4. Write a `Presentation` in a module of `v2i_train/evaluation/presentations/`, and name it in that folder's
   `__init__.py`. Give the family a record in `v2i_train/families.py`.
5. Add a task whose `"kind"` is the family, as `settings/presets.py` says.

The environments, the benchmark and the stock learners then work. For a model-informed learner, also write a
`ModelInformedActor` in `v2i_agents/learnt/model_informed/`, name it in the first record, and give the second the policy
`"link"` and its defaults.
"""

import copy
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from v2i_gym.errors import InputError
from v2i_gym.rendering.viewer import Renderer
from v2i_gym.settings.config import TaskConfig
from v2i_gym.settings.effects import refuse_without_effect
from v2i_gym.settings.functions import Function
from v2i_gym.tasks.latency.config import LatencyConfig
from v2i_gym.tasks.metrics import Metrics
from v2i_gym.tasks.multi_agent import AgentSplit
from v2i_gym.tasks.params import Params, TrafficParams
from v2i_gym.tasks.reward import Info
from v2i_gym.tasks.simulator import BatchedSimulator, BatchOfOne, SingleSimulator
from v2i_gym.tasks.spaces import ActionCodec, ObservationCodec


class Task(ABC):
    """Puts a family's parts together for one configuration. It holds no state of any episode.

    A family's subclass sets `params`, `observations` and `actions`. Its docstring specifies the task.
    """

    Config: ClassVar[type[TaskConfig]]
    TERMINATES: ClassVar[bool] = False
    """Whether an episode's last step is `terminated`, a true end, rather than `truncated` by a time limit."""
    NO_LINK_CHECK: ClassVar[str] = "its step is no power allocation for a latency"
    """Why `simulate_step` refuses the task, unless it is a `LatencyTask`."""

    SLOT_AXIS: ClassVar[int] = 0
    """In the arrays of one environment's `info` that have so many axes, the axis of the vehicle slots."""

    params: Params
    observations: ObservationCodec
    actions: ActionCodec
    record_bytes = 200
    """The memory that the metrics' record of one step needs."""
    parts = 1
    """Observations and actions are so many equal parts, one for each base station that can be an agent of its own."""

    def __init__(self, config: TaskConfig) -> None:
        self.config = config
        if isinstance(config.reward, Function):
            config.reward.load()  # So that a name which cannot be imported is refused now.

    @abstractmethod
    def batched_simulator(self, num_envs: int) -> BatchedSimulator: ...

    def single_simulator(self) -> SingleSimulator:
        """A family overrides this only for speed."""
        return BatchOfOne(self.batched_simulator(1))

    @abstractmethod
    def metrics(self, seeds: Sequence[int]) -> Metrics:
        """How agents are judged on the episodes with these seeds."""

    @abstractmethod
    def renderer(self) -> Renderer:
        """A family imports its `render` module in here, so that only rendering loads Pillow."""

    def agent_splits(self) -> dict[str, AgentSplit]:
        """The ways to divide the task into agents, by what an agent stands for."""
        features = np.arange(self.observations.size).reshape(self.parts, -1)
        return {"cell": AgentSplit("cell", features, (self.actions.size // self.parts,))}

    def start(self, seeds: Sequence[int], options: Sequence[Any] | None = None) -> BatchedSimulator:
        """A simulator whose environment i has been reset with `seeds[i]`, and the parsed `options[i]` if given."""
        simulator = self.batched_simulator(len(seeds))
        simulator.reset(np.ones(len(seeds), bool), seeds, options)
        return simulator

    @property
    def slots_per_cell(self) -> int:
        return self.params.slots // self.parts

    def with_slots(self, slots: int) -> "Task":
        """The task with more slots in each cell, which stay empty. It only reads observations and writes actions.

        A family whose slots can be empty overrides `_widen`. Any other keeps its shapes.
        """
        if slots == self.slots_per_cell:
            return self
        task = copy.copy(self)
        task._widen(slots)
        return task

    def _widen(self, slots: int) -> None:  # noqa: B027
        """Replace `params`, `observations` and `actions` by those for so many slots in each cell."""

    def for_scoring(self) -> "Task":
        """The same task, with the optimum in `info` whatever `optimum_in_info` says."""
        task = copy.copy(self)
        task.params = replace(self.params, scored=True)
        return task

    def parse_options(self, options: Mapping[str, Any] | None) -> Any:
        """Check the options of `reset`, and give them in the form that the family's simulators take.

        No options give None. A family that has options overrides this; by default any is refused by name.
        """
        if options:
            raise InputError(f"a {self.config.KIND} task takes no reset options, and was given {list(options)}")
        return None

    def filter_info(self, info: Info) -> Info:
        """`info` without what only a picture or the user's reward needed."""
        if not self.params.needs_whole_info:
            return info
        unwanted = self._unwanted_info(info)
        return {name: value for name, value in info.items() if name not in unwanted}

    def _unwanted_info(self, info: Info) -> set[str]:
        """The keys that the settings leave out, and a picture's own, which start with `_`."""
        unwanted = {name for name in info if name.startswith("_")}
        if not self.config.per_vehicle_info:
            unwanted |= {name for name, value in info.items() if value.ndim > info["cost"].ndim}
        return unwanted

    def warn_of_pitfalls(self) -> None:
        """Refuse settings that have no effect or would give wrong numbers, and warn of the pitfalls that remain.

        It is called where a user asks for a task, and not where the package rebuilds one for itself.
        """
        refuse_without_effect([self.config])
        self.params.check_model()
        for warning in self.params.pitfalls().values():
            warnings.warn(warning, stacklevel=2)


class TrafficTask(Task):
    """A task that serves many vehicles, from generated traffic or from a trace. Its reset option is `start_s`."""

    params: TrafficParams

    def parse_options(self, options: Mapping[str, Any] | None) -> int | None:
        """The step of the trace at which the episode starts, if the options choose one."""
        return self.params.traffic.first_step(options)


class LatencyTask(TrafficTask):
    """A min-max latency task, whose `info` can hold the optimum of each step."""

    config: LatencyConfig

    @property
    @abstractmethod
    def slot_shape(self) -> tuple[int, ...]:
        """The shape of a vehicles' entry of `info`."""

    def _unwanted_info(self, info: Info) -> set[str]:
        unwanted = super()._unwanted_info(info)
        if not self.config.optimum_in_info:
            unwanted.add("optimal_latency_s")
        return unwanted
