"""The Gymnasium environment."""

import copy
import dataclasses
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from v2i_gym.arrays import Array, Road
from v2i_gym.config import STEP_S, from_keywords, plain
from v2i_gym.envs.episode import Episode, first_step
from v2i_gym.envs.frame import Core
from v2i_gym.rendering import window
from v2i_gym.task import BLOCK_STEPS, Task

METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "human"], "render_fps": round(1 / STEP_S)}


class JsonSpec:
    """Keeps an environment's spec fit for `to_json`, whatever types its keywords were given in."""

    def __get__(self, env: Any, owner: type) -> EnvSpec | None:
        return None if env is None else env.__dict__.get("_spec")

    def __set__(self, env: Any, spec: EnvSpec | None) -> None:
        env.__dict__["_spec"] = spec and dataclasses.replace(spec, kwargs=plain(spec.kwargs))


class V2IEnv(gym.Env[Array, Array]):
    """A roadside base station splits its power among the vehicles on a highway, every 0.1 s.

    Observation
        A flat float32 `Box`, about [-1, 1]: reported density, bandwidth and time to the next report; then for each
        slot, present, position, path gain, rate, error probability, CSI accuracy and packet size. Present vehicles
        come first, in the order of their reported positions. `decode_observation` gives physical units.
    Action
        A natural-log weight for each slot, clipped to the bounds. The split is the softmax over the present vehicles,
        so zeros are equal power; `action_from_shares` is the inverse. Where bandwidth has a price, a last element
        scales the paper's B* by its exponential. It counts on a new density report, and holds until the next.
    Reward
        Minus the largest latency in ms, less the price of the bandwidth. Past `latency_cap_s`, outage included, the
        latency counts as cap·(1 + ln of the largest SINR shortfall). An empty road has no latency.
        `reward="log_latency"` gives −ln(cost / cap).
    Info
        Of the step just served; at reset, of the first step under equal power. `cost`, `max_latency_s`,
        `optimal_latency_s`, `outage`, `blocklength`, `bandwidth_hz`, `density_per_m`; and for each slot `present`,
        `position_m`, `power_w`, `latency_s`, `rate_bps`, `error_probability`, `csi_accuracy`, `packet_bits`.
    Start
        Generated traffic is already flowing. A trace starts at a seeded time, or at `options={"start_s": t}`.
    End
        By truncation only: after `episode_steps`, or at the end of the trace.
    Arguments
        The fields of `TaskConfig`, which `config` holds.
    """

    metadata = METADATA
    spec = JsonSpec()

    def __init__(self, **settings: Any) -> None:
        self.config = from_keywords(settings)
        self.task = Task(self.config)
        self.render_mode = self.config.render_mode
        # Gymnasium's `check_env` tries each mode that an instance lists, so list only what works on this machine.
        windowed = self.render_mode == "human" or window.available()
        self.metadata = METADATA | {"render_modes": ["rgb_array", "human"] if windowed else ["rgb_array"]}
        self._core = Core(self.task)
        self.observation_space = self._core.observer.space()
        self.action_space = self._core.actions.space()
        self._action_shape = (self._core.actions.size,)
        self._roads = [Road(count, self.task.slots) for count in range(self.task.capacity + 1)]
        self._step = self._steps = 0
        self._shown: dict[str, Any] | None = None
        self._viewer: Any = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        first = first_step(self.task, options)
        super().reset(seed=seed)
        self._episode = Episode(self.task, self.np_random, first)
        self._step, self._steps = 0, self._episode.steps
        self._load_block()
        info = self._score(0, np.zeros(self._action_shape))[1]
        if self.render_mode:
            self._show(info)
        return self._frame.observation[0].copy(), info

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if self._step >= self._steps:
            raise gym.error.ResetNeeded("no episode is running; call reset() before step()")
        action = self._core.actions.checked(action, self._action_shape)
        row = self._step % BLOCK_STEPS
        if self.task.chooses_bandwidth and not self._step % self.task.report_steps:
            self._hold(self._bandwidth_hz[row] * float(self._core.actions.bandwidth_scale(action)))
        reward, info = self._score(row, action)
        self._step += 1
        if row + 1 == BLOCK_STEPS:
            self._load_block()
        if self.render_mode:
            self._show(info)
        return self._frame.observation[self._step % BLOCK_STEPS].copy(), reward, False, self._step == self._steps, info

    def _load_block(self) -> None:
        """Work out all that the coming steps' actions cannot change. Lists, because they index faster than arrays."""
        task, core, block = self.task, self._core, self._episode.next_block()
        self._frame = frame = core.frame(block, self._step + np.arange(len(block.reported_count)))
        bandwidth_hz = task.stage1_hz[frame.reported_count]
        self._count = frame.roads.count.tolist()
        self._start = frame.roads.start.tolist()
        self._padded = [(name, frame.roads.pad(values)) for name, values in frame.vehicles.items()]
        self._density_per_m = (frame.reported_count / self.config.road_length_m).tolist()
        self._bandwidth_hz = bandwidth_hz.tolist()
        self._optimal_s = core.optimal_latency_s(frame.class_loads, bandwidth_hz).tolist()
        self._cap_sinr = task.stage1_cap_sinr.T[frame.reported_count]
        if task.chooses_bandwidth and self._step % task.report_steps:
            self._hold(self._held_hz)

    def _hold(self, bandwidth_hz: float) -> None:
        """Put the agent's bandwidth in force from this step to the next report, or to the block's end."""
        row, since = self._step % BLOCK_STEPS, self._step % self.task.report_steps
        rows = slice(row, row + self.task.report_steps - since)
        self._held_hz = bandwidth_hz
        self._optimal_s[rows] = self._core.optimal_latency_s(self._frame.class_loads[:, rows], bandwidth_hz).tolist()
        self._bandwidth_hz[rows] = [bandwidth_hz] * len(self._bandwidth_hz[rows])
        self._cap_sinr[rows] = self.task.cap_sinr(bandwidth_hz).T
        # The observation that carried the report has been handed out, and stays as it is.
        self._core.observer.set_bandwidth(self._frame.observation[row + (not since) : rows.stop], bandwidth_hz)

    def _score(self, row: int, action: Array) -> tuple[float, dict[str, Any]]:
        frame, road, start = self._frame, self._roads[self._count[row]], self._start[row]
        here = slice(start, start + road.count)
        service = None if frame.service is None else frame.service[here]
        cap_sinr = self._cap_sinr.item(row) if service is None else self._cap_sinr[row][service]
        reward, info = self._core.score(
            road, action, frame.load[here], self._core.demand(service), self._bandwidth_hz[row], cap_sinr
        )
        info["optimal_latency_s"] = self._optimal_s[row]
        info["density_per_m"] = self._density_per_m[row]
        for name in ("cost", "max_latency_s", "blocklength", "bandwidth_hz", "optimal_latency_s", "density_per_m"):
            info[name] = np.float64(info[name])
        # SyncVectorEnv would gather np.bool_ into an array of objects.
        info["outage"] = np.array(info["outage"])
        for name, padded in self._padded:
            info[name] = padded[row].copy()  # A view would keep the whole block alive.
        return reward, info

    def _show(self, info: dict[str, Any]) -> None:
        self._shown = copy.deepcopy(info)
        if self.render_mode == "human":
            self.render()

    def render(self) -> Any:
        """The step just served: a picture for `render_mode="rgb_array"`, or in a window for `"human"`."""
        if self.render_mode is None:
            gym.logger.warn("render() needs a render_mode; pass render_mode='rgb_array' or 'human' to gym.make")
            return None
        if self._shown is None:
            raise gym.error.ResetNeeded("call reset() before render()")
        if self._viewer is None:
            from v2i_gym.rendering.viewer import Viewer

            self._viewer = Viewer(self.task)
        return self._viewer.render(self._shown)

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_viewer": None}
