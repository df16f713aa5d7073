"""The road, the base station and what the vehicles ask of it."""

import warnings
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


@dataclass(frozen=True, kw_only=True)
class Scenario(Settings):
    """The paper's Table I, the demand of a vehicle that has none of its own, and the channel. Frozen and validated."""

    bs_distance_m: Length = 20.0
    """d_B, from the base station to the middle of the segment."""
    road_length_m: Length = 200.0
    """d_R, the length of the segment."""
    max_density_per_m: Annotated[Positive, Field(le=1e3)] = 0.15
    """ρ_m, in vehicles per metre."""
    free_flow_speed_kmh: Annotated[Positive, Field(le=1e4)] = 80.0
    """v_F, the speed on an empty road."""
    csi_accuracy: Fraction = 0.8
    """χ, the share of the channel that its estimate captures; 1 is perfect CSI."""
    carrier_hz: Positive = 2e9
    """f_C."""
    path_gain_constant: Positive = 1e-3
    """θ, the path gain at one metre."""
    path_loss_exponent: Exponent = 3.8
    """α."""
    noise_dbm_per_hz: PowerDensity = -130.0
    """N_0."""
    power_dbm_per_hz: PowerDensity = -10.0
    """P_0. The total power is P_0 times the bandwidth."""
    antennas: Annotated[Integer, Field(ge=2, le=10**15)] = 300
    """M."""
    precoder: Literal["zf", "mf"] = "zf"
    """Zero forcing or matched filter."""
    rate_bps: Amount = 1e5
    """R, the standing rate."""
    error_probability: ErrorProbability = 1e-6
    """ε."""
    coherence_fraction: Fraction = 0.05
    """δ. The deadline is this fraction of the coherence time."""
    packet_bits: Amount = 0
    """D, a packet to deliver on top of the standing rate. The paper has none."""
    latency_cap_s: Annotated[Number, Field(ge=1e-12, le=1e6)] = 1e-3
    """Past this latency the reward turns logarithmic, so that it stays finite in outage."""
    path_loss: Annotated[Any, PlainValidator(lambda law: law if law is None else Function.of(law))] = None
    """A function from an array of distances in metres to losses in dB, in place of the power law."""
    gain_map: Annotated[Any, BeforeValidator(path_or_table)] = None
    """A table of `position_m` and `gain_db`, in place of the power law."""
    shadowing_db: Annotated[Number, Field(ge=0, le=30)] = 0.0
    """σ, the standard deviation of the shadowing."""
    shadowing_distance_m: Length = 50.0
    """D, over which the shadowing's correlation falls to 1/e."""
    shadowing_correlation: Annotated[Number, Field(ge=0, le=1)] = 0.5
    """c, between the shadowing of two base stations."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.path_loss is not None and self.gain_map is not None:
            raise InputError("path_loss and gain_map each replace the power law; give one of them")
        if self.path_loss is not None or self.gain_map is not None:
            replaced = ["path_gain_constant", "path_loss_exponent"]
            if self.gain_map is not None:
                replaced.append("bs_distance_m")
            for name in replaced:
                if getattr(self, name) != getattr(type(self), name):
                    warnings.warn(f"{name} has no effect: path_loss or gain_map sets the channel", stacklevel=1)


@dataclass(frozen=True, kw_only=True)
class FreewayScenario(Scenario):
    """The path loss 128.1 + 37.6·log10(d / km), from an antenna 35 m off the road and 23.5 m above the cars.

    These are defaults and not part of a preset, so that a user's own channel replaces them without a warning.
    """

    bs_distance_m: Length = 42.2
    path_gain_constant: Positive = 10**-1.53
    path_loss_exponent: Exponent = 3.76


@dataclass(frozen=True, kw_only=True)
class ServiceClass(Settings):
    """One kind of demand, which a vehicle draws when it enters the road. What is left out is the scenario's."""

    name: str = ""
    rate_bps: Amount | None = None
    error_probability: ErrorProbability | None = None
    packet_bits: Amount | None = None
    csi_accuracy: Fraction | tuple[Fraction, Fraction] | None = None
    """One value, or a range to draw from uniformly."""
    weight: Positive = 1.0
    """How often the class is drawn, relative to the others."""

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
