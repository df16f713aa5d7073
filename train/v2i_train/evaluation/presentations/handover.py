"""The captions, tables and plots of Handover."""

import math
from typing import ClassVar

from v2i_gym.tasks.metrics import Row
from v2i_train.evaluation.presentation import (
    RESOURCES,
    Column,
    Plot,
    Presentation,
)
from v2i_train.evaluation.presentations.latency import LatencyPresentation

UNAVAILABILITY = Column("Unavailability (%)", "unavailability", 100, 3)


class HandoverPresentation(Presentation):
    SCORE = UNAVAILABILITY
    SECONDARY = Column("Handovers", "handovers", digits=2)
    METHOD = (
        "Unavailability is the share of time without service. The bound is that of a planner that knows the whole "
        "episode's channel in advance, so no agent need be able to reach it."
    )
    BEST_SCORE, LEARNING_LABEL, SCORE_TEXT = 0.0, "Unavailability (%)", "{:.3%} of the time without service"
    RARE_EVENTS: ClassVar[dict[str, float]] = {
        "unavailability": 1,
        "bound_unavailability": 1,
        "handovers": math.inf,
        "ping_pong_rate": 1,
    }
    RARE_EVENT = "time without service"

    def columns(self) -> list[list[Column]]:
        plain = [] if self.SCORE is UNAVAILABILITY else [UNAVAILABILITY]
        handovers = [HandoverPresentation.SECONDARY, Column("Ping-pong (%)", "ping_pong_rate", form="rate")]
        missed = Column("Missed deadline (%)", "missed_deadline_rate", form="rate")
        return [[*plain, Column("Ratio to the bound", "ratio_to_bound", digits=2)], [*handovers, missed], RESOURCES]

    def reference(self) -> Row:
        return {"agent": "(bound)", "unavailability": self.result["bound_unavailability"]}

    def notes(self) -> list[str]:
        optimal = self.result["optimal_unavailability"]
        return [
            "The optimal policy is unknown or too large to compute here, so there is no ratio to optimal."
            if optimal is None
            else f"The optimal policy's expected unavailability is {optimal:.3%}.",
            "Handovers are per episode. The bound sees the future, so no agent need be able to reach it.",
        ]

    def warnings(self) -> list[str]:
        if self.config["shadowing_db"]:
            return []
        return [
            "without shadowing every episode is the same drive, so the route can be learnt by heart: a timetable that "
            "ignores every measurement is optimal, and a learner's win over A3 says nothing. Set some shadowing_db for "
            "what differs from drive to drive, or score the agent on other drives than those that it was trained on"
        ]

    def plots(self) -> list[Plot]:
        caption = "Unavailability along the road. Where the service never fails there is no point."
        return [Plot(caption, "by_position", Column("Position (m)", "position_m"), UNAVAILABILITY)]


class RegretPresentation(HandoverPresentation):
    SCORE, SECONDARY, SCORE_TEXT = LatencyPresentation.SCORE, UNAVAILABILITY, LatencyPresentation.SCORE_TEXT
    BEST_SCORE, LEARNING_LABEL = LatencyPresentation.BEST_SCORE, LatencyPresentation.LEARNING_LABEL
    METHOD = (
        "Ratio to optimal is an agent's expected time without service over that of the best causal policy: 1 is the "
        "best possible. It is measured by the agent's regret, which is less noisy than the plain unavailability."
    )
    RARE_EVENT = "regret"
