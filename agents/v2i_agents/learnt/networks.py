"""Deep Sets networks: one small network is shared by all vehicles, and its outputs are pooled into a context.

Permuting the vehicles permutes the actions, and one set of weights serves any number of vehicles.
"""

import itertools
import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from v2i_agents.learnt.fit import refuse_normalised
from v2i_agents.learnt.migrate import ReadsOldLayerNames
from v2i_gym.tasks.cell.spaces import ROAD_FEATURES, SLOT_FEATURES

ROAD, SLOT = len(ROAD_FEATURES), len(SLOT_FEATURES)


@contextmanager
def one_thread() -> Iterator[None]:
    """Run torch on one thread. These networks are too small to gain from more, which also change the rounding."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextmanager
def preserve_global_rngs(device: torch.device | None = None) -> Iterator[None]:
    """Restore the global random generators afterwards. They are the user's, and SB3 seeds them and draws from them.

    Of the GPUs' generators only that of `device` is restored, since reading one would start CUDA on its GPU.
    """
    gpus = [device.index] if device is not None and device.type == "cuda" else []
    python, numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        with torch.random.fork_rng(devices=gpus):
            yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002


def vehicle_encoder(inputs: int, width: int) -> nn.Sequential:
    """The network that is applied to each vehicle's features."""
    return nn.Sequential(nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width))


def output_head(width: int, bias: bool = True) -> nn.Linear:
    """A scalar output that starts at 0, so that training starts from equal power at the paper's bandwidth."""
    layer = nn.Linear(width, 1, bias)
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer


class Vehicles(NamedTuple):
    """The vehicles that are present in N observations, packed into rows, so that absent slots can have no effect."""

    present: Tensor  # (N, slots)
    slot: Tensor  # Packed: the vehicle's place in the flattened slots.
    row: Tensor  # Packed: the vehicle's observation.
    counts: Tensor  # (N, 1), at least 1
    features: Tensor  # Packed: a slot's features but the first, which says that it is present.

    @classmethod
    def among(cls, slots: Tensor) -> "Vehicles":
        """From the slots' features, (N, slots, features)."""
        present = slots[..., 0] > 0.5
        slot = present.flatten().nonzero().squeeze(1)
        features = slots.flatten(0, 1).index_select(0, slot)[:, 1:]
        return cls(present, slot, slot // present.shape[1], present.sum(1, keepdim=True).clamp(min=1), features)

    @classmethod
    def of(cls, observation: Tensor) -> "Vehicles":
        slots = observation[:, ROAD:].reshape(len(observation), -1, SLOT)
        refuse_normalised(slots[..., 0].detach())
        return cls.among(slots)

    def broadcast(self, per_road: Tensor) -> Tensor:
        return per_road.index_select(0, self.row)

    def mean(self, packed: Tensor) -> Tensor:
        return packed.new_zeros(len(self.present), packed.shape[1]).index_add(0, self.row, packed) / self.counts

    def log_mean_exp(self, packed: Tensor) -> Tensor:
        """ln mean exp over each road: a smooth maximum that, like the mean, does not grow with the road's count."""
        return (self.mean(packed.clamp(-30, 30).exp()) + ~self.present.any(1, keepdim=True)).log()

    def pool(self, packed: Tensor) -> Tensor:
        """(N, 2 · features): the mean and the smooth maximum of each feature over each road."""
        return torch.cat([self.mean(packed), self.log_mean_exp(packed)], 1)

    def centred(self, weight: Tensor) -> Tensor:
        """Packed (·, 1) → (N, slots), with a mean of 0 on each road, and 0 in absent slots."""
        centred = (weight - self.broadcast(self.mean(weight))).squeeze(1)
        return weight.new_zeros(self.present.numel()).index_copy(0, self.slot, centred).view(self.present.shape)


class Encoder(nn.Module):
    """Hidden features for each vehicle, and a context for each road."""

    def __init__(self, width: int, extra: int = 0) -> None:
        super().__init__()
        self.vehicle = vehicle_encoder(SLOT - 1 + extra, width)
        self.context = nn.Sequential(nn.Linear(2 * width + ROAD, width), nn.SiLU())

    def forward(self, observation: Tensor, vehicles: Vehicles, features: Tensor) -> tuple[Tensor, Tensor]:
        # Squashed, so that a trace far denser than any training road is not far outside the inputs seen.
        hidden, road = self.vehicle(features), observation[:, :ROAD].tanh()
        return hidden, self.context(torch.cat([vehicles.pool(hidden), road], 1))


class DeepSetsActor(ReadsOldLayerNames):
    """Observations → actions, for any number of slots. The weights are centred, and 0 in absent slots."""

    def __init__(self, width: int, chooses_bandwidth: bool) -> None:
        super().__init__()
        self.encoder = Encoder(width)
        self.message = nn.Linear(width, width)
        self.weight_head = output_head(width, bias=False)
        self.bandwidth_head = output_head(width) if chooses_bandwidth else None

    def forward(self, observation: Tensor) -> Tensor:
        vehicles = Vehicles.of(observation)
        hidden, context = self.encoder(observation, vehicles, vehicles.features)
        weight = self.weight_head(nn.functional.silu(hidden + vehicles.broadcast(self.message(context))))
        action = vehicles.centred(weight)
        return action if self.bandwidth_head is None else torch.cat([action, self.bandwidth_head(context)], 1)


class DeepSetsCritic(nn.Module):
    """The value (N, 1) of observations or, if `takes_action`, of observations and actions."""

    def __init__(self, width: int, takes_action: bool = False) -> None:
        super().__init__()
        self.encoder = Encoder(width, extra=takes_action)
        self.value = nn.Sequential(nn.Linear(width + 2, width), nn.SiLU(), nn.Linear(width, 1))

    def forward(self, observation: Tensor, action: Tensor | None = None) -> Tensor:
        vehicles = Vehicles.of(observation)
        features, log_scale = vehicles.features, observation.new_zeros(len(observation), 1)
        if action is not None:
            slots = vehicles.present.shape[1]
            weight = action[:, :slots].flatten().index_select(0, vehicles.slot)[:, None]
            # Only a weight's excess over the others matters: this is the log of its share over an equal one.
            features = torch.cat([features, weight - vehicles.broadcast(vehicles.log_mean_exp(weight))], 1)
            log_scale = action[:, slots:].sum(1, keepdim=True)
        _, context = self.encoder(observation, vehicles, features)
        value: Tensor = self.value(torch.cat([context, vehicles.counts.log() / 2, log_scale], 1))
        return value


def action_mask(observation: Tensor, size: int) -> Tensor:
    """(N, size): which elements of the action have an effect. The bandwidth has one only at a new report."""
    present = observation[:, ROAD::SLOT] > 0.5
    new_report = observation[:, ROAD_FEATURES.index("time_to_report_s"), None] > 1 - 1e-5
    return torch.cat([present, new_report], 1)[:, :size]


def mlp_actor(sizes: tuple[int, ...], activation: str = "tanh") -> nn.Sequential:
    """The layers of SB3's MLP actor, from observation to action."""
    between = {"tanh": nn.Tanh, "relu": nn.ReLU}[activation]
    layers = [layer for pair in itertools.pairwise(sizes) for layer in (nn.Linear(*pair), between())]
    return nn.Sequential(*layers[:-1])
