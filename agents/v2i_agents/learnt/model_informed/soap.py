"""The optimiser SOAP (N. Vyas and others, "SOAP: Improving and Stabilizing Shampoo using Adam", arXiv:2409.11321)."""

import math
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

MOMENTUM, MEMORY = 0.9, 0.99
STEPS_PER_BASIS = 20


def warm_up_and_decay(progress: float) -> float:
    """The learning rate's factor as progress goes from 0 to 1: a short warm-up, a plateau, and a linear decay."""
    return min(0.1 + 50 * progress, 1, 1.5 * (1 - progress))


class Soap(torch.optim.Optimizer):
    """Adam, run for each weight matrix in the eigenbases of its gradient's row and column covariances."""

    def __init__(self, parameters: Iterable[Tensor]) -> None:
        super().__init__(parameters, {"lr": 0.0})

    def step(self, closure: Any = None) -> Any:
        with torch.no_grad():
            for group in self.param_groups:
                for parameter in group["params"]:
                    if parameter.grad is not None:
                        parameter.sub_(self._direction(parameter.grad, self.state[parameter]), alpha=group["lr"])

    @staticmethod
    def _direction(gradient: Tensor, state: dict[str, Tensor]) -> Tensor:
        if not state:
            state.update(step=torch.zeros(()), mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
        step, mean = int(state["step"].add_(1)), state["mean"].lerp_(gradient, 1 - MOMENTUM)
        is_matrix = gradient.ndim == 2
        if is_matrix:
            for side, product in ("rows", gradient @ gradient.T), ("columns", gradient.T @ gradient):
                state[side] = product.add_(state[side], alpha=MEMORY) if side in state else product
                if step % STEPS_PER_BASIS == 1:
                    state[f"{side}_basis"] = torch.linalg.eigh(state[side].double())[1].float().contiguous()
            rows, columns = state["rows_basis"], state["columns_basis"]
            gradient, mean = rows.T @ gradient @ columns, rows.T @ mean @ columns
        direction = mean / (state["square"].lerp_(gradient.square(), 1 - MEMORY).sqrt() + 1e-9)
        direction *= math.sqrt(1 - MEMORY**step) / (1 - MOMENTUM**step)
        return rows @ direction @ columns.T if is_matrix else direction
