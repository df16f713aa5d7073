"""The keywords that only the cell has."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field, PlainValidator

from v2i_gym.errors import InputError
from v2i_gym.settings.checks import NonNegative
from v2i_gym.settings.config import Bandwidth, ReportPeriod, TaskConfig, steps_in
from v2i_gym.settings.scenario import DEMAND_KEYS, Amount, Scenario, ServiceClass

MOST_CLASSES = 100


def _service_classes(given: object) -> tuple[ServiceClass, ...] | None:
    if given is None:
        return None
    if not isinstance(given, list | tuple) or not all(isinstance(one, ServiceClass | Mapping) for one in given):
        raise ValueError("give a list, each entry a ServiceClass or a mapping of its fields")
    if not 0 < len(given) <= MOST_CLASSES:
        raise ValueError(f"give from 1 to {MOST_CLASSES} classes, or None for the scenario's demand")
    return tuple(ServiceClass(**one) if isinstance(one, Mapping) else one for one in given)


@dataclass(frozen=True, kw_only=True)
class CellConfig(TaskConfig):
    """The defaults are `V2I/Highway-v0`."""

    KIND = "cell"

    report_period_s: ReportPeriod = 1.0
    """The time between density reports, and so between changes of bandwidth."""
    bandwidth_hz: Bandwidth | None = None
    """A fixed bandwidth, in place of the one that Stage 1 sets from the density."""
    position_noise_m: Annotated[NonNegative, Field(le=1e6)] = 0.0
    """The standard deviation of a reported position."""
    position_delay_s: Annotated[NonNegative, Field(le=60)] = 0.0
    """The age of a reported position."""
    service_classes: Annotated[tuple[ServiceClass, ...] | None, PlainValidator(_service_classes)] = None
    """The demands that vehicles draw from, in place of the scenario's."""
    bandwidth_price_ms_per_mhz: Amount | None = None
    """With a price, the agent chooses the bandwidth as well."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bandwidth_hz is not None and self.bandwidth_price_ms_per_mhz is not None:
            raise InputError(
                "bandwidth_hz fixes the bandwidth, and bandwidth_price_ms_per_mhz lets the agent choose it; "
                "give one of them"
            )
        for name in DEMAND_KEYS:
            overridden = self.service_classes and all(getattr(one, name) is not None for one in self.service_classes)
            if overridden and getattr(self, name) != getattr(Scenario, name):
                warnings.warn(f"{name} has no effect: each of the service_classes has its own", stacklevel=1)

    @property
    def horizon_steps(self) -> int | None:
        return None if self.bandwidth_price_ms_per_mhz is None else steps_in(self.report_period_s)
