"""The captions, tables and plots of Scheduling."""

from typing import ClassVar

from v2i_gym.solvers.scheduling import MOST_VEHICLES
from v2i_gym.tasks.scheduling.metrics import LEAST_RESOLVED_LOSS_RATE
from v2i_train.evaluation.presentation import RESOURCES, Column, Plot, Presentation, count_per_run
from v2i_train.evaluation.presentations.latency import LatencyPresentation
from v2i_train.evaluation.presentations.queues import LossPresentation

LOSS_RATE = LossPresentation.SCORE
SERVED = Column("Served in a time slot", "mean_served", digits=2)
FAILED = Column("Block error rate (%)", "block_error_rate", form="rate")
SETTLED_DEADLINES = 10  # A backlog builds up over about so many deadlines.


class SchedulingLossPresentation(Presentation):
    """For a benchmark without a ratio to optimal."""

    SCORE = LOSS_RATE
    SECONDARY = SERVED
    METHOD = "The loss rate is the share of packets that are dropped, with the fading and the decoding simulated."
    BEST_SCORE = LossPresentation.BEST_SCORE
    LEARNING_LABEL = LossPresentation.LEARNING_LABEL
    SCORE_TEXT = LossPresentation.SCORE_TEXT
    RARE_EVENTS: ClassVar[dict[str, float]] = {"loss_rate": 1}
    RARE_EVENT = LossPresentation.RARE_EVENT
    WHO_IS_GIVEN_WHAT = (
        "On Scheduling, the agents oracle, contention-aware, max-weight and the model-informed ppo are given each "
        "road's error table. sus, edf, serve-all and stock PPO are not."
    )

    def columns(self) -> list[list[Column]]:
        return [[SERVED, FAILED], RESOURCES]

    def notes(self) -> list[str]:
        optimal = self.result["optimal_loss_rate"]
        lines = [f"{count_per_run(self.rows[0], 'packets')} packets count."]
        if optimal is None:
            lines.append(f"No optimum is known for more than {MOST_VEHICLES} vehicles, so there is no ratio to it.")
        elif optimal >= LEAST_RESOLVED_LOSS_RATE:
            lines.append(f"In the long run, the optimal policy loses {optimal:.3%} of the packets on these roads.")
        return lines

    def warnings(self) -> list[str]:
        found = []
        optimal = self.result["optimal_loss_rate"]
        if optimal is not None and optimal < LEAST_RESOLVED_LOSS_RATE:
            found.append(
                "there is no ratio to optimal, and the score is the loss rate: the optimum loses less than "
                f"{LEAST_RESOLVED_LOSS_RATE:g} of the packets, which the error table cannot resolve"
            )
        min_steps = SETTLED_DEADLINES * round(self.config["deadline_s"] / self.config["slot_s"])
        if self.config["episode_steps"] < min_steps:
            found.append(
                f"an episode is shorter than {SETTLED_DEADLINES} deadlines, and begins with no backlog, so the scores "
                f"are not those of the long run; set episode_steps to at least {min_steps}"
            )
        return found

    def plots(self) -> list[Plot]:
        position = Column("Position (m)", "position_m")
        served = Column("Vehicles served together", "served")
        share = Column("Share of the time slots (%)", "share", 100)
        return [
            Plot("Loss against position. Where nothing is lost there is no point.", "by_position", position, LOSS_RATE),
            Plot("How many vehicles are served together.", "by_set_size", served, share),
        ]


class SchedulingRegretPresentation(SchedulingLossPresentation):
    SCORE = LatencyPresentation.SCORE
    SECONDARY = LOSS_RATE
    METHOD = (
        "Ratio to optimal is an agent's expected loss of packets over that of the optimal policy: 1 is the best "
        "possible. It is measured by the agent's regret, which is less noisy than the counted losses."
    )
    BEST_SCORE = LatencyPresentation.BEST_SCORE
    LEARNING_LABEL = LatencyPresentation.LEARNING_LABEL
    SCORE_TEXT = LatencyPresentation.SCORE_TEXT
    RARE_EVENT = "regret"

    def columns(self) -> list[list[Column]]:
        return [[LOSS_RATE, SERVED, FAILED], RESOURCES]
