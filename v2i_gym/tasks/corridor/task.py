"""The corridor, put together."""

from collections.abc import Sequence

from v2i_gym.rendering.viewer import Renderer
from v2i_gym.tasks.corridor.config import CorridorConfig, CorridorParams
from v2i_gym.tasks.corridor.dynamics import BatchedCorridorSimulator, PrecomputingCorridorSimulator
from v2i_gym.tasks.corridor.metrics import CorridorMetrics
from v2i_gym.tasks.corridor.spaces import CorridorActions, CorridorObservations
from v2i_gym.tasks.task import Task


class CorridorTask(Task):
    """Multi-cell power control: every 0.1 s, each base station on a highway sets its power and allocates it.

    At each step a vehicle is served by the strongest cell that has room for it. The other cells interfere with it.

    Observation
        A flat float32 `Box`, with one part for each cell. A part has the cell's number, the bandwidth, the time to the
        next density report and every cell's reported density. Then each vehicle slot has: present, position, and the
        gain from every cell. In both lists of cells the part's own cell is first, and the others follow in cyclic
        order. Vehicles are in road order. `decode_observation` gives physical units, with the cells in road order.
    Action
        For each cell: a natural-log power weight for each slot, and then ln u, where u is the fraction of its power
        budget that the cell uses. ln u ≥ 0 is full power, so zeros are equal power at full power. An empty cell is
        silent.
    Reward
        As for one cell, of the largest latency on the whole corridor.
    Info
        As for one cell. `density_per_m` is the busiest cell's. The vehicles' entries are (cells, slots), with
        `position_m` from the corridor's start, and `vehicle_id`; `gain_db` is (cells, slots, cells).
    Start and end
        As for one cell.
    Arguments
        The fields of `CorridorConfig`.
    """

    Config = CorridorConfig
    config: CorridorConfig
    params: CorridorParams
    observations: CorridorObservations
    actions: CorridorActions

    def __init__(self, config: CorridorConfig) -> None:
        super().__init__(config)
        self.params, self.parts = CorridorParams.of(config), config.cells
        self.observations, self.actions = CorridorObservations(self.params), CorridorActions(self.params)

    def batched_simulator(self, num_envs: int) -> BatchedCorridorSimulator:
        return BatchedCorridorSimulator(self.params, self.observations, self.actions, num_envs)

    def single_simulator(self) -> PrecomputingCorridorSimulator:
        return PrecomputingCorridorSimulator(self.params, self.observations, self.actions)

    def metrics(self, seeds: Sequence[int]) -> CorridorMetrics:
        return CorridorMetrics(self.params, seeds)

    def renderer(self) -> Renderer:
        from v2i_gym.tasks.corridor.render import CorridorRenderer

        return CorridorRenderer(self.params)
