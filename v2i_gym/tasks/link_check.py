"""Checking a step of an environment by the link-level simulation."""

from __future__ import annotations  # Or help() would spell out ArrayLike.

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.radio import link
from v2i_gym.radio.link_channels import Channels
from v2i_gym.radio.link_result import LinkResult
from v2i_gym.radio.link_sinr import Allocation
from v2i_gym.settings import arguments
from v2i_gym.settings.scenario import DEMAND_KEYS
from v2i_gym.tasks.lookup import current_draw, task_of
from v2i_gym.tasks.randomisation.padding import DRAW_KEY
from v2i_gym.tasks.task import LatencyTask

VEHICLE_KEYS = ("present", "position_m", "power_w", *DEMAND_KEYS)


def simulate_step(
    env: Any,
    info: Mapping[str, Any],
    *,
    draws: int = 2000,
    seed: int = 0,
    k_factor_db: float | None = None,
    angular_spread_deg: float | None = None,
    csi_accuracy: ArrayLike | None = None,
    channels: Channels | None = None,
) -> LinkResult:
    """Check a step's power allocation by a Monte Carlo simulation of fading, channel estimation and precoding.

    The powers, path gains, demands and bandwidth are the step's own. On Corridor every cell's precoder is drawn, so the
    SINRs include the interference between the cells. A line of sight is then one to every base station.

    Args:
        env: The environment that gave the step: a one-cell task or Corridor. It may be wrapped. One from `randomised`
            must not have been reset since.
        info: That step's `info`, for one environment.
        draws: The number of independent fading blocks.
        seed: The seed of the fading.
        k_factor_db: The Rician K-factor in dB, as in `simulate_link`. None is no line of sight.
        angular_spread_deg: The angular spread in degrees, as in `simulate_link`. None is independent antennas.
        csi_accuracy: One value, or one for each vehicle that is present, in place of the task's. The allocation stays
            as it was.
        channels: Your own draws of the fading, as in `simulate_link`. They are for one cell only.

    Returns:
        The result of `simulate_link` for the vehicles that are present, in the order of
        `info["position_m"][info["present"]]`.

    Raises:
        InputError: On Queues, Handover and the scheduling tasks. Also if `info` is not that of one step of `env` with
            its vehicles' entries, or for a keyword that `simulate_link` would refuse.

    Example:
        >>> import gymnasium as gym, v2i_agents, v2i_gym
        >>> env = gym.make("V2I/Fading-v0")
        >>> observation, _ = env.reset(seed=0)
        >>> info = env.step(v2i_agents.make("oracle", env).predict(observation)[0])[-1]
        >>> link = v2i_gym.simulate_step(env, info, draws=100, k_factor_db=7, angular_spread_deg=8)
        >>> link.sinr.shape == (100, info["present"].sum())
        True
    """
    padded = current_draw(env)
    task = padded.wide if padded else task_of(env)
    if not isinstance(task, LatencyTask):
        raise InputError(f"simulate_step cannot check a {task.config.KIND} task: {task.NO_LINK_CHECK}")
    _check_info(task, info)
    if padded and not np.array_equal(info.get(DRAW_KEY, ()), padded.features):
        raise InputError(
            "info is not of this randomised environment's current draw; check a step before the next reset, which a "
            "vector environment makes by itself at the end of an episode"
        )
    model = link.FadingModel(k_factor_db=k_factor_db, angular_spread_deg=angular_spread_deg)
    present = np.asarray(info["present"], bool)
    vehicles = {name: np.asarray(info[name], float)[present] for name in VEHICLE_KEYS}
    count = int(present.sum())
    allocation = Allocation(
        task.config,
        vehicles["position_m"],
        link.checked_power_w(vehicles["power_w"], count),
        arguments.checked_bandwidth_hz(info["bandwidth_hz"]),
        _gains_db(task, info, present),
        present.reshape(task.parts, -1).sum(axis=1),
    )
    asked = (vehicles["rate_bps"], vehicles["error_probability"], vehicles["packet_bits"])
    demand = radio.Demand.of(*arguments.checked_demand(*asked, count, task.config))

    if channels is not None:
        if task.parts > 1:
            raise InputError(f"channels is for one cell only, and this task has cells={task.parts}")
        return link.on_given_channels(allocation, demand, channels, model, csi_accuracy)
    if csi_accuracy is None:
        csi_accuracy = vehicles["csi_accuracy"]
    csi = arguments.per_vehicle("csi_accuracy", csi_accuracy, count, task.config)[:count]
    return link.on_drawn_channels(allocation, demand, model, csi, draws, seed)


def _check_info(task: LatencyTask, info: object) -> None:
    """Refuse what is not the whole `info` of one step of this task."""
    if not isinstance(info, Mapping):
        raise InputError(f"info is a {type(info).__name__}; give the dict that one environment's step returned last")
    if not task.config.per_vehicle_info:
        raise InputError("simulate_step needs the vehicles' entries of info, which per_vehicle_info=False leaves out")
    needed = [*VEHICLE_KEYS, "bandwidth_hz"]
    if not task.params.channel.is_papers:
        needed.append("gain_db")
    if missing := [name for name in needed if name not in info]:
        raise InputError(f"info has no {', '.join(missing)}; give the whole info of a step of this environment")
    for name in VEHICLE_KEYS:
        if np.shape(info[name]) != task.slot_shape:
            raise InputError(
                f"info[{name!r}] has shape {np.shape(info[name])}, and this environment's has {task.slot_shape}. Give "
                "the environment that made the step; from a vector environment's info, take one row of each entry"
            )


def _gains_db(task: LatencyTask, info: Mapping[str, Any], present: Array) -> Array:
    """(cells, V). `info` leaves the gains out where they follow from the positions by the paper's power law."""
    if "gain_db" not in info:
        return task.params.channel.mean_db(np.asarray(info["position_m"], float)[present])
    return np.asarray(np.asarray(info["gain_db"], float)[present].reshape(-1, task.parts).T)
