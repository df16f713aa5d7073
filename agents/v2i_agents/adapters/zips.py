"""Models saved by Stable-Baselines3 and by sb3-contrib."""

import importlib
import importlib.util
import json
import warnings
import zipfile
from pathlib import Path
from typing import Any

from v2i_gym.errors import InputError, MissingExtraError, require_extra

# In place of what only training needs: schedules may be pickled from a library that is not installed.
_NOT_FOR_ACTING = {"buffer_size": 1, "learning_rate": 0.0, "lr_schedule": lambda _: 0.0, "clip_range": 0.2}
# A zip does not name its algorithm. The first whose attributes, or whose policy's module, it has is the one.
_ALGORITHMS: tuple[tuple[str, str, set[str]], ...] = (
    ("sb3_contrib", "RecurrentPPO", {"sb3_contrib.common.recurrent.policies"}),
    ("sb3_contrib", "MaskablePPO", {"sb3_contrib.common.maskable.policies"}),
    ("sb3_contrib", "TRPO", {"cg_max_steps"}),
    ("sb3_contrib", "TQC", {"top_quantiles_to_drop_per_net"}),
    ("sb3_contrib", "ARS", {"n_delta"}),
    ("sb3_contrib", "CrossQ", {"target_entropy", "policy_delay"}),
    ("sb3_contrib", "QRDQN", {"exploration_fraction", "n_quantiles"}),
    ("stable_baselines3", "DQN", {"exploration_fraction"}),
    ("stable_baselines3", "PPO", {"clip_range"}),
    ("stable_baselines3", "SAC", {"target_entropy"}),
    ("stable_baselines3", "TD3", {"policy_delay"}),
    ("stable_baselines3", "A2C", set()),
)


def model(path: Path) -> Any:
    """The model in a zip."""
    algorithm = _algorithm(path)
    import torch

    from v2i_agents.learnt.networks import preserve_global_rngs

    warnings.warn(f"{path}: loading an SB3 zip executes the code in it; use only files that you trust", stacklevel=2)
    try:
        with preserve_global_rngs(), torch.device("cpu"):
            return algorithm.load(path, device="cpu", custom_objects=_NOT_FOR_ACTING | {"seed": None})
    except Exception as error:  # Unpickling can raise anything.
        raise InputError(
            f"{path}: Stable-Baselines3 cannot load it as {algorithm.__name__}: {error}. If another library or class "
            "saved it, load it with that, and pass the loaded model"
        ) from None


def _algorithm(path: Path) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        policy_module = str(data["policy_class"].get("__module__"))
    except (zipfile.BadZipFile, AttributeError, KeyError, TypeError, ValueError):
        advice = f"write {path.stem}:NAME for an agent in it" if path.suffix == ".py" else "for a run, give its folder"
        raise InputError(f"{path} is not a Stable-Baselines3 zip; {advice}") from None
    if policy_module.partition(".")[0] == "sbx":  # Its zips have the attributes of SB3's, and weights for JAX.
        raise InputError(
            f"{path} is a model of sbx (Stable Baselines Jax), whose zips are not read here; load it with sbx, as in "
            f"sbx.SAC.load({str(path)!r}), and pass the loaded model"
        )
    require_extra("rl", "stable_baselines3")
    saved = {*data, policy_module}
    package, name = next((package, name) for package, name, marks in _ALGORITHMS if marks <= saved)
    if importlib.util.find_spec(package) is None:
        raise MissingExtraError(f"{path} is a model of sb3-contrib's {name}; run: pip install sb3-contrib")
    return getattr(importlib.import_module(package), name)
