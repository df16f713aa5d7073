"""The captions, tables and plots of each family of tasks."""

from v2i_gym.tasks.cell.metrics import HindsightMetrics
from v2i_gym.tasks.corridor.metrics import CorridorMetrics
from v2i_gym.tasks.handover.metrics import HandoverMetrics, RegretMetrics
from v2i_gym.tasks.joint_scheduling.metrics import JointSchedulingMetrics
from v2i_gym.tasks.latency.metrics import LatencyMetrics
from v2i_gym.tasks.metrics import Metrics
from v2i_gym.tasks.queues.metrics import LossMetrics
from v2i_gym.tasks.scheduling.metrics import SchedulingMetrics
from v2i_train.evaluation.presentation import Presentation
from v2i_train.evaluation.presentations import handover, joint_scheduling, latency, queues, scheduling

# For each kind of metrics, a presentation for each score that it can have.
PRESENTATIONS: dict[type[Metrics], list[type[Presentation]]] = {
    LatencyMetrics: [latency.LatencyPresentation],
    HindsightMetrics: [latency.HindsightPresentation],
    CorridorMetrics: [latency.CorridorPresentation],
    LossMetrics: [queues.LossPresentation],
    HandoverMetrics: [handover.HandoverPresentation],
    RegretMetrics: [handover.RegretPresentation],
    SchedulingMetrics: [scheduling.SchedulingRegretPresentation, scheduling.SchedulingLossPresentation],
    JointSchedulingMetrics: [joint_scheduling.JointSchedulingPresentation],
}


def presentation_of(metrics: Metrics) -> type[Presentation]:
    return next(shown for shown in PRESENTATIONS[type(metrics)] if shown.SCORE.key == metrics.SCORE)
