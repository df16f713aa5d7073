"""`wrapped`, which pairs an agent with the user's own wrappers. `wrapped_player` plays the pair."""

from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from v2i_agents.adapters import wrappers
from v2i_gym.envs.single import V2IEnv
from v2i_gym.errors import InputError


@dataclass(frozen=True, eq=False)
class Wrapped:
    """What `wrapped` returns."""

    agent: Any
    env: Any

    @property
    def learning_curve(self) -> Any:
        """The agent's own. If that has none, neither has this."""
        return self.agent.learning_curve


def wrapped(agent: Any, env: Any) -> Wrapped:
    """Pair an agent with the wrapped environment that it acts through, for `benchmark` and `suite`.

    The agent then plays the benchmark's episodes on `env` itself, and what reaches the innermost environment is scored.
    Running statistics are frozen meanwhile. Action masks go to a `predict` that takes them. Reset `env` afterwards,
    before you use it again.

    A model's own `VecNormalize` statistics are applied if `env` lacks them. A built-in agent or a run knows only the
    task's own units, so wrappers that normalise or rescale are passed over for it.

    An environment from `v2i_gym.randomised` plays the benchmark's settings in place of a draw, with a warning if no
    draw could give them. It is refused if they need more vehicle slots than it has.

    Args:
        agent: An object with SB3's `predict`, which gets a batch of one, or a function of one observation. It may
            also be the path of an SB3 zip, or anything else that `make` takes.
        env: A single Gymnasium environment, or SB3's wrappers around a `DummyVecEnv` of one. It must have the
            benchmark's settings, but its reward, `info` and rendering may differ. To vary the settings, give a
            randomised environment, or let a `factory` wrap the environment that it is given.

    Returns:
        An agent for `benchmark` and `suite`. Nothing else takes it. It has the agent's `learning_curve`, if any.

    Raises:
        InputError: If `env` is not one environment of this package.

    Example:
        >>> import gymnasium as gym, numpy as np, v2i_agents, v2i_train
        >>> env = gym.wrappers.FrameStackObservation(gym.make("V2I/Snapshot-v0"), 4)
        >>> agent = v2i_agents.wrapped(lambda frames: np.zeros(10), env)
        >>> mine, equal = v2i_train.benchmark("V2I/Snapshot-v0", [agent, "equal"], episodes=2)["agents"]
        >>> mine["score"] == equal["score"]
        True
    """
    *outer, innermost = wrappers.layers(env)
    if isinstance(agent, Wrapped):
        raise InputError("this agent is wrapped already; give wrapped the agent itself, and all its wrappers in env")
    is_vector = any(isinstance(layer, gym.vector.VectorEnv) for layer in outer)
    count = getattr(env, "num_envs", 1)
    if not isinstance(innermost, V2IEnv) or is_vector or count != 1:
        given = f"{count} parallel ones" if count != 1 else f"{env!r:.80}"
        raise InputError(
            f"wrapped needs a single v2i-gym environment, and was given {given}. Wrap gym.make(...) or, for SB3's "
            "wrappers, DummyVecEnv([lambda: gym.make(...)]); VecNormalize.load puts saved statistics around that"
        )
    return Wrapped(agent, env)
