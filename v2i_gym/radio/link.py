"""A link-level Monte Carlo simulation of the downlink (Section III), against which Theorem 1 can be checked.

The SINR is measured on drawn channels and precoding matrices. Only the path gain and the finite-blocklength rate come
from the radio model.
"""

from __future__ import annotations  # Or help() would spell out ArrayLike.

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.memory import check_memory
from v2i_gym.radio import rician
from v2i_gym.radio.channel import Channel
from v2i_gym.radio.link_channels import Channels, GivenChannels, advice_on_repeats
from v2i_gym.radio.link_fading import Fading
from v2i_gym.radio.link_result import LinkResult
from v2i_gym.radio.link_sinr import Allocation, instantaneous_sinr
from v2i_gym.settings import arguments
from v2i_gym.settings.checks import Settings
from v2i_gym.settings.scenario import AngularSpread, KFactor, Scenario, check_antennas

CHUNK_ENTRIES = 2**16  # Of one stack of matrices: 1 MB, which stays in the cache.
CORRELATED_CHUNK = 32  # At least so many draws share each pass over the covariances' factors, which are large.
BYTES_PER_ENTRY = 96  # Of a channel matrix: the complex estimate, error and precoder, and their temporary copies.


@dataclass(frozen=True, kw_only=True)
class FadingModel(Settings):
    """The kind of fading to draw. With both None it is independent Rayleigh fading."""

    k_factor_db: KFactor | None
    angular_spread_deg: AngularSpread | None

    @property
    def is_independent_rayleigh(self) -> bool:
        return self.k_factor_db is None and self.angular_spread_deg is None


def simulate_link(
    positions_m: ArrayLike,
    power_w: ArrayLike,
    scenario: Scenario | None = None,
    *,
    bandwidth_hz: float | None = None,
    draws: int = 2000,
    seed: int = 0,
    rate_bps: ArrayLike | None = None,
    error_probability: ArrayLike | None = None,
    csi_accuracy: ArrayLike | None = None,
    packet_bits: ArrayLike | None = None,
    gain_db: ArrayLike | None = None,
    k_factor_db: float | None = None,
    angular_spread_deg: float | None = None,
    channels: Channels | None = None,
) -> LinkResult:
    """Check a power allocation in one cell by a Monte Carlo simulation of fading, channel estimation and precoding.

    By default the fading is the paper's: Rayleigh, and independent between the antennas. To check a step of an
    environment, `simulate_step` is shorter.

    Args:
        positions_m: The K vehicles' distances from the start of the road, in metres.
        power_w: K powers p in watts, as in a plan or in `info`. A beam carries p/M, so multiply a radiated power by the
            number of antennas M. They are used as given, whatever their sum.
        scenario: The road, the base station and the demand. By default, the paper's Table I. It may be a task's
            configuration, `env.unwrapped.config`, whose settings then hold unless a keyword overrides them. Several
            `cells` are refused, and so are `service_classes` that differ, unless the keywords give each vehicle's
            demand. The fading is drawn whatever `block_fading` says. Scheduling's configuration gives its fading and
            its packets, but the beams here come from a channel estimate, and not from the positions.
        bandwidth_hz: The bandwidth, in Hz. It is needed unless the configuration fixes one.
        draws: The number of independent fading blocks. Only their SINRs are kept, at 8 bytes for each vehicle.
        seed: The seed of the fading.
        rate_bps: The rate to sustain, in bit/s. Like the next three, it is one value or K, and by default the
            scenario's.
        error_probability: The decoding error probability.
        csi_accuracy: The share of the scattered channel that its estimate captures, up to 1. A line of sight is known.
        packet_bits: The size of a packet to deliver on top of that rate, in bits.
        gain_db: K path gains in dB, which replace the scenario's mean channel.
        k_factor_db: The Rician K-factor in dB: the power of the line of sight over that of the scattered paths. By
            default it is the configuration's, or else there is no line of sight. The antennas stand in a row along the
            road, half a wavelength apart.
        angular_spread_deg: The standard deviation of the scattered paths' angle at the base station, in degrees, which
            correlates the antennas. By default it is the configuration's, or else they are independent.
        channels: Your own draws, in place of `draws`, `seed`, `csi_accuracy` and the last two keywords. It is an
            iterable of pairs `(estimate, true)`, each a complex array of shape (draws, K, M), with
            received = channel @ sent. They hold only the small-scale fading, so an entry of `true` has a mean power
            of about 1. `estimate` is the conditional (MMSE) mean of `true`. A vehicle whose `true` is all zeros in a
            draw is blocked, and one whose `estimate` is gets no beam. Either has an SINR of 0.

    Returns:
        A result with the linear `sinr` of shape (draws, K); the ergodic `capacity_bps` and the `latency_s`, both of
        shape (K,); the methods `ergodic_rate_bps(latency_s)` and `error_probability(latency_s)`; and any advice
        on the input, in `warnings`.

    Raises:
        InputError: If a position is off the road, a value is out of range, there is no bandwidth, ZF has too few
            antennas, or the draws would not fit into the memory. Also for a setting that cannot be honoured, and if
            `channels` has no draws, another shape, NaN, the path gain, or an estimate with the wrong scale.

    Example:
        >>> import v2i_gym
        >>> plan = v2i_gym.allocate([20, 150])
        >>> link = v2i_gym.simulate_link([20, 150], plan.power_w, bandwidth_hz=plan.bandwidth_hz, draws=200)
        >>> bool(abs(link.latency_s.max() / plan.max_latency_s - 1) < 0.1)
        True
    """
    scenario = arguments.checked_scenario(scenario)
    position_m = arguments.checked_positions_m(positions_m, scenario)
    count = len(position_m)
    check_antennas(scenario, count)
    power_w = checked_power_w(power_w, count)
    bandwidth_hz = arguments.fixed_bandwidth_hz(bandwidth_hz, scenario)
    if bandwidth_hz is None:
        raise InputError("give bandwidth_hz, as in the plan or the task's info; the scenario does not fix it")
    model = FadingModel(k_factor_db=k_factor_db, angular_spread_deg=angular_spread_deg)
    demand = radio.Demand.of(*arguments.checked_demand(rate_bps, error_probability, packet_bits, count, scenario))
    channel = Channel(scenario)
    channel.check_paths()
    gains_db = channel.given_or_mean_db(gain_db, position_m)
    allocation = Allocation(scenario, position_m, power_w, bandwidth_hz, gains_db[None], np.array([count]))

    if channels is not None:
        return on_given_channels(allocation, demand, channels, model, csi_accuracy)
    model = FadingModel(**arguments.fading(scenario, k_factor_db, angular_spread_deg))
    csi = arguments.per_vehicle("csi_accuracy", csi_accuracy, count, scenario)[:count]
    advice = arguments.advice_on(scenario, uses_directions=not model.is_independent_rayleigh)
    for text in advice:
        warnings.warn(text, stacklevel=2)
    return on_drawn_channels(allocation, demand, model, csi, draws, seed, advice)


def on_drawn_channels(
    allocation: Allocation,
    demand: radio.Demand,
    model: FadingModel,
    csi: Array,
    draws: int,
    seed: int,
    advice: Sequence[str] = (),
) -> LinkResult:
    """Simulate an allocation on fading that is drawn here, from every base station to every vehicle."""
    draws = _checked_whole_number("draws", _without_rounding_error(draws), least=1)
    rng = np.random.default_rng(_checked_whole_number("seed", seed, least=0))
    scenario = allocation.scenario
    cells, count = allocation.gain_db.shape
    chunk = _chunk(allocation)
    check_memory(f"draws={draws:,} for {count} vehicles", 8 * draws * max(count, 1))
    if model.angular_spread_deg is not None:
        chunk = max(chunk, CORRELATED_CHUNK)
        _check_size_of_covariances(cells * count, scenario.antennas, model.angular_spread_deg)

    fadings = []
    for cell in range(cells):
        direction = rician.direction(allocation.position_m - cell * scenario.road_length_m, scenario)
        fadings.append(Fading(direction, csi, scenario.antennas, model.k_factor_db, model.angular_spread_deg))
    sinr = np.empty((draws, count))
    for start in range(0, draws, chunk):
        block = sinr[start : start + chunk]
        block[:] = instantaneous_sinr(allocation, (fading.draw(rng, len(block)) for fading in fadings))
    return LinkResult.of(sinr, allocation.bandwidth_hz, demand, chunk, advice)


def on_given_channels(
    allocation: Allocation, demand: radio.Demand, channels: Channels, model: FadingModel, csi_accuracy: object
) -> LinkResult:
    """Simulate one cell's allocation on the user's draws. It refuses any keyword that they replace."""
    for name, value in {**vars(model), "csi_accuracy": csi_accuracy}.items():
        if value is not None:
            raise InputError(f"{name} has no effect, as channels gives the fading and its estimate; give one of them")
    count = len(allocation.power_w)
    chunk = _chunk(allocation)
    given = GivenChannels(channels, count, allocation.scenario.antennas)
    blocks = (
        np.where(blocked, 0.0, instantaneous_sinr(allocation, [fading])) for fading, blocked in given.in_chunks(chunk)
    )
    sinr = _joined(blocks, count)
    copies = given.copies()
    advice = given.scale.check_power(allocation.gain_db[0], int(np.count_nonzero(copies)))
    advice += given.scale.check_estimate(copies)
    advice += advice_on_repeats(copies)
    for text in advice:
        warnings.warn(text, stacklevel=3)
    return LinkResult.of(sinr, allocation.bandwidth_hz, demand, chunk, advice, copies)


def _joined(blocks: Iterator[Array], count: int) -> Array:
    """The blocks of SINRs as one array. It grows in place, since a list of them would double the memory."""
    sinr = np.empty((0, count))
    for block in blocks:
        start, end = len(sinr), len(sinr) + len(block)
        check_memory(f"the first {end:,} draws of channels", 8 * end * count)
        sinr.resize((end, count), refcheck=False)
        sinr[start:] = block
    return sinr


def _chunk(allocation: Allocation) -> int:
    """How many draws to simulate at once. It refuses matrices of which the memory cannot hold even one."""
    count = len(allocation.power_w)
    antennas = allocation.scenario.antennas
    entries = max(count, 1) * max(antennas, count)
    check_memory(f"one draw of antennas={antennas:,} for {count} vehicles", BYTES_PER_ENTRY * entries)
    return max(CHUNK_ENTRIES // entries, 1)


def _check_size_of_covariances(links: int, antennas: int, angular_spread_deg: float) -> None:
    """Refuse correlated antennas where the memory cannot hold every link's factor, and the making of one."""
    paths = rician.path_count(angular_spread_deg, antennas)
    kept_bytes = links * antennas * (16 * min(paths, antennas) + BYTES_PER_ENTRY * CORRELATED_CHUNK)
    making_bytes = 16 * antennas * (paths + 4 * antennas)
    check_memory(f"angular_spread_deg={angular_spread_deg:g} with antennas={antennas:,}", kept_bytes + making_bytes)


def _without_rounding_error(draws: object) -> object:
    """A float such as 1e6, or 10 / 1e-5, as the whole number that it stands for."""
    if isinstance(draws, float | np.floating) and np.isfinite(draws) and abs(draws - np.rint(draws)) < 1e-6:
        return int(np.rint(draws))
    return draws


def _checked_whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name}={value!r:.80}: input should be a whole number, at least {least}")
    return int(value)


def checked_power_w(given: ArrayLike, count: int) -> Array:
    """(K,) powers, finite and not negative."""
    power_w = arguments.numbers("power_w", given)
    if power_w.shape != (count,):
        raise InputError(f"power_w has shape {power_w.shape}; give one power for each of the {count} vehicles")
    for index in np.flatnonzero(~(np.isfinite(power_w) & (power_w >= 0))):
        raise InputError(f"power_w[{index}]={power_w[index]:g}: input should be finite and not negative")
    return power_w
