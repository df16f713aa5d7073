"""The instantaneous SINRs of a power allocation, measured on drawn channels and their precoding matrices."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.radio.link_fading import FadingDraws
from v2i_gym.settings.scenario import Scenario

# Inverting the Gram matrix loses as many digits as its condition number has. Past this one, the slower SVD is used.
MOST_CONDITION = 1e8


@dataclass(frozen=True)
class Allocation:
    """The powers of V vehicles, which are listed cell by cell, and the channel's large-scale part."""

    scenario: Scenario
    position_m: Array
    """(V,), from the start of the first cell."""
    power_w: Array
    """(V,): the paper's p."""
    bandwidth_hz: float
    gain_db: Array
    """(cells, V): the path gain from each base station."""
    counts: Array
    """(cells,): the number of vehicles that each base station serves."""


def instantaneous_sinr(allocation: Allocation, fading_by_cell: Iterable[FadingDraws]) -> Array:
    """(draws, V). A vehicle's signal is the estimated part of its own beam, and all else that reaches it is noise.

    Each cell's fading is that from its base station to all V vehicles.
    """
    scenario = allocation.scenario
    signals_w = []
    interference_w = np.zeros(())
    ends = np.cumsum(allocation.counts)
    for cell, fading in enumerate(fading_by_cell):
        own = slice(ends[cell] - allocation.counts[cell], ends[cell])
        beams = _beams(fading, own, allocation.power_w[own], scenario)
        gain = 10 ** (allocation.gain_db[cell] / 10)
        # Entry [k, i] is the amplitude at vehicle k of the symbol for the cell's vehicle i.
        known = np.sqrt(gain * fading.estimate_power)[:, None] * (fading.estimate @ beams)
        unknown = np.sqrt(gain * fading.error_power)[:, None] * (fading.error @ beams)
        is_own_beam = np.eye(len(gain), allocation.counts[cell], -own.start)
        disturbance = unknown + known * (1 - is_own_beam)
        signals_w.append(np.abs(known[:, own].diagonal(axis1=1, axis2=2)) ** 2)
        interference_w = interference_w + (np.abs(disturbance) ** 2).sum(axis=2)
    noise_w = 10 ** (scenario.noise_dbm_per_hz / 10 - 3) * allocation.bandwidth_hz
    return np.asarray(np.concatenate(signals_w, axis=1) / (interference_w + noise_w))


def _beams(fading: FadingDraws, own: slice, power_w: Array, scenario: Scenario) -> Array:
    """(draws, M, K): the precoding matrix for a cell's own vehicles. A column carries the power p/M."""
    # Path gains only scale the precoder's columns, which are normalised anyway; without them ZF is well conditioned.
    estimate = fading.estimate[:, own]
    beams: Array = estimate.conj().swapaxes(1, 2)
    if scenario.precoder == "zf" and fading.may_be_singular:
        beams = _zero_forcing(estimate)
    elif scenario.precoder == "zf":
        beams = beams @ np.linalg.inv(estimate @ beams)
    norms = np.linalg.norm(beams, axis=1, keepdims=True)
    norms[norms == 0] = 1.0  # An estimate of zero gives no beam.
    beams *= np.sqrt(power_w / scenario.antennas) / norms
    return beams


def _zero_forcing(estimate: Array) -> Array:
    """(draws, M, K): Hᴴ·(H·Hᴴ)⁻¹ for each estimate H, or the pseudo-inverse where that is close to singular.

    The columns are right up to their scale. A vehicle whose estimate is zero gets a column of exact zeros.
    """
    # With rows of norm 1, only vehicles in the same direction make H singular, and a weak one does not.
    norms = np.linalg.norm(estimate, axis=2, keepdims=True)
    has_estimate = norms > 0
    directions = estimate * np.divide(1.0, norms, out=np.zeros_like(norms), where=has_estimate)
    adjoint = directions.conj().swapaxes(1, 2)
    identity = np.eye(estimate.shape[1])
    gram = np.where(has_estimate, directions @ adjoint, identity)
    eigenvalues = np.linalg.eigvalsh(gram)  # In rising order.
    singular = (eigenvalues[:, :1] * MOST_CONDITION <= eigenvalues[:, -1:]).any(axis=1)
    gram[singular] = identity
    inverse: Array = adjoint @ np.linalg.inv(gram)
    if singular.any():
        rounding_error = max(estimate.shape[1:]) * np.finfo(float).eps
        inverse[singular] = np.linalg.pinv(directions[singular], rounding_error)
    inverse *= has_estimate.swapaxes(1, 2)  # Its rounding errors would be scaled up to a beam of full power.
    return inverse
