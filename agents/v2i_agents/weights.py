"""Trained actors on disk: `policy.safetensors` and `policy.json`. Loading runs no pickle and needs no SB3."""

import json
import warnings
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

import safetensors.torch
import torch
from safetensors import SafetensorError
from torch import Tensor, nn

from v2i_agents.networks import SetActor, flat_actor, one_thread
from v2i_gym import files
from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.settings.checks import Count, Positive, Settings
from v2i_gym.settings.config import plain
from v2i_gym.settings.presets import settings_of
from v2i_gym.settings.scenario import Scenario

VERSION = 1
SHIPPED = Path(__file__).with_name("shipped")
# The settings on which the best action for an observation depends.
_LEARNT = (
    *Scenario.names(),
    "service_classes",
    "position_noise_m",
    "position_delay_s",
    "report_period_s",
    "bandwidth_price_ms_per_mhz",
)


@dataclass(frozen=True, kw_only=True)
class Description(Settings):
    """What `policy.json` says of the weights beside it."""

    version: int = VERSION
    network: Literal["set", "mlp"]
    sizes: tuple[Count, ...]
    """The set network's width, or the MLP's layers from observation to action."""
    chooses_bandwidth: bool
    squash: tuple[Positive, Positive] | None = None
    """For SAC and TD3: the bounds b of a weight and of the last element. The action is b·tanh(output / b)."""
    env: str
    trained_on: dict[str, Any]


def trained_on(task: Any) -> dict[str, Any]:
    """The settings of a task that weights are fitted to."""
    return {name: plain(getattr(task.config, name)) for name in _LEARNT}


def save(folder: Path, description: Description, tensors: Mapping[str, Tensor]) -> None:
    """Write an actor's weights and their description into a folder."""
    with files.staged(folder) as staging:
        files.write(staging / "policy.safetensors", safetensors.torch.save(dict(tensors)))
        files.write(staging / "policy.json", json.dumps(asdict(description), indent=2, default=repr) + "\n")


def shipped_for(task: Any) -> Path:
    """The folder of the shipped weights for the released task that is most like this one."""
    config = task.config
    traits = {
        "twintimescale": task.chooses_bandwidth,
        "mixedqos": task.mixed,
        "stalereports": task.stale,
        "packets": config.packet_bits > 0,
        "snapshot": config.traffic == "snapshot"
        and config.trace is None
        and config.density_per_m == settings_of("V2I/Snapshot-v0", {})["density_per_m"],
        "highway": True,
    }
    return SHIPPED / next(name for name, fits in traits.items() if fits)


def load(folder: Path, task: Any) -> Callable[[Array], Array]:
    """The policy in a folder, for a task. Weights that cannot act on it are refused."""
    described = folder / "policy.json"
    if not described.is_file():
        raise InputError(f"{folder} holds no policy.json: it is not a training run, or has no checkpoint yet")
    try:
        fields = dict(json.loads(described.read_bytes()))
        files.check_version(described, fields.get("version"), VERSION)
        description = Description(**fields)
        tensors = safetensors.torch.load((folder / "policy.safetensors").read_bytes())
        _check_fit(folder, description, task)
        return policy(description, tensors, task)
    except InputError:
        raise
    except (OSError, TypeError, ValueError, RuntimeError, SafetensorError) as error:
        raise InputError(f"{folder}: the policy files are damaged: {' '.join(str(error).split()):.300}") from None


def _check_fit(folder: Path, description: Description, task: Any) -> None:
    if description.chooses_bandwidth != task.chooses_bandwidth:
        which = "choose" if description.chooses_bandwidth else "do not choose"
        raise InputError(
            f"the weights in {folder}, from {description.env}, do not fit this task: they {which} the bandwidth"
        )
    if description.network == "mlp" and description.sizes[0] != task.observer.size:
        slots = description.sizes[-1] - description.chooses_bandwidth
        raise InputError(
            f"the weights in {folder} do not fit this task: their MLP is for {slots} slots, not {task.slots}"
        )
    changed = [name for name, value in trained_on(task).items() if description.trained_on.get(name, value) != value]
    if changed:
        warnings.warn(
            f"the weights in {folder.name!r} were trained on {description.env} with other values of "
            f"{', '.join(changed)}; they may act poorly here",
            stacklevel=5,
        )


def policy(description: Description, tensors: Mapping[str, Tensor], task: Any) -> Callable[[Array], Array]:
    """The actor's mean actions, within the task's bounds."""
    # On the meta device the layers draw no random numbers, so loading an agent leaves the user's generator alone.
    with torch.device("meta"):
        network: nn.Module = (
            SetActor(description.sizes[0], description.chooses_bandwidth)
            if description.network == "set"
            else flat_actor(description.sizes)
        )
    network.load_state_dict(tensors, assign=True)
    high = task.actions.space().high
    squash = description.squash and torch.tensor(
        [description.squash[0]] * task.slots + [description.squash[1]] * task.chooses_bandwidth
    )

    @one_thread()
    @torch.inference_mode()
    def act(observation: Array) -> Array:
        action = network(torch.tensor(observation, dtype=torch.float32))
        if squash is not None:
            action = squash * torch.tanh(action / squash)
        clipped: Array = action.numpy().clip(-high, high)
        return clipped

    return act
