"""The algorithms of Stable-Baselines3 (SB3), and the checks of the table `[hyperparameters]`. Needs no torch."""

import json
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field, StrictBool

from v2i_gym.errors import InputError, unknown
from v2i_gym.settings.checks import Count, Integer, NonNegative, Number, Positive, checked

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
_REPLAY = (*_COMMON, "buffer_size", "learning_starts", "tau", "train_freq", "gradient_steps")
_EXPLORATION = ("exploration_fraction", "exploration_initial_eps", "exploration_final_eps")
_DQN = (*_REPLAY, *_EXPLORATION, "target_update_interval", "max_grad_norm")
_SAC = (*_REPLAY, "target_update_interval", "ent_coef", "target_entropy")
_TD3 = (*_REPLAY, "policy_delay", "target_policy_noise", "target_noise_clip")
ALGORITHMS = {
    "ppo": Algorithm("stable_baselines3", "PPO", "MlpPolicy", _PPO),
    "recurrent-ppo": Algorithm("sb3_contrib", "RecurrentPPO", "MlpLstmPolicy", _PPO),
    "dqn": Algorithm("stable_baselines3", "DQN", "MlpPolicy", _DQN),
    "sac": Algorithm("stable_baselines3", "SAC", "MlpPolicy", _SAC),
    "td3": Algorithm("stable_baselines3", "TD3", "MlpPolicy", _TD3),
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
    policy_delay: Count
    target_policy_noise: NonNegative
    target_noise_clip: NonNegative
    policy_kwargs: dict[str, Any]
    # Within `policy_kwargs`. The policy's constructor checks the others.
    net_arch: Layers | dict[Literal["pi", "vf", "qf"], Layers]
    log_std_init: Number


def merged(config: Any, defaults: dict[str, Any]) -> dict[str, Any]:
    """The keys of a `TrainConfig` that SB3 trains, with its learner's defaults filled in.

    Some keywords of SB3 also have a key outside the table. Either may set the value, and both then hold it.
    """
    keyword_of = {key: key for key in ("gamma", "learning_rate", "batch_size")}
    if config.algo in ON_POLICY:
        keyword_of |= {"rollout_steps": "n_steps", "epochs": "n_epochs"}
    given = _checked(config.algo, config.hyperparameters)
    for key, keyword in (keyword_of | {"entropy": "ent_coef"}).items():
        if (value := getattr(config, key)) is not None and given.setdefault(keyword, value) != value:
            raise InputError(f"{key}={value} conflicts with {keyword}={given[keyword]} in [hyperparameters]; keep one")
    table = defaults["hyperparameters"] | given
    keys = {key: getattr(config, key) or default for key, default in defaults.items()}
    if config.policy == "set":
        table["policy_kwargs"] = {"width": keys["width"]} | table.get("policy_kwargs", {})
        keys["width"] = table["policy_kwargs"]["width"]
        if config.width not in (None, keys["width"]):
            raise InputError(f"width={config.width} conflicts with width={keys['width']} in policy_kwargs; keep one")
    keys |= {key: table[keyword] for key, keyword in keyword_of.items()}
    return keys | {"hyperparameters": table, "entropy": None}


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
