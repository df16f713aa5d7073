"""The parallel environments of the default learner, with common random numbers and domain randomisation."""

from collections import deque
from typing import Any

import numpy as np
import torch
from torch import Tensor

from v2i_agents.learnt.model_informed.actor import ModelInformedActor
from v2i_gym.arrays import Array
from v2i_gym.tasks.simulator import BatchedSimulator
from v2i_gym.tasks.task import Task
from v2i_train.training.tasks import Tasks

TASKS_PER_STEP = 4  # With domain randomisation, each update learns from this many tasks.
SHORT_EPISODE_STEPS = 20  # Neighbouring steps are much alike, and drawing new traffic costs about as much as this many.
MAX_SIMULATORS = 64


class EnvPool:
    """`config.copies` environments, in groups of `config.shared_traffic` that have one seed, for a round of `steps`.

    The environments are divided equally among a few active simulators, each with a task of its own. For a contextual
    bandit with a discount of 0 the order of the steps does not matter. Episodes are then cut short, and many
    simulators take turns, so that successive updates see different tasks and traffic.

    The simulators work in NumPy. The tensors that go in and come out are on the actor's device.

    Attributes:
        inputs: The actor's inputs for the coming step, (groups, environments, cells, slots, features), padded to the
            largest task. For a bandit the second axis has length 1, as a group's environments share their inputs.
    """

    def __init__(self, config: Any, tasks: Tasks, actor: ModelInformedActor, seed: int, steps: int) -> None:
        self._tasks = tasks
        self._actor = actor
        self._rng = np.random.default_rng(seed)
        self._group_size = config.shared_traffic
        self._takes_turns = actor.BANDIT and config.gamma == 0
        self._episode_steps = SHORT_EPISODE_STEPS if self._takes_turns else actor.EPISODE_STEPS
        groups = config.copies // self._group_size
        self._active = TASKS_PER_STEP if tasks.ranges and groups % TASKS_PER_STEP == 0 else 1
        self._groups_per_simulator = groups // self._active
        self._shape = np.max([self._input_shape(task) for task in tasks.largest], axis=0)
        simulators = self._active
        if self._takes_turns:
            short_episodes = steps // config.copies * self._active // SHORT_EPISODE_STEPS
            simulators = max(min(short_episodes, MAX_SIMULATORS), self._active)
        self._queue = deque(self._start() for _ in range(simulators))
        self.inputs = self._next_inputs()

    def step(self, outputs: Tensor) -> tuple[Tensor, dict[int, Tensor]]:
        """Play the actions that were drawn from the actor's distribution, and replace the episodes that end.

        Returns:
            The rewards (groups, environments), and the final inputs of each group whose episode has ended.
        """
        rewards = torch.empty(outputs.shape[:2], device=outputs.device)
        final_inputs: dict[int, Tensor] = {}
        inputs = self.inputs.expand(*outputs.shape[:2], *self._shape)
        for first in range(0, len(outputs), self._groups_per_simulator):
            task, simulator = self._queue.popleft()
            groups = slice(first, first + self._groups_per_simulator)
            output = outputs[groups].view(simulator.num_envs, self._shape[0], -1)
            own_inputs = inputs[groups].flatten(0, 1)
            action = self._actor.action(task, output, own_inputs)
            transition = simulator.step(simulator.checked(action.cpu().numpy()))
            reward = torch.tensor(transition.reward, device=outputs.device)
            reward = reward - self._actor.luck(transition, output, own_inputs)
            rewards[groups] = reward.view(-1, self._group_size)
            ended = simulator.ended[0] or simulator.elapsed_steps[0] == self._episode_steps
            if ended and not self._takes_turns:
                final_inputs.update(enumerate(self._observe(task, simulator), first))
            self._queue.append(self._start() if ended else (task, simulator))
        self.inputs = self._next_inputs()
        return rewards, final_inputs

    def _next_inputs(self) -> Tensor:
        """The inputs of the simulators whose turn is next."""
        return torch.cat([self._observe(*self._queue[index]) for index in range(self._active)])

    def _input_shape(self, task: Task) -> tuple[int, ...]:
        return self._actor.inputs(task, np.zeros((1, task.observations.size), np.float32)).shape[1:]

    def _start(self) -> tuple[Task, BatchedSimulator]:
        """Draw a task, and start an episode for each group."""
        task = self._tasks.draw(self._rng, lambda task: bool(np.all(self._input_shape(task) <= self._shape)))

        def one_per_group(below: int) -> Any:
            return self._rng.integers(below, size=self._groups_per_simulator).repeat(self._group_size).tolist()

        seeds = self._actor.episode_seeds(task, self._rng, self._groups_per_simulator).repeat(self._group_size).tolist()
        if not self._takes_turns:
            return task, task.start(seeds)
        return task, task.start(seeds, task.params.short_episode_options(SHORT_EPISODE_STEPS, one_per_group))

    def _observe(self, task: Task, simulator: BatchedSimulator) -> Tensor:
        inputs = self._actor.inputs(task, simulator.observation[:: self._group_size if self._actor.BANDIT else 1])
        missing: Array = self._shape - inputs.shape[1:]
        if missing.any():
            inputs = np.pad(inputs, [(0, 0), *((0, count) for count in missing)])
        return self._actor.on_device(inputs).reshape(self._groups_per_simulator, -1, *self._shape)
