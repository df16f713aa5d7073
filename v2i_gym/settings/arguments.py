"""The values that a user gives for one set of vehicles, checked, with the scenario's in place of those left out.

The scenario may be a task's configuration, which has further settings. Those are read by name, as only some tasks have
each of them.
"""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.settings.checks import checked
from v2i_gym.settings.scenario import DEMAND_KEYS, Scenario, warn_of_unused_distance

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


def _configured_demand(name: str, scenario: Scenario) -> float | None:
    """The value of one of the `DEMAND_KEYS` that all vehicles have, or None if service classes make it differ."""
    default: float = getattr(scenario, name)
    values: set[float] = set()
    for service_class in getattr(scenario, "service_classes", None) or []:
        value = getattr(service_class, name)
        values.update(np.ravel(default if value is None else value).tolist())  # A range gives both its ends.
    if len(values) > 1:
        return None
    return values.pop() if values else default


def warn_of_dropped_settings(scenario: Scenario, **demand: ArrayLike | None) -> None:
    """Warn of a task's other cells, and of its service classes unless the keywords in `demand` replace them."""
    cells = getattr(scenario, "cells", 1)
    if cells > 1:
        warnings.warn(
            f"cells={cells} is ignored: this is one cell alone, with no interference from the others, so its "
            "latencies and errors are not the task's",
            stacklevel=3,
        )
    left_out = [name for name in DEMAND_KEYS if name in demand and demand[name] is None]
    unknown = [name for name in left_out if _configured_demand(name, scenario) is None]
    if unknown:
        used = ", ".join(f"{name}={getattr(scenario, name):g}" for name in unknown)
        warnings.warn(
            f"service_classes is ignored, since it does not say which vehicle has which class: all get {used}. "
            "Pass each vehicle's own under those keywords, as in the task's info",
            stacklevel=3,
        )


def warn_of_unused_directions(scenario: Scenario) -> None:
    """For a use under independent Rayleigh fading: warn of the settings that only another channel would honour."""
    ignored = [name for name in ("k_factor_db", "angular_spread_deg") if getattr(scenario, name, None) is not None]
    if ignored:
        warnings.warn(
            f"this is independent Rayleigh fading, which ignores the configuration's {' and '.join(ignored)}. For "
            "another channel, give those to simulate_link as keywords",
            stacklevel=3,
        )
    if type(scenario) is Scenario:  # A task's configuration has warned when it was made.
        warn_of_unused_distance(scenario)


def per_vehicle(name: str, given: ArrayLike | None, count: int, scenario: Scenario) -> Array:
    """The `Scenario` field `name` for each vehicle. An empty road gets one value, which Stage 1 plans for."""
    if given is None:
        given = _configured_demand(name, scenario)
    if given is None:
        given = getattr(scenario, name)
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
    """The scenario, or the default one for None."""
    if scenario is None:
        return Scenario()
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario={scenario!r:.80}: give a Scenario, such as env.unwrapped.config")
    return scenario
