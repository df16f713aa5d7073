"""What the two schedulers' graph networks share: a cost for each packet that is left waiting, and for each pair.

Pairs have costs of their own because two vehicles that cannot be served together are in each other's way later.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import silu


class Weights(NamedTuple):
    """A network's output for N roads."""

    vehicle: Tensor
    """(N, K): w_k, the cost of leaving vehicle k's packet waiting after this time slot."""
    pair: Tensor
    """(N, K, K): w_kj, the further cost of leaving both k's and j's. It is symmetric."""
    later_losses: Tensor
    """(N,): the critic's estimate of the discounted losses to come, if no packet is left waiting."""

    def expected_costs(self, left_waiting: Tensor) -> Tensor:
        """(N, choices): Σ_k w_k·p_k + Σ_{k<j} w_kj·p_k·p_j, for the chances p (N, K, choices) that packets are left."""
        each_packet = torch.baddbmm(self.vehicle[..., None], self.pair / 2, left_waiting)
        return (each_packet * left_waiting).sum(1)


def once_for_each_group(network: Callable[[Tensor], Weights], graphs: Tensor) -> Weights:
    """The environments of a group are neighbours with one road and the same deadlines, so they share one pass."""
    is_new = torch.ones(len(graphs), dtype=torch.bool, device=graphs.device)
    is_new[1:] = (graphs[1:] != graphs[:-1]).flatten(1).any(1)
    return Weights(*(one.index_select(0, is_new.cumsum(0) - 1) for one in network(graphs[is_new])))


class MessagePassing(nn.Module):
    """A residual round: each pair is updated from its two vehicles, and then each vehicle from its pairs."""

    def __init__(self, width: int, pair_width: int) -> None:
        super().__init__()
        self.from_vehicles = nn.Linear(width, 2 * pair_width)
        self.from_pair = nn.Linear(pair_width, pair_width, bias=False)
        self.update = nn.Sequential(nn.Linear(width + pair_width, width), nn.SiLU(), nn.Linear(width, width))

    def forward(self, vehicles: Tensor, pairs: Tensor, edges: Tensor) -> tuple[Tensor, Tensor]:
        """`edges` (N, K, K) has the weight with which each vehicle receives each other's message."""
        own, other = self.from_vehicles(vehicles).chunk(2, -1)
        messages = silu(self.from_pair(pairs) + own[:, :, None] + other[:, None])
        received = (edges[..., None, :] @ messages)[..., 0, :]
        return vehicles + self.update(torch.cat([vehicles, received], -1)), pairs + messages
