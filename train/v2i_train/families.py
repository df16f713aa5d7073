"""The captions, tables and plots of each family of tasks."""

from v2i_gym.tasks.cell.metrics import HindsightMetrics
from v2i_gym.tasks.corridor.metrics import CorridorMetrics
from v2i_gym.tasks.handover.metrics import HandoverMetrics, RegretMetrics
from v2i_gym.tasks.latency_metrics import LatencyMetrics
from v2i_gym.tasks.metrics import Metrics
from v2i_gym.tasks.queues.metrics import LossMetrics
from v2i_train.benchmarking.presentation import Presentation
from v2i_train.benchmarking.presentations.handover import HandoverPresentation, RegretPresentation
from v2i_train.benchmarking.presentations.latency import (
    CorridorPresentation,
    HindsightPresentation,
    LatencyPresentation,
)
from v2i_train.benchmarking.presentations.queues import LossPresentation

_PRESENTATIONS: dict[type[Metrics], type[Presentation]] = {
    LatencyMetrics: LatencyPresentation,
    CorridorMetrics: CorridorPresentation,
    HindsightMetrics: HindsightPresentation,
    LossMetrics: LossPresentation,
    HandoverMetrics: HandoverPresentation,
    RegretMetrics: RegretPresentation,
}


def presentation_of(metrics: Metrics) -> type[Presentation]:
    return _PRESENTATIONS[type(metrics)]
