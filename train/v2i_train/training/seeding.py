"""Seeding the random generators that a learner draws from."""

import random
from typing import Any

import numpy as np
import torch

from v2i_train.training.device import CPU


def seed_generators(seed: int, device: torch.device = CPU) -> None:
    """Seed Python, NumPy, and torch on the CPU and on `device`. SB3's own seeding would reseed every GPU."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    torch.default_generator.manual_seed(seed)
    if device.type == "cuda":
        torch.cuda.default_generators[device.index].manual_seed(seed)


def seeded_model(algorithm: Any, policy: Any, env: Any, seed: int, **keywords: Any) -> Any:
    """The SB3 model that `algorithm(policy, env, seed=seed)` gives, without reseeding any GPU."""
    seed_generators(seed)
    model = algorithm(policy, env, **keywords)
    model.seed = seed
    model.action_space.seed(seed)
    model.env.seed(seed)
    return model
