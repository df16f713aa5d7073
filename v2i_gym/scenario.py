"""The road, the base station and what the vehicles ask of it."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from v2i_gym.errors import InputError
from v2i_gym.settings import Integer, Number, Positive, Settings

DEMAND_KEYS = ("rate_bps", "error_probability", "csi_accuracy", "packet_bits")

ErrorProbability = Annotated[Number, Field(gt=0, lt=0.5)]
Fraction = Annotated[Number, Field(gt=0, le=1)]
# The upper limits are far beyond any use; they keep a slipped exponent from overflowing.
Length = Annotated[Number, Field(ge=1e-3, le=1e6)]
Amount = Annotated[Number, Field(ge=0, le=1e15)]
PowerDensity = Annotated[Number, Field(ge=-300, le=300)]


@dataclass(frozen=True, kw_only=True)
class Scenario(Settings):
    """The paper's Table I, and the demand of a vehicle that has none of its own. Frozen and validated."""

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
    path_loss_exponent: Annotated[Number, Field(gt=0, le=10)] = 3.8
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
