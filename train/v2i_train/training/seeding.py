"""Seeding the random generators that a learner draws from."""

import random
from typing import Any

import numpy as np
import torch


def seed_generators(seed: int) -> None:
    """Seed Python, NumPy, and torch on the CPU. SB3's own seeding would also reseed the generator of every GPU."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    torch.default_generator.manual_seed(seed)


def seeded_model(algorithm: Any, policy: Any, env: Any, seed: int, **keywords: Any) -> Any:
    """The SB3 model that `algorithm(policy, env, seed=seed)` gives, without reseeding any GPU."""
    seed_generators(seed)
    model = algorithm(policy, env, **keywords)
    model.seed = seed
    model.action_space.seed(seed)
    model.env.seed(seed)
    return model
