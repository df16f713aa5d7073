"""The captions, tables and plots of JointScheduling."""

from typing import ClassVar

from v2i_gym.tasks.metrics import Row
from v2i_train.evaluation.presentation import RESOURCES, Column, Plot, Reference, count_per_run
from v2i_train.evaluation.presentations.queues import LATENCIES, RATIO_TO_BOUND, LossPresentation

SETTLED_PERIODS = 10  # In a shorter episode, the first and the last packets are a large share of all.


class JointSchedulingPresentation(LossPresentation):
    METHOD = (
        "The loss rate is the share of packets that are dropped, with the fading and the decoding simulated. The bound "
        "is that of a linear programme: in the long run, no causal policy loses less on the same roads."
    )
    RARE_EVENTS: ClassVar[dict[str, float]] = {"loss_rate": 1, "bound_loss_rate": 1}
    LOWEST_RATIO = 0.0  # The bound is on the long run, so a few episodes can fall below it by luck.
    FURTHER_CSV_KEYS = ("bound_loss_rate",)
    WHO_IS_GIVEN_WHAT = (
        "On JointScheduling, the agents lookahead, contention-aware, max-weight and the model-informed ppo are given "
        "the error probabilities of v2i_gym.error_probabilities. sus, edf and stock PPO are not."
    )

    def columns(self) -> list[list[Column]]:
        bandwidth, _ = RESOURCES
        return [[*RATIO_TO_BOUND], LATENCIES, [bandwidth, Column("Radiated power (W)", "mean_total_power_w", digits=2)]]

    def reference(self) -> Row | None:
        return None if self.result["bound_loss_rate"] is None else super().reference()

    def notes(self) -> list[str]:
        packets = count_per_run(self.rows[0], "packets")
        return [f"{packets} packets count. The latencies are of those that were delivered.", self._bound_note()]

    def _bound_note(self) -> str:
        if reason := self.result["no_bound_reason"]:
            return f"There is no bound: {reason}."
        if not self.result["bound_loss_rate"]:
            return "No road is overloaded, so the bound is 0, and there is no ratio to it."
        return (
            "The bound is on the long-run loss of a road that stands still, with the true positions known. A few short "
            "episodes can fall below it by luck."
        )

    def power_notes(self) -> list[str]:
        return []

    def antennas_warning(self) -> None:
        """None, since the radiated power does not depend on the number of antennas."""

    def warnings(self) -> list[str]:
        min_steps = SETTLED_PERIODS * round(self.config["period_s"] / self.config["slot_s"])
        if self.config["episode_steps"] >= min_steps:
            return []
        return [
            f"an episode is shorter than {SETTLED_PERIODS} periods, so the scores are not those of the long run; set "
            f"episode_steps to at least {min_steps}"
        ]

    def plots(self) -> list[Plot]:
        vehicles = Column("Vehicles on the road", "vehicles")
        latency = Column("Packet latency (ms)", "latency_s", 1e3)
        later = Column("Share later or lost", "share_later")
        return [
            Plot(
                "Loss against the number of vehicles. Where nothing is lost there is no point.",
                "by_vehicles",
                vehicles,
                self.SCORE,
                reference=Reference("bound", "bound_by_vehicles"),
            ),
            Plot("The CCDF of packet latency. It ends at the loss rate.", "tail", latency, later),
        ]
