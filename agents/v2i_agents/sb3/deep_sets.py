"""What the Deep Sets policies for PPO, SAC and TD3 have in common."""

import math
import warnings
from typing import Any

from stable_baselines3.common.policies import BasePolicy

from v2i_agents.learnt.networks import ROAD, SLOT, DeepSetsActor
from v2i_gym.errors import InputError

MLP_KEYWORDS = ("net_arch", "activation_fn", "features_extractor_class", "features_extractor_kwargs")


class DeepSetsMixin(BasePolicy):
    """Gives the SB3 policy that follows it among the bases a `width`, in place of the keywords that shape an MLP."""

    def __init__(self, *args: Any, width: int = 32, **kwargs: Any) -> None:
        for name in MLP_KEYWORDS:
            if kwargs.get(name) is not None:
                warnings.warn(f"{type(self).__name__} ignores {name}; its size is set by width", stacklevel=2)
        self.width = width
        super().__init__(*args, **kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        keywords = super()._get_constructor_parameters()
        return {name: keywords[name] for name in keywords if name not in MLP_KEYWORDS} | {"width": self.width}

    def _deep_sets_actor(self) -> DeepSetsActor:
        """The actor for these spaces. An action with one element more than there are slots ends in the bandwidth."""
        features, actions = (math.prod(space.shape or ()) for space in (self.observation_space, self.action_space))
        slots, rest = divmod(features - ROAD, SLOT)
        if rest or actions - slots not in (0, 1):
            raise InputError(f"Deep Sets policies need one cell; {features} features and {actions} actions fit none")
        return DeepSetsActor(self.width, chooses_bandwidth=actions > slots)
