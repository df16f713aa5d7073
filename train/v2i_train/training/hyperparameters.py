"""The algorithms of `policy="stock"`, and the checks and defaults of the table `[hyperparameters]`. Needs no torch."""

import json
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field, StrictBool

from v2i_gym.errors import InputError, unknown
from v2i_gym.settings.checks import Count, Integer, NonNegative, Number, Positive, checked
from v2i_gym.settings.config import TaskConfig

Fraction = Annotated[Number, Field(ge=0, le=1)]
Layers = list[Annotated[Integer, Field(ge=1, le=4096)]]


class Algorithm(NamedTuple):
    """Where an algorithm's class is, and which keywords of its constructor a configuration may set."""

    package: str
    class_name: str
    policy: str
    keywords: tuple[str, ...]


_COMMON = ("gamma", "learning_rate", "batch_size", "n_steps", "policy_kwargs")
_PPO = (
    *_COMMON,
    *("n_epochs", "gae_lambda", "clip_range", "clip_range_vf", "normalize_advantage"),
    *("ent_coef", "vf_coef", "max_grad_norm", "target_kl"),
)
_REPLAY = (*_COMMON, "buffer_size", "learning_starts", "tau", "train_freq", "gradient_steps", "target_update_interval")
_EXPLORATION = ("exploration_fraction", "exploration_initial_eps", "exploration_final_eps")
ALGORITHMS = {
    "ppo": Algorithm("stable_baselines3", "PPO", "MlpPolicy", _PPO),
    "recurrent-ppo": Algorithm("sb3_contrib", "RecurrentPPO", "MlpLstmPolicy", _PPO),
    "dqn": Algorithm("stable_baselines3", "DQN", "MlpPolicy", (*_REPLAY, *_EXPLORATION, "max_grad_norm")),
    "sac": Algorithm("stable_baselines3", "SAC", "MlpPolicy", (*_REPLAY, "ent_coef", "target_entropy")),
}
ON_POLICY = ("ppo", "recurrent-ppo")


@dataclass
class _Types:
    """The values that each keyword may have. SB3 itself would fail on most bad ones only in mid-run, or not at all."""

    gamma: Fraction
    learning_rate: Positive
    batch_size: Annotated[Integer, Field(ge=2)]
    n_steps: Count
    n_epochs: Count
    gae_lambda: Fraction
    clip_range: Positive
    clip_range_vf: Positive | None
    normalize_advantage: StrictBool
    ent_coef: NonNegative
    vf_coef: NonNegative
    max_grad_norm: Positive
    target_kl: Positive | None
    buffer_size: Count
    learning_starts: Annotated[Integer, Field(ge=0)]
    tau: Annotated[Fraction, Field(gt=0)]
    train_freq: Count
    gradient_steps: Count | Literal[-1]
    target_update_interval: Count
    exploration_fraction: Annotated[Fraction, Field(gt=0)]
    exploration_initial_eps: Fraction
    exploration_final_eps: Fraction
    target_entropy: Number | Literal["auto"]
    policy_kwargs: dict[str, Any]
    # Within `policy_kwargs`. The policy's constructor checks the others.
    net_arch: Layers | dict[Literal["pi", "vf", "qf"], Layers]
    log_std_init: Number


# For each algorithm: the run's steps and parallel environments, and where its keywords differ from SB3's defaults.
_PPO_DEFAULTS = {"learning_rate": 1e-3, "n_steps": 32, "batch_size": 512, "n_epochs": 4}
_DQN_DEFAULTS = {
    "learning_rate": 2e-3,
    "batch_size": 512,
    "buffer_size": 200_000,
    "train_freq": 1,
    "target_update_interval": 3200,
    "exploration_fraction": 0.2,
    "exploration_final_eps": 0.02,
}
_DEFAULTS: dict[str, tuple[int, int, dict[str, Any]]] = {
    "ppo": (2_048_000, 64, _PPO_DEFAULTS),
    "recurrent-ppo": (512_000, 64, _PPO_DEFAULTS | {"policy_kwargs": {"lstm_hidden_size": 64}}),
    "dqn": (1_024_000, 64, _DQN_DEFAULTS),
    "sac": (96_000, 16, {"learning_rate": 1e-3, "batch_size": 256, "buffer_size": 20_000, "train_freq": 1}),
}
_PPO_ON_HANDOVER = {"learning_rate": 2e-3, "n_steps": 128, "batch_size": 1024, "ent_coef": 0.02}
_HANDOVER_GAMMA = 0.98


def resolve(config: Any, task: TaskConfig) -> dict[str, Any]:
    """The keys of a `TrainConfig` with `policy="stock"`, with every default filled in.

    Some keywords of SB3 also have a key outside the table. Either may set the value, and both then hold it.
    """
    steps, copies, defaults = _DEFAULTS[config.algo]
    defaults = defaults | {"gamma": 1 - 1 / (task.horizon_steps or 1)}
    if task.KIND == "handover":
        defaults |= {"gamma": _HANDOVER_GAMMA} | (_PPO_ON_HANDOVER if config.algo in ON_POLICY else {})

    keyword_of = {key: key for key in ("gamma", "learning_rate", "batch_size")}
    if config.algo in ON_POLICY:
        keyword_of |= {"rollout_steps": "n_steps", "epochs": "n_epochs"}
    given = _checked(config.algo, config.hyperparameters)
    for key, keyword in keyword_of.items():
        if (value := getattr(config, key)) is not None and given.setdefault(keyword, value) != value:
            raise InputError(f"{key}={value} conflicts with {keyword}={given[keyword]} in [hyperparameters]; keep one")
    table = defaults | given
    return {key: table[keyword] for key, keyword in keyword_of.items()} | {
        "steps": config.steps or steps,
        "copies": config.copies or copies,
        "hyperparameters": table,
    }


def _checked(algo: str, table: dict[str, Any]) -> dict[str, Any]:
    """A copy of the table, as JSON gives it back."""
    values = {}
    try:
        for name, value in table.items():
            if name not in ALGORITHMS[algo].keywords:
                raise unknown(f"{algo} keyword", name, ALGORITHMS[algo].keywords)
            learnt_entropy = algo == "sac" and name == "ent_coef" and str(value).startswith("auto")
            values[name] = value if learnt_entropy else checked(_Types, name, value)
        for name in values.get("policy_kwargs", {}).keys() & {"net_arch", "log_std_init"}:
            values["policy_kwargs"][name] = checked(_Types, name, values["policy_kwargs"][name])
        return dict(json.loads(json.dumps(values)))
    except InputError as error:
        raise InputError(f"[hyperparameters]: {error}") from None
    except TypeError:
        raise InputError("a run stores its [hyperparameters], so they cannot hold a class or a function") from None
