"""The environment that a link network trains on: many tasks in quick succession, seen as the network's inputs."""

from collections import deque
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from v2i_agents.model_informed.actor import LinkActor
from v2i_gym.arrays import Array
from v2i_gym.tasks.params import TrafficParams
from v2i_gym.tasks.simulator import BatchedSimulator
from v2i_gym.tasks.task import Task
from v2i_train.training.tasks import Tasks

PARTS = 4  # Over ranges, so many tasks meet in each update.
LIFE_STEPS = 20  # Of a bandit's part. Neighbouring steps are much alike, and new traffic costs about as much as these.
MOST_WAITING = 64
_UNBOUNDED = 1e3


class PoolVecEnv(VecEnv):
    """The copies are in equal parts, each with one task. Every `group` neighbouring copies share their episode.

    Where only the reward of the step itself counts, the parts take turns with others that wait, and live briefly.
    Otherwise each plays its episodes to their ends.
    """

    render_mode = None

    def __init__(self, tasks: Tasks, actor: LinkActor, copies: int, group: int, taking_turns: bool) -> None:
        self._tasks, self._actor, self._group, self._taking_turns = tasks, actor, group, taking_turns
        self._parts = PARTS if tasks.ranges and copies % (PARTS * group) == 0 else 1
        self._shape = tuple(np.max([self._shape_of(task) for task in tasks.largest], axis=0).tolist())
        outputs = (self._shape[0] * (1 + self._shape[1]),)
        super().__init__(copies, Box(-np.inf, np.inf, self._shape), Box(-_UNBOUNDED, _UNBOUNDED, outputs))

    def _shape_of(self, task: Task) -> tuple[int, ...]:
        return self._actor.inputs(task, np.zeros((1, task.observations.size), np.float32)).shape[1:]

    def begin(self, seed: int, steps: int) -> None:
        """Start afresh, for so many steps of each copy."""
        self._rng = np.random.default_rng(seed)
        waiting = min(steps * self._parts // LIFE_STEPS, MOST_WAITING) if self._taking_turns else 0
        self._queue = deque(self._part() for _ in range(max(waiting, self._parts)))

    def _part(self) -> tuple[Task, BatchedSimulator]:
        task = self._tasks.draw(self._rng, lambda task: bool(np.all(np.less_equal(self._shape_of(task), self._shape))))
        groups = self.num_envs // self._parts // self._group

        def one_per_group(below: int) -> list[int]:
            drawn: list[int] = self._rng.integers(below, size=groups).repeat(self._group).tolist()
            return drawn

        assert isinstance(task.params, TrafficParams)
        seeds, traffic = one_per_group(2**63), task.params.traffic
        if not self._taking_turns or traffic.trace_steps is None:
            return task, task.start(seeds)
        # From where whole episodes start, a short life would never reach the end of the trace.
        return task, task.start(seeds, one_per_group(traffic.trace_steps - min(LIFE_STEPS, traffic.episode_steps) + 1))

    def _seen(self, task: Task, part: BatchedSimulator) -> Array:
        stride = self._group if self._actor.BANDIT else 1
        inputs = self._actor.inputs(task, part.observation[::stride])
        if inputs.shape[1:] != self._shape:
            inputs = np.pad(inputs, [(0, 0), *((0, more) for more in np.subtract(self._shape, inputs.shape[1:]))])
        return inputs.repeat(stride, axis=0)

    def reset(self) -> Array:
        self._inputs = np.concatenate([self._seen(*self._queue[index]) for index in range(self._parts)])
        return self._inputs

    def step_async(self, actions: Array) -> None:
        self._outputs = torch.from_numpy(actions).view(self.num_envs, self._shape[0], -1)

    def step_wait(self) -> VecEnvStepReturn:
        rewards, dones = np.empty(self.num_envs, np.float32), np.zeros(self.num_envs, bool)
        infos: list[dict[str, Any]] = [{}] * self.num_envs
        for first in range(0, self.num_envs, self.num_envs // self._parts):
            task, part = self._queue.popleft()
            rows = slice(first, first + part.num_envs)
            action = self._actor.action(task, self._outputs[rows], torch.from_numpy(self._inputs[rows]))
            rewards[rows] = part.step(part.checked(action.numpy())).reward
            over = part.ended[0] or (self._taking_turns and part.elapsed_steps[0] == LIFE_STEPS)
            if over and not self._taking_turns:
                dones[rows] = True
                infos[rows] = [
                    {"TimeLimit.truncated": True, "terminal_observation": last} for last in self._seen(task, part)
                ]
            self._queue.append(self._part() if over else (task, part))
        return self.reset(), rewards, dones, infos

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name)] * self.num_envs

    def _refuse(self, *args: Any, **kwargs: Any) -> Any:
        raise AttributeError("the copies are rows of a few batches, not objects")

    set_attr = env_method = env_is_wrapped = _refuse

    def close(self) -> None:
        """There is nothing to release."""
