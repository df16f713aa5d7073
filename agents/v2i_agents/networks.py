"""Permutation-equivariant networks: one small network shared by all vehicles, with context pooled over the road."""

import itertools
import math
import random
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium.spaces import Space
from torch import Tensor, nn

from v2i_agents.normalisation import refuse_normalised
from v2i_gym.errors import InputError
from v2i_gym.tasks.cell.spaces import ROAD_FEATURES, SLOT_FEATURES

ROAD, SLOT = len(ROAD_FEATURES), len(SLOT_FEATURES)


@contextmanager
def one_thread() -> Iterator[None]:
    """These networks are too small to gain from threads, which stall on a busy machine and change the rounding."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextmanager
def own_randomness() -> Iterator[None]:
    """SB3 seeds and draws from the global generators, which are the user's. This puts them back as they were."""
    python, numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002


MLP_KEYWORDS = ("net_arch", "activation_fn", "features_extractor_class", "features_extractor_kwargs")


def set_keywords(stock: dict[str, Any], width: int) -> dict[str, Any]:
    """Those that rebuild a set policy, from those of SB3's own."""
    return {name: stock[name] for name in stock if name not in MLP_KEYWORDS} | {"width": width}


def warn_of_mlp_keywords(policy: object, keywords: dict[str, Any]) -> None:
    """The set policies take SB3's keywords, and those that shape its MLP do nothing."""
    for name in MLP_KEYWORDS:
        if keywords.get(name) is not None:
            warnings.warn(f"{type(policy).__name__} ignores {name}; its size is set by width", stacklevel=3)


class Vehicles(NamedTuple):
    """The present vehicles of N observations, packed, so that absent slots cost nothing and can affect nothing."""

    present: Tensor  # (N, slots)
    cell: Tensor  # Packed: the vehicle's place in the flattened slots.
    row: Tensor  # Packed: the vehicle's observation.
    counts: Tensor  # (N, 1), at least 1
    features: Tensor  # Packed: a slot's features but the first, which says that it is present.

    @classmethod
    def among(cls, slots: Tensor) -> "Vehicles":
        """Of (N, slots, features)."""
        present = slots[..., 0] > 0.5
        cell = present.flatten().nonzero().squeeze(1)
        features = slots.flatten(0, 1).index_select(0, cell)[:, 1:]
        return cls(present, cell, cell // present.shape[1], present.sum(1, keepdim=True).clamp(min=1), features)

    @classmethod
    def of(cls, observation: Tensor) -> "Vehicles":
        slots = observation[:, ROAD:].reshape(len(observation), -1, SLOT)
        refuse_normalised(slots[..., 0].detach())
        return cls.among(slots)

    def broadcast(self, per_road: Tensor) -> Tensor:
        return per_road.index_select(0, self.row)

    def mean(self, packed: Tensor) -> Tensor:
        return packed.new_zeros(len(self.present), packed.shape[1]).index_add(0, self.row, packed) / self.counts

    def soft_max(self, packed: Tensor) -> Tensor:
        """ln mean exp over each road: a smooth maximum that, like the mean, does not grow with the road's count."""
        return (self.mean(packed.clamp(-30, 30).exp()) + ~self.present.any(1, keepdim=True)).log()

    def pad(self, packed: Tensor) -> Tensor:
        return packed.new_zeros(self.present.numel()).index_copy(0, self.cell, packed).view(self.present.shape)

    def centred(self, weight: Tensor) -> Tensor:
        """Packed (·, 1) → (N, slots), with a mean of 0 on each road, and 0 in absent slots."""
        return self.pad((weight - self.broadcast(self.mean(weight))).squeeze(1))


class Encoder(nn.Module):
    """Hidden features for each vehicle, and a context for each road."""

    def __init__(self, width: int, extra: int = 0) -> None:
        super().__init__()
        self.vehicle = nn.Sequential(nn.Linear(SLOT - 1 + extra, width), nn.SiLU(), nn.Linear(width, width))
        self.context = nn.Sequential(nn.Linear(2 * width + ROAD, width), nn.SiLU())

    def forward(self, observation: Tensor, vehicles: Vehicles, features: Tensor) -> tuple[Tensor, Tensor]:
        # Squashed, so that a trace far denser than any training road is not far outside the inputs seen.
        hidden, road = self.vehicle(features), observation[:, :ROAD].tanh()
        return hidden, self.context(torch.cat([vehicles.mean(hidden), vehicles.soft_max(hidden), road], 1))


class SetActor(nn.Module):
    """Observations → actions, for any number of slots. The weights are centred, and 0 in absent slots."""

    def __init__(self, width: int, chooses_bandwidth: bool) -> None:
        super().__init__()
        self.encoder = Encoder(width)
        self.spread = nn.Linear(width, width)
        self.weight = nn.Linear(width, 1, bias=False)
        self.bandwidth = nn.Linear(width, 1) if chooses_bandwidth else None
        # Training starts from equal power at B*.
        for head in (self.weight, self.bandwidth):
            for parameter in head.parameters() if head else ():
                nn.init.zeros_(parameter)

    def forward(self, observation: Tensor) -> Tensor:
        vehicles = Vehicles.of(observation)
        hidden, context = self.encoder(observation, vehicles, vehicles.features)
        weight = self.weight(nn.functional.silu(hidden + vehicles.broadcast(self.spread(context))))
        action = vehicles.centred(weight)
        return action if self.bandwidth is None else torch.cat([action, self.bandwidth(context)], 1)


class SetCritic(nn.Module):
    """The value (N, 1) of observations or, if `judges_action`, of observations and actions."""

    def __init__(self, width: int, judges_action: bool = False) -> None:
        super().__init__()
        self.encoder = Encoder(width, extra=judges_action)
        self.value = nn.Sequential(nn.Linear(width + 2, width), nn.SiLU(), nn.Linear(width, 1))

    def forward(self, observation: Tensor, action: Tensor | None = None) -> Tensor:
        vehicles = Vehicles.of(observation)
        features, log_scale = vehicles.features, observation.new_zeros(len(observation), 1)
        if action is not None:
            slots = vehicles.present.shape[1]
            weight = action[:, :slots].flatten().index_select(0, vehicles.cell)[:, None]
            # Only a weight's excess over the others matters: this is the log of its share over an equal one.
            features = torch.cat([features, weight - vehicles.broadcast(vehicles.soft_max(weight))], 1)
            log_scale = action[:, slots:].sum(1, keepdim=True)
        _, context = self.encoder(observation, vehicles, features)
        value: Tensor = self.value(torch.cat([context, vehicles.counts.log() / 2, log_scale], 1))
        return value


def counted(observation: Tensor, size: int) -> Tensor:
    """(N, size): which elements of the action have an effect. The bandwidth's counts on a new report alone."""
    present = observation[:, ROAD::SLOT] > 0.5
    new_report = observation[:, ROAD_FEATURES.index("time_to_report_s"), None] > 1 - 1e-5
    return torch.cat([present, new_report], 1)[:, :size]


def flat_actor(sizes: tuple[int, ...]) -> nn.Sequential:
    """The layers of SB3's stock MLP actor, from observation to action."""
    layers = [layer for pair in itertools.pairwise(sizes) for layer in (nn.Linear(*pair), nn.Tanh())]
    return nn.Sequential(*layers[:-1])


def chooses_bandwidth(observation_space: Space[Any], action_space: Space[Any]) -> bool:
    """Whether the spaces are those of a task whose action ends in the bandwidth."""
    observed, acted = (math.prod(space.shape or ()) for space in (observation_space, action_space))
    slots, rest = divmod(observed - ROAD, SLOT)
    if rest or acted - slots not in (0, 1):
        raise InputError(
            f"the set policies need a task with one cell; {observed} observed and {acted} acted values fit none"
        )
    return acted > slots
