"""The corridor, put together."""

from collections.abc import Sequence
from dataclasses import replace

from v2i_gym.rendering.viewer import Renderer
from v2i_gym.tasks.corridor.config import CorridorConfig, CorridorParams
from v2i_gym.tasks.corridor.dynamics import BatchedCorridorSimulator, PrecomputingCorridorSimulator
from v2i_gym.tasks.corridor.metrics import CorridorMetrics
from v2i_gym.tasks.corridor.spaces import CorridorActions, CorridorObservations
from v2i_gym.tasks.task import LatencyTask


class CorridorTask(LatencyTask):
    """Multi-cell power control: every 0.1 s, each base station on a highway sets its power and allocates it.

    ## Observation

    A flat `float32` vector, with one part of equal size for each cell. A part holds only what that base station knows:

    1. The cell's number, the bandwidth, and the time to the next density report.
    2. Every cell's reported density.
    3. For each *vehicle slot*, which is a place for one vehicle: 1 if it is taken, the vehicle's position from the base
       station in half cell lengths, and its gain from every cell. Vehicles are in road order.

    Each list of cells starts with the part's own cell, and goes on in cyclic order.

    `v2i_gym.decode_observation` takes the whole observation or one part, and lists the cells in road order. It gives:

    | Name | Shape | Meaning |
    |---|---|---|
    | `present`, `position_m` | (cells, slots) | Which slots are taken, and the positions from the corridor's start |
    | `gain_db` | (cells, slots, cells) | Each vehicle's gain from each base station |
    | `cell`, `density_per_m` | (cells,) | Each part's cell, and the reported densities |
    | `bandwidth_hz`, `time_to_report_s`, `new_report` | () | The same for all cells |

    For one part, the first axis of the vehicles' arrays is left out, and `gain_db[:, seen.cell]` is the gain from the
    vehicles' own cell.

    ## Action

    A flat vector, with one part for each cell: a *log weight* for each vehicle slot, and then ln u.

    - u is the fraction of its power budget that the cell uses. ln u ≥ 0 is full power. Its bound is ±16.
    - The cell divides that power by the softmax of its present vehicles' weights. Their bound is ±10.

    So all zeros is equal power, with every cell at full power. An empty cell is silent. The bounds widen where the
    optimum needs it. `v2i_gym.action_from_shares` makes an action from (cells, slots) fractions of each cell's budget,
    or one cell's part from that cell's row.

    Each cell's weights that leave their bounds are centred and then clipped, as [for one cell](highway.md#action).
    ln u is only clipped.

    ## Reward

    The reward is minus the *cost*, which is the largest latency on the whole corridor, in ms. Above `latency_cap_s` the
    cost grows logarithmically, and `reward="log_latency"` is the better form to train on, both as
    [for one cell](highway.md#reward).

    ## Info

    `info` has [the keys of one cell](highway.md#info). The scalars are those of the whole corridor, and `density_per_m`
    is the busiest cell's. The vehicles' entries have the shape (cells, slots), with `position_m` from the corridor's
    start. `vehicle_id` lasts through handovers, and `gain_db` has the shape (cells, slots, cells). A beam carries
    1/M of its `power_w`, so a cell's M antennas radiate 1/M of that row's sum.

    ## Start and end

    As on Highway: the traffic already flows at `reset`, the seed sets the episode, and it ends by truncation.
    """

    Config = CorridorConfig
    SLOT_AXIS = 1
    config: CorridorConfig
    params: CorridorParams
    observations: CorridorObservations
    actions: CorridorActions

    def __init__(self, config: CorridorConfig) -> None:
        super().__init__(config)
        self.parts = config.cells
        self._adopt(CorridorParams.of(config))

    def _adopt(self, params: CorridorParams) -> None:
        self.params = params
        self.observations = CorridorObservations(params)
        self.actions = CorridorActions(params)

    def _widen(self, slots: int) -> None:
        self._adopt(replace(self.params, slots=self.parts * slots, cell_slots=slots))

    @property
    def slot_shape(self) -> tuple[int, ...]:
        return self.config.cells, self.params.cell_slots

    def batched_simulator(self, num_envs: int) -> BatchedCorridorSimulator:
        return BatchedCorridorSimulator(self.params, self.observations, self.actions, num_envs)

    def single_simulator(self) -> PrecomputingCorridorSimulator:
        return PrecomputingCorridorSimulator(self.params, self.observations, self.actions)

    def metrics(self, seeds: Sequence[int]) -> CorridorMetrics:
        return CorridorMetrics(self.params, seeds)

    def renderer(self) -> Renderer:
        from v2i_gym.tasks.corridor.render import CorridorRenderer

        return CorridorRenderer(self.params)
