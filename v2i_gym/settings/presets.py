"""The tasks, as keywords of the one environment. A released id keeps its numbers; a change gets a new version.

The keyword `kind` names the folder of `v2i_gym.tasks` that takes the others. It is "cell" unless given.

To add a task:

1. Put its keywords into `PRESETS`, and the setting that marks it into `_VARIANTS`. The conformance tests pick it up.
2. Describe it in a file of its name in `envs/specifications/`, and list it in `PROBLEMS` in `scripts/task_pages.py` and
   in `docs/tasks.md`. `make pictures` draws its frame, and `make docs` writes its page.
3. To publish it, write `configs/stock/NAME-ppo.toml`, train the seeds 0, 1 and 2, and copy each run's `policy.json`,
   `policy.safetensors` and `run.json` into `v2i_agents/shipped/stock/NAME-ppo/seedN`. Then give it a row in
   `v2i_train/evaluation/suite/protocol.py`, and run `make results`.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from v2i_gym.errors import InputError, unknown
from v2i_gym.settings.config import TaskConfig
from v2i_gym.settings.functions import imported

ENTRY_POINT = "v2i_gym.envs.single:make_env"
_CLASS_ENTRY_POINT = "v2i_gym.envs.single:V2IEnv"  # Stored datasets name it, and a user's registration may.
SERVICE_CLASSES = [
    {"name": "safety", "rate_bps": 1e4, "error_probability": 1e-9, "packet_bits": 256, "csi_accuracy": [0.7, 0.95]},
    {"name": "platoon", "rate_bps": 1e5, "error_probability": 1e-6, "packet_bits": 64, "csi_accuracy": [0.7, 0.95]},
    {"name": "sensors", "rate_bps": 1e6, "error_probability": 1e-3, "packet_bits": 0, "csi_accuracy": [0.7, 0.95]},
]

# After 3GPP's freeway scenario. The model page of the docs gives each figure's source.
FREEWAY = {
    "road_length_m": 500,
    "max_density_per_m": 0.06,
    "free_flow_speed_kmh": 140,
    "shadowing_db": 8,
    "noise_dbm_per_hz": -165,
    "power_dbm_per_hz": -6,
    "antennas": 64,
}
SNAPSHOT: dict[str, Any] = {"traffic": "snapshot", "density_per_m": 0.05}
PACKETS = {"packet_bits": 256, "error_probability": 1e-5, "rate_bps": 0.0}

PRESETS: dict[str, dict[str, Any]] = {
    "V2I/Snapshot-v0": SNAPSHOT,
    "V2I/Highway-v0": {},
    "V2I/MixedQoS-v0": {"service_classes": SERVICE_CLASSES},
    "V2I/Packets-v0": PACKETS,
    "V2I/Fading-v0": PACKETS | {"block_fading": True},
    "V2I/StaleReports-v0": {"position_delay_s": 0.4, "position_noise_m": 3.0},
    "V2I/TwinTimescale-v0": {"bandwidth_price_ms_per_mhz": 0.05},
    "V2I/PowerLevels-v0": SNAPSHOT | {"power_levels": 8},
    "V2I/Corridor-v0": {"kind": "corridor", **FREEWAY, **PACKETS},
    "V2I/Queues-v0": {"kind": "queues"},
    "V2I/Handover-v0": {"kind": "handover", **FREEWAY, **PACKETS},
    "V2I/Scheduling-v0": {"kind": "scheduling"},
    "V2I/JointScheduling-v0": {"kind": "joint_scheduling"},
}
DEFAULT_KIND = "cell"
# The setting that marks each variant of a family's plain preset. Where a task has several, the first counts.
_VARIANTS = {
    "block_fading": "V2I/Fading-v0",
    "power_levels": "V2I/PowerLevels-v0",
    "bandwidth_price_ms_per_mhz": "V2I/TwinTimescale-v0",
    "position_delay_s": "V2I/StaleReports-v0",
    "position_noise_m": "V2I/StaleReports-v0",
    "service_classes": "V2I/MixedQoS-v0",
    "traffic": "V2I/Snapshot-v0",
    "packet_bits": "V2I/Packets-v0",
}


def name_of(env_id: str) -> str:
    """Such as "Highway"."""
    return env_id.removeprefix("V2I/").rpartition("-")[0]


def full_id(env_id: str) -> str:
    """The id that a short name stands for, such as "V2I/Highway-v0" for "Highway". Anything else stays as it is."""
    by_name = {name_of(preset): preset for preset in PRESETS}
    if not isinstance(env_id, str) or env_id in gym.registry:
        return env_id
    return by_name.get(env_id, env_id)


def nearest_preset(config: TaskConfig, ignoring: tuple[str, ...] = ()) -> str:
    """The id of the preset that is most like a configuration. It decides the help's text and the shipped weights."""
    family = [env_id for env_id, preset in PRESETS.items() if preset.get("kind", DEFAULT_KIND) == config.KIND]
    for setting, env_id in _VARIANTS.items():
        if env_id in family and setting not in ignoring and getattr(config, setting) != getattr(type(config), setting):
            return env_id
    return next(env_id for env_id in family if env_id not in _VARIANTS.values())


def register() -> None:
    """Make the tasks known to Gymnasium."""
    for env_id, settings in PRESETS.items():
        gym.register(
            env_id,
            entry_point=ENTRY_POINT,
            vector_entry_point="v2i_gym.envs.vector:V2IVectorEnv",
            kwargs=settings,
            # The environment checks its own order of calls and its actions, and the wrappers cost time at each step.
            order_enforce=False,
            disable_env_checker=True,
        )


def settings_of(env_id: str, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A task's keywords, with the user's on top. It may be one that the user has registered, also as "module:id"."""
    if not isinstance(env_id, str):
        raise InputError(f"{env_id!r:.80} is no task id; give one such as 'V2I/Highway-v0', and its settings apart")
    module, _, name = full_id(env_id).rpartition(":")
    if module:
        imported(f"{module}:")
    specs = {spec.id: spec for spec in gym.registry.values() if spec.entry_point in (ENTRY_POINT, _CLASS_ENTRY_POINT)}
    if name not in specs:
        raise unknown("task", name, specs)
    spec = specs[name]
    if spec.additional_wrappers:
        raise InputError(f"{name} is registered with wrappers, which training and the benchmark cannot apply")
    limit = {"max_episode_steps": spec.max_episode_steps} if spec.max_episode_steps else {}
    return spec.kwargs | limit | dict(overrides)


def spec_of(env_id: str, overrides: Mapping[str, Any]) -> EnvSpec:
    """The spec of the environment that `gym.make` would give for a task's id and these keywords."""
    keywords = settings_of(env_id, overrides)
    return replace(gym.spec(full_id(env_id).rpartition(":")[2]), kwargs=keywords, max_episode_steps=None)
