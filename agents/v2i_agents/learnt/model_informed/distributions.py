"""The distributions that a model-informed policy explores with. Their noise is drawn on the CPU, on any device."""

from dataclasses import dataclass
from typing import Protocol

import torch
from torch import Tensor


class Distribution(Protocol):
    """A policy's distribution over actions, which have the shape (cells, elements) after the leading axes.

    In training, the leading axes are (groups, environments of a group). The second has length 1 where all the
    environments of a group have the same observation.
    """

    def sample(self, group_size: int) -> Tensor:
        """(groups, group_size, cells, elements): an action for each environment."""

    def log_prob(self, action: Tensor) -> Tensor:
        """The log-probability of each action, up to a term that does not depend on the network."""

    def mode(self) -> Tensor:
        """The most likely action, which the trained agent takes."""


@dataclass(frozen=True)
class Gaussian:
    """Gaussian noise around the network's output, on the elements for which `mask` is 1. The others have no effect."""

    mean: Tensor
    std: float
    mask: Tensor

    def sample(self, group_size: int) -> Tensor:
        """The second half of each group gets the negative of the first half's noise (antithetic sampling)."""
        half = torch.randn(len(self.mean), group_size // 2, *self.mean.shape[2:]).to(self.mean.device)
        return self.mean + self.std * self.mask * torch.cat([half, -half], 1)

    def log_prob(self, action: Tensor) -> Tensor:
        """Masked elements are left out: they would only add variance."""
        squares = ((action - self.mean) / self.std).square() * self.mask
        return squares.flatten(-2).sum(-1) / -2

    def mode(self) -> Tensor:
        return self.mean


@dataclass(frozen=True)
class Softmax:
    """A choice among the elements of the last axis. The action has one element, which is the choice's index."""

    logits: Tensor

    def sample(self, group_size: int) -> Tensor:
        """A group's environments draw at evenly spaced quantiles (stratified sampling), so they try other choices."""
        offsets = torch.arange(group_size)[:, None, None] / group_size
        quantile = (torch.rand(len(self.logits), 1, *self.logits.shape[2:-1], 1) + offsets) % 1
        cumulative = self.logits.softmax(-1).cumsum(-1)
        return (cumulative <= quantile.to(cumulative.device) * cumulative[..., -1:]).sum(-1, keepdim=True)

    def log_prob(self, action: Tensor) -> Tensor:
        return self.logits.log_softmax(-1).take_along_dim(action, -1).flatten(-2).sum(-1)

    def mode(self) -> Tensor:
        return self.logits.argmax(-1, keepdim=True)
