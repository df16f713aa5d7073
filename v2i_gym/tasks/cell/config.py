"""The keywords of the one-cell tasks, and the parameters that follow from them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field, PlainValidator

from v2i_gym import radio
from v2i_gym.arrays import Array, Real
from v2i_gym.errors import InputError
from v2i_gym.memory import check_memory
from v2i_gym.radio.channel import Channel
from v2i_gym.settings.checks import Integer
from v2i_gym.settings.config import steps_in
from v2i_gym.settings.scenario import DEMAND_KEYS, Amount, ServiceClass
from v2i_gym.solvers.bandwidth import bandwidth_table_hz
from v2i_gym.solvers.latency_models import LatencyModel, latency_model
from v2i_gym.tasks.latency.config import LatencyConfig, LatencyParams
from v2i_gym.tasks.pitfalls import Pitfalls
from v2i_gym.traffic import reports
from v2i_gym.traffic.positions import BLOCK_STEPS
from v2i_gym.traffic.source import Traffic

MOST_CLASSES = 100
BYTES_PER_SLOT = 300  # The memory that a step needs.


def _service_classes(given: object) -> tuple[ServiceClass, ...] | None:
    if given is None:
        return None
    if not isinstance(given, list | tuple) or not all(isinstance(one, ServiceClass | Mapping) for one in given):
        raise ValueError("give a list, each entry a ServiceClass or a mapping of its fields")
    if not 0 < len(given) <= MOST_CLASSES:
        raise ValueError(f"give from 1 to {MOST_CLASSES} classes, or None for the scenario's demand")
    return tuple(ServiceClass(**one) if isinstance(one, Mapping) else one for one in given)


@dataclass(frozen=True, kw_only=True)
class CellConfig(LatencyConfig):
    """The keywords of a one-cell task. The defaults are `V2I/Highway-v0`.

    Args:
        position_noise_m: The standard deviation of the noise on a reported position, in metres.
        position_delay_s: The age of a reported position, in seconds, up to 60.
        service_classes: A list of up to 100 kinds of demand, each a `ServiceClass` or a mapping of its fields. Each
            vehicle draws one.
        bandwidth_price_ms_per_mhz: The cost of bandwidth, in ms of latency per MHz. With a price, even 0, the agent
            chooses the bandwidth too. It cannot be combined with `bandwidth_hz` or `power_levels`.
        power_levels: The number of discrete power levels, from 2 to 64. With None the action is continuous.
        block_fading: True meets `error_probability` as a mean over the fading, for a codeword that sees one flat fading
            block. False is the paper's model, which meets it only at the mean SINR. It cannot be combined with
            `power_levels` or a bandwidth price, and needs at least twice as many antennas as vehicles.
    """

    KIND = "cell"

    position_noise_m: reports.PositionNoise = 0.0
    position_delay_s: reports.PositionDelay = 0.0
    service_classes: Annotated[tuple[ServiceClass, ...] | None, PlainValidator(_service_classes)] = None
    bandwidth_price_ms_per_mhz: Amount | None = None
    power_levels: Annotated[Integer, Field(ge=2, le=64)] | None = None
    block_fading: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bandwidth_hz is not None and self.chooses_bandwidth:
            raise InputError(
                "bandwidth_hz fixes the bandwidth, and bandwidth_price_ms_per_mhz lets the agent choose it; "
                "give one of them"
            )
        if self.power_levels is not None and self.chooses_bandwidth:
            raise InputError(
                "power_levels makes the action discrete, and bandwidth_price_ms_per_mhz adds a continuous element to "
                "it; give one of them"
            )
        for name in ("power_levels", "bandwidth_price_ms_per_mhz"):
            if self.block_fading and getattr(self, name) is not None:
                raise InputError(f"block_fading has no known optimum together with {name}; give one of them")

    def settings_without_effect(self) -> dict[str, str]:
        reasons = super().settings_without_effect()
        for name in DEMAND_KEYS:
            if self.service_classes and all(getattr(one, name) is not None for one in self.service_classes):
                reasons[name] = "each of the service_classes has its own"
        return reasons

    @property
    def chooses_bandwidth(self) -> bool:
        return self.bandwidth_price_ms_per_mhz is not None

    @property
    def has_discrete_actions(self) -> bool:
        return self.power_levels is not None

    @property
    def has_stale_reports(self) -> bool:
        return bool(self.position_noise_m or self.position_delay_s)

    @property
    def has_service_classes(self) -> bool:
        return self.service_classes is not None

    @property
    def couples_vehicles(self) -> bool:
        """Whether, even without fading, a vehicle's best power weight may depend on more than its own link."""
        return self.has_service_classes or self.has_stale_reports or self.chooses_bandwidth or callable(self.reward)

    @property
    def horizon_steps(self) -> int | None:
        return steps_in(self.report_period_s) if self.chooses_bandwidth else None


@dataclass(frozen=True, eq=False, kw_only=True)
class CellParams(LatencyParams):
    """In the shapes, C is the number of service classes. Without any, the scenario's demand is the only class."""

    config: CellConfig
    reported_range_m: tuple[float, float]
    """The least and the greatest position that can be reported."""
    classes: list[ServiceClass]
    class_values: dict[str, Array]
    """The `rate_bps`, `error_probability` and `packet_bits` of the classes, each (C,)."""
    csi_range: Array
    """(C, 2): the least and the greatest CSI accuracy of each class."""
    latency_model: LatencyModel

    @classmethod
    def of(cls, config: CellConfig) -> "CellParams":
        traffic = Traffic(config, most=config.max_vehicles, delay_s=config.position_delay_s)
        slots = config.max_vehicles or traffic.capacity
        check_memory(f"{slots} vehicle slots (max_vehicles)", BLOCK_STEPS * slots * BYTES_PER_SLOT)
        reported_range_m = reports.reported_range_m(config, traffic, config.position_noise_m, config.position_delay_s)
        channel = Channel(config, reach_m=reported_range_m)

        classes = [
            replace(one, **{name: getattr(config, name) for name in DEMAND_KEYS if getattr(one, name) is None})
            for one in config.service_classes or [ServiceClass()]
        ]
        class_values = {
            name: np.array([getattr(one, name) for one in classes], float)
            for name in ("rate_bps", "error_probability", "packet_bits")
        }
        demand = radio.Demand.of(**class_values)
        model = latency_model(config, demand, config.block_fading)
        model.check(traffic.capacity)
        csi_range = np.array([np.full(2, one.csi_accuracy, float) for one in classes])
        return cls(
            config=config,
            channel=channel,
            episode_steps=traffic.episode_steps,
            traffic=traffic,
            slots=slots,
            planned_hz=bandwidth_table_hz(traffic.capacity, demand, csi_range.min(), channel, config.bandwidth_hz),
            reported_range_m=reported_range_m,
            classes=classes,
            class_values=class_values,
            csi_range=csi_range,
            latency_model=model,
        )

    def pitfalls(self) -> Pitfalls:
        doubt = self.latency_model.check(self.traffic.capacity)
        return super().pitfalls() | ({"latency model": doubt} if doubt else {})

    @property
    def demand(self) -> radio.Demand:
        """The demand of each class, as arrays (C,)."""
        return self.latency_model.demand

    def cap_sinr(self, bandwidth_hz: Real) -> Array:
        """(C, N): the SINR that each class needs for a latency no longer than the cap, at N bandwidths."""
        needed: Array = radio.sinr_for(self.config.latency_cap_s, bandwidth_hz, self.demand.take(np.s_[:, None]))[0]
        return needed

    @cached_property
    def planned_cap_sinr(self) -> Array:
        """`cap_sinr` at each of the bandwidths `planned_hz`."""
        return self.cap_sinr(self.planned_hz)
