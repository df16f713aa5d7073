"""The values that a user gives for one set of vehicles, checked, with the scenario's in place of those left out.

The scenario may be a task's configuration, which has further settings. Those are read by name, as only some tasks have
each of them.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.settings.checks import checked
from v2i_gym.settings.scenario import Scenario

LEAST_GAIN_DB = -1000  # Far beyond any use; it keeps powers from overflowing.
LINEAR_ADVICE = (
    "looks linear, as every value lies between -1 and 1; convert a linear power gain to dB with 10 * log10(gain)"
)
_FLOAT = np.dtype(float)


def numbers(name: str, values: ArrayLike) -> Array:
    """The values as a float array."""
    try:
        return np.asarray(values, _FLOAT)
    except (TypeError, ValueError):
        raise InputError(f"{name}={values!r:.80}: input should be numbers") from None


def quantities(name: str, values: ArrayLike) -> Array:
    """`numbers`, but for True and False, which in a physical quantity are a slip."""
    array = numbers(name, values)
    if np.asarray(values).dtype == bool:
        raise InputError(f"{name}={values!r:.80}: input should be numbers")
    return array


def checked_positions_m(positions_m: ArrayLike, scenario: Scenario) -> Array:
    """(K,) positions, all on the road."""
    position_m = quantities("positions_m", positions_m)
    if position_m.ndim != 1:
        raise InputError(f"positions_m has shape {position_m.shape}; give a flat list, one position per vehicle")
    for index in np.flatnonzero(~((position_m >= 0) & (position_m <= scenario.road_length_m))):
        raise InputError(
            f"positions_m[{index}]={position_m[index]:g} is off the road, "
            f"which runs from 0 to road_length_m={scenario.road_length_m:g}"
        )
    return position_m


def looks_linear(values_db: Array) -> bool:
    """Whether values that should be in dB are rather linear gains, of either sign: no real path loses under 1 dB."""
    return bool(values_db.any() and np.all(np.abs(values_db) < 1))


def checked_gains_db(gain_db: ArrayLike, count: int) -> Array:
    """(K,) path gains."""
    gains_db = quantities("gain_db", gain_db)
    if gains_db.shape != (count,):
        raise InputError(f"gain_db has shape {gains_db.shape}; give one gain for each of the {count} vehicles")
    if looks_linear(gains_db):
        raise InputError(f"gain_db {LINEAR_ADVICE}")
    for index in np.flatnonzero(~((gains_db <= 0) & (gains_db >= LEAST_GAIN_DB))):
        raise InputError(f"gain_db[{index}]={gains_db[index]:g}: a gain is negative, and at least {LEAST_GAIN_DB} dB")
    return gains_db


def checked_bandwidth_hz(bandwidth_hz: ArrayLike) -> float:
    """One positive, finite bandwidth."""
    value = quantities("bandwidth_hz", bandwidth_hz)
    if value.ndim or not 0 < value < math.inf:
        raise InputError(f"bandwidth_hz={bandwidth_hz!r:.80}: input should be one finite number greater than 0")
    return float(value)


def fixed_bandwidth_hz(given: float | None, scenario: Scenario) -> float | None:
    """The bandwidth that was given, or else the one that a task's configuration fixes, or else None."""
    if given is None:
        given = getattr(scenario, "bandwidth_hz", None)
    return None if given is None else checked_bandwidth_hz(given)


def fading(scenario: Scenario, k_factor_db: float | None, angular_spread_deg: float | None) -> dict[str, float | None]:
    """The K-factor and the angular spread by name: each as given, or else as in a task's configuration, or None."""
    given = {"k_factor_db": k_factor_db, "angular_spread_deg": angular_spread_deg}
    return {name: getattr(scenario, name, None) if value is None else value for name, value in given.items()}


def configured_values(name: str, scenario: Scenario) -> list[float]:
    """The values that vehicles can have for one of the `DEMAND_KEYS`. Service classes can make them more than one."""
    if name == "rate_bps" and name in getattr(scenario, "UNUSED", ()):
        return [0.0]  # The task has only packets.
    default: float = getattr(scenario, name)
    values: set[float] = set()
    for service_class in getattr(scenario, "service_classes", None) or []:
        value = getattr(service_class, name)
        values.update(np.ravel(default if value is None else value).tolist())  # A range gives both its ends.
    return sorted(values) or [default]


def advice_on(scenario: Scenario, uses_directions: bool) -> list[str]:
    """What a user should know of a result for this scenario, on fading that is not the user's own."""
    advice = []
    if "precoder" in getattr(scenario, "UNUSED", ()):
        advice.append(
            "these are not the task's own SINRs. It steers its beams by the positions alone, and has no precoder, "
            "csi_accuracy or error_probability. Here zero forcing works on a channel estimate, and the last two are "
            f"{scenario.csi_accuracy:g} and {scenario.error_probability:g} unless you give them as keywords"
        )
    if hasattr(scenario, "tx_power_dbm"):
        advice[-1] += ". Every symbol carries data, and power_w is M times the task's radiated_power_w"
    has_own_distance = scenario.bs_distance_m != type(scenario).bs_distance_m
    if scenario.gain_map is not None and has_own_distance and not uses_directions:
        advice.append(
            "bs_distance_m has no effect here: gain_map sets the path gain, and the vehicles' directions matter only "
            "with a line of sight or correlated antennas"
        )
    return advice


def per_vehicle(name: str, given: ArrayLike | None, count: int, scenario: Scenario) -> Array:
    """The `Scenario` field `name` for each vehicle. An empty road gets one value, which Stage 1 plans for."""
    if given is None:
        given, *other_values = configured_values(name, scenario)
        if other_values and count:
            raise InputError(
                f"service_classes differ in {name}, and do not say which vehicle has which class. Give each vehicle's "
                f'own, as in {name}=info["{name}"][info["present"]], and likewise for the rest of its demand'
            )
    values = quantities(name, given)
    if values.shape not in ((), (count,)):
        raise InputError(f"{name} has shape {values.shape}; give one value, or one for each of the {count} vehicles")
    if not values.size:
        return per_vehicle(name, None, count, scenario)
    for extreme in (values.min(), values.max()):
        checked(Scenario, name, float(extreme))
    return np.broadcast_to(values, max(count, 1))


def checked_demand(
    rate_bps: ArrayLike | None,
    error_probability: ArrayLike | None,
    packet_bits: ArrayLike | None,
    count: int,
    scenario: Scenario,
) -> tuple[Array, Array, Array]:
    """The rate, error probability and packet size of each vehicle; what is None is the scenario's."""
    return (
        per_vehicle("rate_bps", rate_bps, count, scenario),
        per_vehicle("error_probability", error_probability, count, scenario),
        per_vehicle("packet_bits", packet_bits, count, scenario),
    )


def checked_scenario(scenario: object) -> Scenario:
    """The scenario, or the default one for None. It has one cell."""
    if scenario is None:
        return Scenario()
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario={scenario!r:.80}: give a Scenario, such as env.unwrapped.config")
    cells = getattr(scenario, "cells", 1)
    if cells > 1:
        raise InputError(
            f"cells={cells} cannot be honoured: this is for one cell, with no interference from others. On Corridor, "
            "the agent 'oracle' gives the optimum, and simulate_step checks a step. For one cell alone, give a Scenario"
        )
    return scenario
