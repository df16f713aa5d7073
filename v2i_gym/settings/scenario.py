"""The road, the base station and what the vehicles ask of it."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from v2i_gym.errors import InputError
from v2i_gym.settings.checks import Integer, Number, Positive, Settings
from v2i_gym.settings.functions import Function
from v2i_gym.settings.table import path_or_table

DEMAND_KEYS = ("rate_bps", "error_probability", "csi_accuracy", "packet_bits")

ErrorProbability = Annotated[Number, Field(gt=0, lt=0.5)]
Fraction = Annotated[Number, Field(gt=0, le=1)]
# The upper limits are far beyond any use; they keep a slipped exponent from overflowing.
Length = Annotated[Number, Field(ge=1e-3, le=1e6)]
Amount = Annotated[Number, Field(ge=0, le=1e15)]
Exponent = Annotated[Number, Field(gt=0, le=10)]
PowerDensity = Annotated[Number, Field(ge=-300, le=300)]
Antennas = Annotated[Integer, Field(ge=2, le=10**15)]
KFactor = Annotated[Number, Field(ge=-300, le=300)]
AngularSpread = Annotated[Number, Field(ge=0, le=180)]


@dataclass(frozen=True, kw_only=True)
class Scenario(Settings):
    """The road, the base station, the channel, and what each vehicle demands of its link.

    The defaults are Table I of the paper. Each field is also a keyword of `gym.make`. The object is frozen.

    Args:
        bs_distance_m: The distance from the base station to the middle of its road, in metres.
        road_length_m: The length of the road that one base station serves, in metres.
        max_density_per_m: The greatest traffic density, in vehicles per metre.
        free_flow_speed_kmh: The speed on an empty road, in km/h. The speed falls as the density rises.
        csi_accuracy: The share of the channel's power that the base station's estimate captures. 1 is perfect channel
            state information (CSI).
        carrier_hz: The carrier frequency, in Hz. With the speed, it sets the channel's coherence time.
        path_gain_constant: The path gain at a distance of one metre, as a ratio.
        path_loss_exponent: The exponent with which the path gain falls with distance.
        noise_dbm_per_hz: The power spectral density of the noise, in dBm/Hz.
        power_dbm_per_hz: The power spectral density, in dBm/Hz. A base station's power budget is this times the
            bandwidth. A beam carries p/M of its vehicle's power p, so the M antennas radiate 1/M of the budget.
        antennas: The number of antennas M at a base station. Zero forcing needs more antennas than vehicles. Doubling
            it halves the radiated power, unless `power_dbm_per_hz` rises by 3 dB.
        precoder: `"zf"` for zero forcing, or `"mf"` for the matched filter.
        rate_bps: The rate that each vehicle must sustain, in bit/s.
        error_probability: The target probability of a decoding error.
        coherence_fraction: The latency deadline that the bandwidth is planned for, as a fraction of the channel's
            coherence time.
        packet_bits: The size of a packet that each vehicle must get on top of `rate_bps`, in bits.
        latency_cap_s: The latency, in seconds, past which the cost grows only logarithmically, so that it stays finite
            in outage.
        path_loss: Your own path-loss model: a function from an array of distances in metres to losses in dB. It
            replaces the power law.
        gain_map: Your own measured or ray-traced channel: a table or file with the columns `position_m` and `gain_db`.
            It replaces the power law. With several cells, give `gain_db_0`, `gain_db_1` and so on.
        shadowing_db: The standard deviation of log-normal shadowing, in dB, up to 30.
        shadowing_distance_m: The distance over which the shadowing's correlation falls to 1/e, in metres.
        shadowing_correlation: On a task with several cells, the correlation between the shadowing of two base stations,
            from 0 to 1.

    Raises:
        InputError: If a name is unknown, a value is out of range, both `path_loss` and `gain_map` are given, or one of
            them is given with a setting of the power law.

    Example:
        >>> import v2i_gym
        >>> few, many = v2i_gym.Scenario(antennas=32), v2i_gym.Scenario(antennas=512)
        >>> v2i_gym.allocate([20, 150], few).bandwidth_hz > v2i_gym.allocate([20, 150], many).bandwidth_hz
        True
    """

    bs_distance_m: Length = 20.0
    road_length_m: Length = 200.0
    max_density_per_m: Annotated[Positive, Field(le=1e3)] = 0.15
    free_flow_speed_kmh: Annotated[Positive, Field(le=1e4)] = 80.0
    csi_accuracy: Fraction = 0.8
    carrier_hz: Positive = 2e9
    path_gain_constant: Positive = 1e-3
    path_loss_exponent: Exponent = 3.8
    noise_dbm_per_hz: PowerDensity = -130.0
    power_dbm_per_hz: PowerDensity = -10.0
    antennas: Antennas = 300
    precoder: Literal["zf", "mf"] = "zf"
    rate_bps: Amount = 1e5
    error_probability: ErrorProbability = 1e-6
    coherence_fraction: Fraction = 0.05
    packet_bits: Amount = 0
    latency_cap_s: Annotated[Number, Field(ge=1e-12, le=1e6)] = 1e-3
    path_loss: Annotated[Any, PlainValidator(lambda law: law if law is None else Function.of(law))] = None
    gain_map: Annotated[Any, BeforeValidator(path_or_table)] = None
    shadowing_db: Annotated[Number, Field(ge=0, le=30)] = 0.0
    shadowing_distance_m: Length = 50.0
    shadowing_correlation: Annotated[Number, Field(ge=0, le=1)] = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.path_loss is not None and self.gain_map is not None:
            raise InputError("path_loss and gain_map each replace the power law; give one of them")
        # A task's configuration is checked where a user asks for it, since a stored one must open.
        if type(self) is Scenario:
            for name, reason in self.settings_without_effect().items():
                if getattr(self, name) != getattr(Scenario, name):
                    raise InputError(f"{name} has no effect: {reason}; leave it out")

    def settings_without_effect(self) -> dict[str, str]:
        """The settings that can change nothing, given the others, each with the reason."""
        if self.path_loss is None and self.gain_map is None:
            return {}
        return dict.fromkeys(("path_gain_constant", "path_loss_exponent"), "path_loss or gain_map sets the channel")


@dataclass(frozen=True, kw_only=True)
class FreewayScenario(Scenario):
    """The path loss 128.1 + 37.6·log10(d / km), from an antenna 35 m off the road and 23.5 m above the cars.

    These are defaults and not part of a preset, so that a user's own channel replaces them.
    """

    bs_distance_m: Length = 42.2
    path_gain_constant: Positive = 10**-1.53
    path_loss_exponent: Exponent = 3.76


@dataclass(frozen=True, kw_only=True)
class ServiceClass(Settings):
    """One kind of quality-of-service (QoS) demand, for the setting `service_classes`.

    Each vehicle draws a class when it enters the road, and keeps it. A field that is left out takes the task's value.

    Args:
        name: A name for the key of a rendered frame.
        rate_bps: The rate that the vehicle must sustain, in bit/s.
        error_probability: The target probability of a decoding error.
        packet_bits: The size of a packet to deliver on top of that rate, in bits.
        csi_accuracy: The accuracy of the channel estimate, up to 1: one value, or a range (low, high) to draw from
            uniformly.
        weight: How often the class is drawn, relative to the others.

    Raises:
        InputError: If a name is unknown, or a value is out of range.

    Example:
        >>> import gymnasium as gym, v2i_gym
        >>> video = v2i_gym.ServiceClass(name="video", rate_bps=2e6, error_probability=1e-3, weight=3)
        >>> alerts = v2i_gym.ServiceClass(name="alerts", rate_bps=0, packet_bits=256)
        >>> _, info = gym.make("V2I/MixedQoS-v0", service_classes=[video, alerts]).reset(seed=0)
        >>> float(info["rate_bps"].max())
        2000000.0
    """

    name: str = ""
    rate_bps: Amount | None = None
    error_probability: ErrorProbability | None = None
    packet_bits: Amount | None = None
    csi_accuracy: Fraction | tuple[Fraction, Fraction] | None = None
    weight: Positive = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.csi_accuracy, tuple) and self.csi_accuracy[0] > self.csi_accuracy[1]:
            raise InputError(f"csi_accuracy={self.csi_accuracy}: give the lower end of the range first")


def check_antennas(scenario: Scenario, vehicles: float) -> None:
    """Zero forcing spends one antenna on each vehicle, and needs one to spare."""
    if scenario.precoder == "zf" and scenario.antennas <= vehicles:
        raise InputError(
            f"antennas={scenario.antennas}: precoder 'zf' needs more antennas than vehicles, "
            f"and there can be {vehicles:g}"
        )
