"""A run's checkpoint: one file with all that a resumed run reads, so that a kill at any moment leaves it whole."""

import json
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch import Tensor

from v2i_gym import files
from v2i_gym.errors import InputError
from v2i_train.training.device import state_on_cpu
from v2i_train.training.learner import Learner

VERSION = 2  # Version 1 has the layer names of `v2i_agents.learnt.migrate`.
_REPLAY_ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")
Curve = list[dict[str, Any]]


def write(path: Path, learner: Learner, curve: Curve, best: dict[str, Tensor]) -> None:
    tensors = _state(learner) | {f"best/{name}": tensor for name, tensor in best.items()}
    files.write(path, safetensors.torch.save(tensors, {"version": str(VERSION), "curve": json.dumps(curve)}))


def read(path: Path, learner: Learner) -> tuple[Curve, dict[str, Tensor]]:
    """Restore the learner, and return the curve so far and the best policy's tensors."""
    try:
        with safetensors.safe_open(path, "pt") as file:
            metadata = file.metadata()
        version, curve = int(metadata["version"]), json.loads(metadata["curve"])
        files.check_version(path, version, VERSION)
        tensors = safetensors.torch.load(path.read_bytes())
        _restore(learner, tensors)
    except (safetensors.SafetensorError, LookupError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged ({error}); delete it to train this run from its start") from None
    return curve, _section(tensors, "best/")


def _state(learner: Learner) -> dict[str, Tensor]:
    """All that learning needs to go on: networks, optimisers, counters and any replay buffer."""
    tensors = {f"policy/{name}": tensor for name, tensor in state_on_cpu(learner.policy).items()}
    for number, optimiser in enumerate(learner.optimisers):
        for index, moments in optimiser.state_dict()["state"].items():
            tensors |= {f"optimiser/{number}/{index}/{name}": tensor.cpu() for name, tensor in moments.items()}
    counters = [learner.steps, learner.updates]
    if (buffer := learner.replay_buffer) is not None:
        tensors |= {f"replay/{name}": torch.from_numpy(getattr(buffer, name)) for name in _REPLAY_ARRAYS}
        counters += [buffer.pos, buffer.full]
    return tensors | {"counters": torch.tensor(counters)}


def _section(tensors: dict[str, Tensor], prefix: str) -> dict[str, Tensor]:
    """The tensors under a prefix, without it."""
    return {name.removeprefix(prefix): tensor for name, tensor in tensors.items() if name.startswith(prefix)}


def _restore(learner: Learner, tensors: dict[str, Tensor]) -> None:
    """The inverse of `_state`."""
    learner.policy.load_state_dict(_section(tensors, "policy/"))
    for number, optimiser in enumerate(learner.optimisers):
        moments: dict[int, dict[str, Tensor]] = {}
        for name, tensor in _section(tensors, f"optimiser/{number}/").items():
            index, moment = name.split("/")
            moments.setdefault(int(index), {})[moment] = tensor
        optimiser.load_state_dict(optimiser.state_dict() | {"state": moments})
    learner.steps, learner.updates, *position = tensors["counters"].tolist()
    if (buffer := learner.replay_buffer) is not None:
        buffer.pos, buffer.full = position[0], bool(position[1])
        for name in _REPLAY_ARRAYS:
            getattr(buffer, name)[:] = tensors[f"replay/{name}"].numpy()
