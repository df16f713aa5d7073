"""A step's cost, latencies and SINRs as differentiable torch functions of the action. Needs torch.

With them, a network can be trained without labels and without exploration, by gradient descent on the cost itself, or
on a utility of your own such as a sum rate. They run the same physics as the environments. They serve Corridor, and the
one-cell tasks that have continuous actions, true position reports, no bandwidth price and no block fading.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from v2i_agents.adapters import wrappers
from v2i_agents.heuristics.cell import DecodedBatch
from v2i_agents.learnt import fit
from v2i_gym import radio
from v2i_gym.arrays import Array, RaggedBatch
from v2i_gym.doubts import scored_task
from v2i_gym.errors import InputError
from v2i_gym.radio.blocklength import ArrayLibrary
from v2i_gym.solvers.corridor import Coupling, inverse_gain_at
from v2i_gym.tasks.cell.task import CellTask
from v2i_gym.tasks.corridor.task import CorridorTask
from v2i_gym.tasks.latency import cost as latency_cost
from v2i_gym.tasks.lookup import task_of
from v2i_gym.tasks.mismatch import USE_THE_GIVEN_ENV, refuse_other_scales
from v2i_gym.tasks.spaces import has_mask
from v2i_gym.tasks.task import Task

__all__ = ["cost", "latency_s", "sinr"]


def cost(env: Any, observation: Any, action: Tensor) -> Tensor:
    """The cost of a step: `info["cost"]`, the largest latency in ms, continued logarithmically past the cap.

    It is finite in outage, and so is its gradient. An element of the action has no gradient where it has no effect: in
    an absent slot, where it is clipped, and on Corridor where ln u > 0, which is past full power. Log weights that
    leave their bounds are centred before they are clipped, as in `step`.

    Args:
        env: The environment that the observation is from. It may be a vector environment. Wrappers are not applied,
            so one that may change the observation or the action is refused.
        observation: One observation or a batch, as an array or a tensor. No gradient flows into it.
        action: A floating-point tensor with the action on its last axis. Its batch axes broadcast with those of the
            observation.

    Returns:
        A tensor with the batch's shape, and the action's device and dtype.

    Raises:
        InputError: If the task or a wrapper is not served, a shape does not fit, or the action holds NaN or inf.

    Example:
        >>> import gymnasium as gym, torch
        >>> from v2i_agents import differentiable
        >>> env = gym.make("V2I/Snapshot-v0")
        >>> observation, _ = env.reset(seed=0)
        >>> action = torch.zeros(10, requires_grad=True)
        >>> before = differentiable.cost(env, observation, action)
        >>> before.backward()
        >>> bool(differentiable.cost(env, observation, action - action.grad) < before)
        True
    """
    step = _Step(env, observation, action)
    config, links = step.task.config, step.links
    cap_sinr = step.tensor(radio.sinr_for(config.latency_cap_s, links.bandwidth_hz, links.demand)[0])
    latency, shortfall = (step.padded(one).flatten(1).amax(1) for one in (step.latency_s(), cap_sinr / links.sinr))
    return step.result(latency_cost.cost_ms(config, _TORCH, latency, shortfall))


def latency_s(env: Any, observation: Any, action: Tensor) -> Tensor:
    """Each vehicle's latency in seconds: `info["latency_s"]`.

    Args:
        env: As for `cost`.
        observation: As for `cost`.
        action: As for `cost`.

    Returns:
        A tensor of shape (..., slots), or on Corridor (..., cells, slots). It is 0 in an absent slot. In outage it is
        inf, with a gradient of 0.

    Raises:
        InputError: As for `cost`.

    Example:
        >>> import gymnasium as gym, torch
        >>> from v2i_agents import differentiable
        >>> env = gym.make("V2I/Corridor-v0")
        >>> differentiable.latency_s(env, env.reset(seed=0)[0], torch.zeros(env.action_space.shape)).shape
        torch.Size([4, 48])
    """
    step = _Step(env, observation, action)
    return step.result(step.padded(step.latency_s()))


def sinr(env: Any, observation: Any, action: Tensor) -> Tensor:
    """Each vehicle's SINR, as a ratio and not in dB.

    Args:
        env: As for `cost`.
        observation: As for `cost`.
        action: As for `cost`.

    Returns:
        A tensor of shape (..., slots), or on Corridor (..., cells, slots). It is 0 in an absent slot.

    Raises:
        InputError: As for `cost`.

    Example:
        >>> import gymnasium as gym, torch
        >>> from v2i_agents import differentiable
        >>> env = gym.make("V2I/Highway-v0")
        >>> action = torch.zeros(30, requires_grad=True)
        >>> sum_rate = torch.log2(1 + differentiable.sinr(env, env.reset(seed=0)[0], action)).sum()
        >>> sum_rate.backward()
        >>> bool(action.grad.any())
        True
    """
    step = _Step(env, observation, action)
    return step.result(step.padded(step.links.sinr))


_TORCH = ArrayLibrary(torch.log, torch.sqrt, torch.clamp_max, torch.clamp_min, 0.0, 1.0, float(np.nextafter(1, 2)))


class _Links(NamedTuple):
    """Packed, with an entry for each vehicle that is present."""

    sinr: Tensor
    bandwidth_hz: Array
    demand: radio.Demand


class _Step:
    """A flat batch of observations and actions, and the links that result. It computes in double precision."""

    def __init__(self, env: Any, observation: Any, action: Tensor) -> None:
        task = task_of(env)
        self.task = task
        if isinstance(task, CellTask):
            _check_cell(task)
            links_of = partial(self._cell_links, task)
        elif isinstance(task, CorridorTask):
            links_of = partial(self._corridor_links, task)
        else:
            raise _not_differentiable(task, "its cost counts events, and has no useful gradient")
        _check_env(env, task)
        self._action, self._dtype = action, torch.float64
        observations, self._batch_shape = _broadcast(task, observation, action)
        if action.device.type == "mps":  # Apple's GPUs have no double precision.
            self._dtype = torch.float32
        self._present = torch.as_tensor(task.observations.present(observations), device=action.device)

        actions = action.expand(*self._batch_shape, -1).reshape(-1, task.actions.size).to(self._dtype)
        self.links = links_of(observations, self._within_bounds(actions))

    def _within_bounds(self, actions: Tensor) -> Tensor:
        """`PowerWeights.within_bounds` in torch, so that the gradient also flows through each cell's mid-range."""
        high = self.tensor(self.task.actions.space().high)
        if (actions.abs() <= high).all():
            return actions
        slots = self.task.slots_per_cell
        present = self._present.reshape(-1, slots)
        by_cell = actions.reshape(len(present), -1)
        weights = by_cell[:, :slots]
        largest = weights.masked_fill(~present, -torch.inf).amax(1, keepdim=True)
        smallest = weights.masked_fill(~present, torch.inf).amin(1, keepdim=True)
        outside = (largest > high[0]) | (smallest < -high[0])
        offset = torch.where(has_mask(largest, smallest), largest - high[0], largest / 2 + smallest / 2)
        centred = weights - torch.where(outside, offset, 0.0)
        return torch.cat([centred, by_cell[:, slots:]], 1).reshape(actions.shape).clamp(-high, high)

    def _cell_links(self, task: CellTask, observations: Array, actions: Tensor) -> _Links:
        batch, params = DecodedBatch(task, observations), task.params
        inverse_gain = self.tensor(batch.inverse_gain(batch.feature("gain_db")))
        sinr = radio.sinr(self._shares(actions, 1.0), inverse_gain, params.self_interference)
        reported = np.rint(batch.feature("density_per_m") * task.config.road_length_m)
        service_class = np.broadcast_to(batch.service_class(), len(inverse_gain))
        return _Links(sinr, _planned_hz(task, reported, batch.roads), params.demand.take(service_class))

    def _corridor_links(self, task: CorridorTask, observations: Array, actions: Tensor) -> _Links:
        coupling, params = Coupling(*task.observations.vehicles(observations), task.config), task.params
        by_cell = actions.view(len(actions), task.config.cells, params.cell_slots + 1)
        power_fraction = by_cell[..., -1].clamp(max=0).exp() * self._present.any(-1)
        inverse_gain = inverse_gain_at(
            power_fraction[coupling.corridors.row].T, self.tensor(coupling.noise), self.tensor(coupling.interference)
        )
        shares = self._shares(by_cell[..., :-1], power_fraction[..., None])
        sinr = radio.sinr(shares, inverse_gain, params.self_interference)
        reported = task.observations.reported_counts(observations)[:, 0].max(axis=1)
        demand = radio.Demand(*(np.full(len(sinr), value) for value in params.demand))
        return _Links(sinr, _planned_hz(task, reported, coupling.corridors), demand)

    def _shares(self, log_weights: Tensor, power_fraction: Tensor | float) -> Tensor:
        """Packed: the softmax over each cell's vehicles, times the fraction of its power budget that the cell uses."""
        # A finite mask, since a row of -inf, an empty cell, would make the softmax NaN.
        return (log_weights.masked_fill(~self._present, -1e4).softmax(-1) * power_fraction)[self._present]

    def latency_s(self) -> Tensor:
        """Packed. Vehicles in outage are kept out of the formula, whose gradient would be NaN there."""
        sinr, bandwidth_hz, demand = self.links

        def of(vehicles: Any) -> Tensor:
            needs = radio.Demand(*(self.tensor(values)[vehicles] for values in demand))
            latency: Tensor = radio.latency_at_sinr_s(
                sinr[vehicles], self.tensor(bandwidth_hz)[vehicles], needs, _TORCH
            )
            return latency

        with torch.no_grad():
            served = of(slice(None)).isfinite()
        return torch.full_like(sinr, torch.inf).masked_scatter(served, of(served))

    def tensor(self, values: Any) -> Tensor:
        return torch.tensor(values, dtype=self._dtype, device=self._action.device)

    def padded(self, packed: Tensor) -> Tensor:
        return packed.new_zeros(self._present.shape).masked_scatter(self._present, packed)

    def result(self, values: Tensor) -> Tensor:
        """With the caller's batch axes and dtype."""
        return values.reshape(self._batch_shape + values.shape[1:]).to(self._action.dtype)


def _check_env(env: Any, task: Task) -> None:
    """Refuse an environment whose own steps, or those that are being scored, have another cost than `task` gives."""
    if names := wrappers.changing(env):
        raise InputError(
            f"differentiable does not apply {', '.join(names)}, which may change the observations or the actions; "
            "pass env.unwrapped, with the observation that it gave and the action that it would get"
        )
    refuse_other_scales(task, "observations")
    scored = scored_task()
    if scored is not None and (names := fit.differing_physics(task.config, scored.config)):
        raise InputError(
            f"this agent gives differentiable an environment with other values of {', '.join(names)} than the one "
            f"that it is scored on. {USE_THE_GIVEN_ENV}"
        )


def _check_cell(task: CellTask) -> None:
    """Refuse the settings under which one cell has no differentiable cost."""
    if task.config.power_levels:
        why = "its power_levels are discrete; leave that setting out"
    elif task.config.block_fading:
        why = "with block_fading, the latency comes from a numerical search that is written in NumPy only"
    elif task.config.has_stale_reports:
        why = "with position_noise_m or position_delay_s, the observation does not hold the true positions"
    elif task.config.chooses_bandwidth:
        why = "with bandwidth_price_ms_per_mhz, the chosen bandwidth also sets the cost of later steps"
    else:
        return
    raise _not_differentiable(task, why)


def _not_differentiable(task: Task, why: str) -> InputError:
    return InputError(f"this {task.config.KIND} task has no differentiable cost: {why}")


def _broadcast(task: Task, observation: Any, action: Tensor) -> tuple[Array, tuple[int, ...]]:
    """The checked observations (N, size), and the batch shape that they share with the action."""
    if not isinstance(action, Tensor) or not action.is_floating_point():
        raise InputError(f"action must be a floating-point torch tensor, and is {action!r:.60}")
    if action.shape[-1:] != task.actions.shape:
        raise InputError(f"action has shape {tuple(action.shape)}; this task's last axis is {task.actions.size}")
    if not action.isfinite().all():
        raise InputError("action holds NaN or inf")
    observation = task.observations.checked(observation)
    try:
        shape = np.broadcast_shapes(observation.shape[:-1], action.shape[:-1])
    except ValueError:
        shapes = f"{observation.shape[:-1]} and {tuple(action.shape[:-1])}"
        raise InputError(f"the batch axes of the observation and the action, {shapes}, do not broadcast") from None
    size = task.observations.size
    return np.broadcast_to(observation, (*shape, size)).reshape(-1, size), shape


def _planned_hz(task: CellTask | CorridorTask, reported_count: Array, roads: RaggedBatch) -> Array:
    """Packed: the bandwidth. It is looked up from the reported count, which is exact, unlike the observed bandwidth."""
    return roads.broadcast(task.params.planned_hz.take(reported_count.astype(np.intp), mode="clip"))
