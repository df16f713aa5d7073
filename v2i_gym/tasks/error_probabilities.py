"""The error probabilities that the scheduling tasks' heuristics are given, for users' own agents."""

from __future__ import annotations  # Or help() would spell out ArrayLike.

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from v2i_gym.arrays import Array, from_torch
from v2i_gym.doubts import scored_task
from v2i_gym.errors import InputError
from v2i_gym.radio import beamspace
from v2i_gym.settings.arguments import numbers
from v2i_gym.solvers.success import success_probabilities
from v2i_gym.tasks.joint_scheduling.task import JointSchedulingTask
from v2i_gym.tasks.lookup import current_draw, decode_observation, task_of
from v2i_gym.tasks.mismatch import USE_THE_GIVEN_ENV
from v2i_gym.tasks.scheduling.task import SchedulingTask

DRAWS = [2**power for power in range(4, 17)]


def error_probabilities(env: Any, observation: ArrayLike, actions: ArrayLike, *, draws: int = 16_384) -> Array:
    """Estimate each vehicle's probability ε that its packet fails, for any number of candidate actions.

    It is for Scheduling and JointScheduling. Every present vehicle with a nonzero action is taken as served, whether or
    not its packet waits. Only the reported positions are known, so stale reports are taken as true. The same call gives
    the same numbers each time.

    Args:
        env: An environment with the same settings as the one that gave the observation. It may be wrapped, or a vector
            environment. One from `randomised` must be a single environment, with an observation of its current draw.
        observation: One observation.
        actions: (..., slots): the candidate actions. One call with many is far quicker than many calls.
        draws: The draws of the fading, a power of 2 from 16 to 65,536. The default is good to ±0.01. The built-in
            agents take 128, which is about fifty times as quick. Its standard error is about 0.02 where ε is
            between 0.05 and 0.95, and less elsewhere.

    Returns:
        ε in the shape of `actions`, and 1 where a vehicle is not served.

    Raises:
        InputError: If the task is another, the observation is a batch, an action has another size or a level that is
            out of range, or it serves more than `max_layers` vehicles.

    Example:
        >>> import gymnasium as gym, v2i_gym
        >>> env = gym.make("V2I/JointScheduling-v0", max_vehicles=2, density_per_m=0.01)
        >>> observation, _ = env.reset(seed=0, options={"position_m": [10, 100]})
        >>> v2i_gym.error_probabilities(env, observation, [[2, 0], [2, 2], [2, 1]]).round(2).tolist()
        [[0.0, 1.0], [0.08, 0.0], [0.01, 0.0]]
    """
    padded = current_draw(env)
    task = padded.wide if padded else task_of(env)
    if not isinstance(task, SchedulingTask | JointSchedulingTask):
        raise InputError(f"error_probabilities is for Scheduling and JointScheduling, not a {task.config.KIND} task")
    if draws not in DRAWS:
        raise InputError(f"draws={draws!r}: give a power of 2 from {DRAWS[0]} to {DRAWS[-1]:,}")
    seen = decode_observation(env, observation)
    if seen.direction.ndim != 1:
        raise InputError(f"give one observation, and not a batch of the shape {seen.direction.shape[:-1]}")
    params = task.params
    scored = scored_task()
    if isinstance(scored, SchedulingTask | JointSchedulingTask) and not _same_link(task, scored):
        raise InputError(
            "this agent asks for the error probabilities of an environment with another link than the one that it is "
            f"scored on. {USE_THE_GIVEN_ENV}"
        )
    given = numbers("actions", from_torch(actions))
    if given.shape[-1:] != (params.slots,):
        raise InputError(f"actions has shape {given.shape}; its last axis must be the {params.slots} vehicle slots")
    if not given.size:
        return np.ones(given.shape)
    levels = task.actions.read(given, given.shape).reshape(-1, params.slots) * getattr(seen, "present", 1)
    sizes = np.count_nonzero(levels, axis=1)
    if sizes.max() > params.layers:
        raise InputError(f"an action serves {sizes.max()} vehicles, and max_layers is {params.layers}")

    vehicles = beamspace.Vehicles.of(params.link, seen.direction, params.noise(seen.gain_db))
    errors = np.ones(levels.shape)
    for size in np.unique(sizes[sizes > 0]).tolist():
        rows = np.flatnonzero(sizes == size)[:, None]
        sets = levels[rows[:, 0]].nonzero()[1].reshape(-1, size)
        shares = params.levels.shares(levels[rows, sets])[:, None]
        errors[rows, sets] = 1 - success_probabilities(params.link, vehicles, sets, shares, int(draws))[:, 0]
    return errors.reshape(given.shape)


def _same_link(one: SchedulingTask | JointSchedulingTask, other: SchedulingTask | JointSchedulingTask) -> bool:
    """Whether two tasks have the same array, fading, codeword, power levels and SNR."""
    at_0_db = np.zeros(())
    first, second = ((task.params.link, task.params.levels, task.params.noise(at_0_db)) for task in (one, other))
    return first == second
