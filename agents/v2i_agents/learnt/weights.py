"""Trained actors on disk: `policy.safetensors` and `policy.json`. Loading runs no pickle and needs no SB3."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

import safetensors.torch
import torch
from safetensors import SafetensorError
from torch import Tensor, nn

from v2i_agents.learnt import fit
from v2i_agents.learnt.model_informed.actor import ModelInformedActor
from v2i_agents.learnt.networks import DeepSetsActor, mlp_actor, one_thread
from v2i_gym import files
from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.settings.checks import Count, Positive, Settings
from v2i_gym.tasks.spaces import DiscreteActions
from v2i_gym.tasks.task import Task

VERSION = 4  # `migrate.py` says how the earlier ones differ.
ActorClass = Callable[..., ModelInformedActor] | None  # The model-informed network of the task's family, if any.


@dataclass(frozen=True, kw_only=True)
class Description(Settings):
    """What `policy.json` says of the weights beside it."""

    version: int = VERSION
    kind: str = "cell"
    network: Literal["link", "set", "mlp"]
    sizes: tuple[Count, ...]
    """The width of a model-informed or Deep Sets network, or the MLP's layers from observation to action."""
    activation: Literal["tanh", "relu"] = "tanh"
    """Between the MLP's layers."""
    tanh_output: bool = False
    """For stock SAC: the action is its upper bound times tanh(output)."""
    discrete_choices: Count | None = None
    """For a discrete action: the choices of each element. The MLP has an output for each, and the largest wins."""
    design: dict[str, bool] = field(default_factory=dict)
    """A model-informed network's other keywords."""
    chooses_bandwidth: bool
    squash: tuple[Positive, Positive] | None = None
    """For SAC and TD3: the bounds b of a weight and of the last element. The action is b·tanh(output / b)."""
    env: str
    trained_on: dict[str, Any]
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The ends of each range that domain randomisation drew from."""
    choices: dict[str, list[Any]] = field(default_factory=dict)
    """The values of each setting that it chose among."""


def chooses_bandwidth(task: Task) -> bool:
    return getattr(task.config, "chooses_bandwidth", False)


def discrete_choices(task: Task) -> int | None:
    """The number of choices for each element of a discrete action."""
    return task.actions.count if isinstance(task.actions, DiscreteActions) else None


def save(folder: Path, description: Description, tensors: Mapping[str, Tensor]) -> None:
    """Write an actor's weights and their description into a folder."""
    entries = {key: value for key, value in asdict(description).items() if value is not None}
    with files.staged(folder) as staging:
        files.write(staging / "policy.safetensors", safetensors.torch.save(dict(tensors)))
        files.write(staging / "policy.json", json.dumps(entries, indent=2) + "\n")


def describe(folder: Path) -> Description:
    """What a folder's `policy.json` says."""
    described = folder / "policy.json"
    if not described.is_file() and (folder / "model.zip").is_file():
        raise InputError(f"{folder} holds no policy.json; give {folder / 'model.zip'} as the agent")
    if not described.is_file():
        raise InputError(f"{folder} holds no policy.json: it is not a training run, or has no checkpoint yet")
    with _naming_damage(folder):
        fields = dict(json.loads(described.read_bytes()))
        files.check_version(described, fields.get("version"), VERSION)
        return Description(**fields)


def load(folder: Path, task: Task, actor_class: ActorClass) -> Callable[[Array], Array]:
    """The policy in a folder, for a task. Weights that cannot act on it are refused."""
    description = describe(folder)
    with _naming_damage(folder):
        tensors = safetensors.torch.load((folder / "policy.safetensors").read_bytes())
        _check_fit(folder, description, task)
        return policy(description, tensors, task, actor_class)


@contextmanager
def _naming_damage(folder: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, TypeError, ValueError, RuntimeError, SafetensorError) as error:
        raise InputError(f"{folder}: the policy files are damaged: {' '.join(str(error).split()):.300}") from None


def _check_fit(folder: Path, description: Description, task: Task) -> None:
    misfit = f"the weights in {folder}, from {description.env}, do not fit this task"
    if description.kind != task.config.KIND:
        raise InputError(f"{misfit}: they are for {description.kind} tasks")
    if description.chooses_bandwidth != chooses_bandwidth(task):
        verb = "choose" if description.chooses_bandwidth else "do not choose"
        raise InputError(f"{misfit}: they {verb} the bandwidth")
    theirs = description.discrete_choices
    ours = discrete_choices(task)
    if (theirs is None) != (ours is None):
        raise InputError(f"{misfit}: their actions are {'continuous' if theirs is None else 'discrete'}")
    if description.network == "mlp":
        if theirs != ours and isinstance(task.actions, DiscreteActions):
            choices = task.actions.choice + "s"
            raise InputError(f"{misfit}: they choose among {theirs} {choices}, and it has {ours}; train others for it")
        if (size := description.sizes[-1] // (theirs or 1)) != task.actions.size:
            raise InputError(f"{misfit}: their MLP is for {_other_size(size, task)}")
        if description.sizes[0] != task.observations.size:
            raise InputError(f"{misfit}: their MLP is for another size of observation")
    fit.check_training(folder, task)


def _other_size(size: int, task: Task) -> str:
    """What an action of this size is for, unlike the task's, and the settings that decide it."""
    if task.config.KIND == "corridor":
        return f"an action of {size} elements, not {task.actions.size} (set by cells and max_vehicles)"
    ours = task.params.slots
    theirs = ours + size - task.actions.size
    if "vehicles" in task.config.names():
        return f"{theirs} vehicles, not {ours} (set by vehicles)"
    return f"{theirs} slots, not {ours} (set by max_vehicles)"


def _network(description: Description, actor_class: ActorClass) -> nn.Module:
    if description.network == "link":
        if actor_class is None:
            raise ValueError(f"a {description.kind} task has no model-informed network")
        return actor_class(description.sizes[0], **description.design)
    if description.network == "set":
        return DeepSetsActor(description.sizes[0], description.chooses_bandwidth)
    return mlp_actor(description.sizes, description.activation)


def policy(
    description: Description,
    tensors: Mapping[str, Tensor],
    task: Task,
    actor_class: ActorClass,
    in_training: bool = False,
) -> Callable[[Array], Array]:
    """The actor's mean actions, within the task's bounds, or its most valued discrete ones."""
    # On the meta device the layers draw no random numbers, so loading an agent leaves the user's generator alone.
    with torch.device("meta"):
        network = _network(description, actor_class)
    network.load_state_dict(tensors, assign=True)
    space = task.actions.space()
    squash = None
    if description.squash is not None:
        squash = torch.full((task.actions.size,), description.squash[0], device="cpu")
        squash[task.params.slots :] = description.squash[1]

    @one_thread()
    @torch.inference_mode()
    def act(observation: Array) -> Array:
        if isinstance(network, ModelInformedActor):
            action = network.act(task, observation) if in_training else network.play(task, observation)
        else:
            action = network(torch.tensor(observation, dtype=torch.float32, device="cpu"))
            if description.discrete_choices is not None:  # The MLP has an output for each choice.
                action = action.reshape(len(action), *task.actions.shape, -1).argmax(-1)
        if description.discrete_choices is not None:
            return action.numpy()
        if description.tanh_output:
            action = torch.from_numpy(space.high) * torch.tanh(action)
        if squash is not None:
            action = squash * torch.tanh(action / squash)
        clipped: Array = action.numpy().clip(-space.high, space.high)
        return clipped

    return act
