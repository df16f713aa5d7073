"""The simulators' common part for one cell and the corridor: traffic that moves on, and reports its density."""

from abc import abstractmethod

import numpy as np

from v2i_gym.arrays import Array, Real
from v2i_gym.settings.config import STEP_S
from v2i_gym.tasks.latency.config import LatencyParams
from v2i_gym.tasks.reward import Info, override_reward
from v2i_gym.tasks.simulator import BatchedSimulator, SingleSimulator, Start, Transition
from v2i_gym.tasks.spaces import ActionCodec, ObservationCodec, Scale
from v2i_gym.traffic.positions import BLOCK_STEPS, BlockStore, Positions
from v2i_gym.traffic.source import Episode


class DensityReports:
    """Remembers the number of vehicles at the latest report. A report comes every `period` steps, from the first."""

    def __init__(self, period: int) -> None:
        self._period = period
        self._latest: Array | int = 0

    def across_envs(self, step: Array, counts: Array) -> Array:
        """The reported counts of N environments, each `step` (N,) steps old, from their present counts (N, ...)."""
        reporting = step % self._period == 0
        # Transposed, so that `reporting` lines up with the environments whatever axes follow them.
        self._latest = np.where(reporting, counts.T, np.transpose(self._latest)).T
        return self._latest

    def along_time(self, step: Array, counts: Array) -> Array:
        """The reported counts at the next N steps of one episode."""
        report_row = np.arange(len(step)) - step % self._period
        reported: Array = counts[np.maximum(report_row, 0)]
        reported[report_row < 0] = self._latest  # Their report came in the block before.
        self._latest = reported[-1]
        return reported


def report_scales(params: LatencyParams) -> dict[str, Scale]:
    """The scales of the three features that follow from the reports."""
    return {
        "density_per_m": Scale.between(0, params.config.max_density_per_m),
        "bandwidth_hz": Scale.between(params.planned_hz[0], 10 * params.planned_hz[0], log_offset=0),
        "time_to_report_s": Scale.between(0, params.report_steps * STEP_S),
    }


def time_to_report_s(params: LatencyParams, step: Array) -> Real:
    return (params.report_steps - step % params.report_steps) * STEP_S


def is_new_report(params: LatencyParams, time_to_report_s: Array) -> Array:
    """Whether an observation carries a new report: a whole period is then left until the next."""
    return np.asarray(time_to_report_s > (params.report_steps - 0.5) * STEP_S)


def may_be_first(params: LatencyParams, time_to_report_s: Array) -> Array | None:
    """Whether an observation can be an episode's first, which has a new report. None if every step has one."""
    return is_new_report(params, time_to_report_s) if params.report_steps > 1 else None


class MovingTrafficSimulator(BatchedSimulator):
    """A batched simulator that keeps a block of each episode's traffic, and the episode's shadowing."""

    params: LatencyParams

    def __init__(
        self, params: LatencyParams, actions: ActionCodec, num_envs: int, columns: dict[str, type], step_bytes: int
    ) -> None:
        traffic = params.traffic
        cells, points = params.channel.field_shape
        # Only steps of the generated highway share their table entries, and only while reports are true.
        shared = traffic.replay is None and params.config.traffic == "highway" and "reported_m" not in columns
        table_bytes = 8 * len(columns) * traffic.capacity * (10 if shared else BLOCK_STEPS)
        super().__init__(params, actions, num_envs, table_bytes + step_bytes + 8 * cells * points)
        self.blocks = BlockStore(self.num_envs, columns, traffic.capacity)
        self.shadowing = np.zeros((cells, self.num_envs, points))
        self.reports = DensityReports(params.report_steps)
        self._episodes: dict[int, Episode] = {}

    def next_block(self, episode: Episode) -> Positions:
        """The next block of an episode's traffic, with the tables that `columns` names."""
        return episode.next_block()

    def start_episodes(self, starts: list[Start]) -> list[int]:
        for env, rng, first_step in starts:
            episode = self.params.traffic.episode(rng, first_step)
            self._episodes[env] = episode
            if self.shadowing.size:
                self.shadowing[:, env] = self.params.channel.draw(episode.key)
            self.blocks.put(env, self.next_block(episode))
        return [self._episodes[start.env].steps for start in starts]

    def advance(self, transition: Transition | None, mask: Array | bool) -> None:
        super().advance(transition, mask)
        finished_block = (self.elapsed_steps % BLOCK_STEPS == 0) & mask
        for env in finished_block.nonzero()[0].tolist():
            self.blocks.put(env, self.next_block(self._episodes[env]))


class PrecomputingSimulator(SingleSimulator):
    """A single simulator that works out a block of steps ahead, which is quicker than a batch of one.

    On a few vehicles, NumPy's overhead for each call is most of a step. But actions do not move the traffic. So the
    family's `observe`, which the batched simulator runs across environments, runs here along a block of steps, and a
    step only has to apply the action to its row.
    """

    block_observations: Array
    _codec: ObservationCodec

    def __init__(self, params: LatencyParams, actions: ActionCodec) -> None:
        self.params = params
        self.actions = actions
        self.elapsed_steps = 0
        self.reports = DensityReports(params.report_steps)

    @abstractmethod
    def precompute(self, episode: Episode, shadowing: Array) -> None:
        """Work out all that actions cannot change in the episode's next block, which starts at `elapsed_steps`."""

    @abstractmethod
    def step_row(self, row: int, action: Array) -> tuple[float, Info]:
        """The reward and `info` of an action at one of the block's steps. It does not move the episode on."""

    def reset(self, rng: np.random.Generator, options: int | None) -> tuple[int, Info]:
        self._episode = self.params.traffic.episode(rng, first=options)
        self.elapsed_steps = 0
        self._shadowing = self.params.channel.draw(self._episode.key)
        self.precompute(self._episode, self._shadowing)
        equal_power = np.zeros(self.actions.shape, np.int64)
        _, info = self.step_row(0, equal_power)
        return self._episode.steps, info

    def observe(self) -> Array:
        observation: Array = self.block_observations[self.elapsed_steps % BLOCK_STEPS].copy()
        return observation

    def served(self) -> Array:
        return self._codec.served(self.observe())

    def step(self, action: Array) -> tuple[float, Info]:
        row = self.elapsed_steps % BLOCK_STEPS
        reward, info = self.step_row(row, action)
        reward = override_reward(self.params.config, reward, info)
        self.elapsed_steps += 1
        if row + 1 == BLOCK_STEPS:
            self.precompute(self._episode, self._shadowing)
        return reward, info
