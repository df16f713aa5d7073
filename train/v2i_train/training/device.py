"""The device that a run's networks train on. It is no part of the configuration, so a run may resume on another."""

import re

import torch

from v2i_gym.errors import InputError

CPU = torch.device("cpu")


def available_device(name: object) -> torch.device:
    """The device of this name, if this machine has it. A GPU's comes with its index."""
    if str(name) == "cpu":
        return CPU
    gpu = re.fullmatch(r"cuda(?::([0-9]{1,3}))?", str(name))
    if gpu is None:
        raise InputError(f"device={name!r} is none of 'cpu', 'cuda' and 'cuda:N', where N is a GPU's index")
    gpus = torch.cuda.device_count() if torch.cuda.is_available() else 0
    if int(gpu[1] or 0) >= gpus:
        found = ", ".join(["cpu", *(f"cuda:{index}" for index in range(gpus))])
        raise InputError(f"device={name!r} is not available; torch {torch.__version__} finds only {found}")
    return torch.device("cuda", int(gpu[1]) if gpu[1] else torch.cuda.current_device())


def state_on_cpu(network: torch.nn.Module) -> dict[str, torch.Tensor]:
    """A copy of a network's tensors, which any machine can open."""
    return {name: tensor.to(CPU, copy=True) for name, tensor in network.state_dict().items()}
