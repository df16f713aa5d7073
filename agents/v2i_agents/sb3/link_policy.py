"""A model-informed network as an ordinary SB3 policy, which is how a run's `model.zip` holds it."""

from typing import Any

import torch
from torch import Tensor, nn

from v2i_agents import families
from v2i_agents.learnt.fit import refuse_normalised, trained_on
from v2i_agents.sb3.on_policy import MaskedGaussian, SetPolicy
from v2i_gym.errors import InputError
from v2i_gym.settings.config import plain
from v2i_gym.settings.trace import TraceSettings
from v2i_gym.tasks.lookup import build, configure
from v2i_gym.tasks.task import Task


def portable_settings(task: Task) -> dict[str, Any]:
    """The settings of a task that encodes observations as this one does, but needs no file and no user's function."""
    left_out = {*TraceSettings.names(), "path_loss", "gain_map", "reward", "render_mode"}
    keywords = {name: value for name, value in plain(task.config).items() if name not in left_out}
    keywords["kind"] = task.config.KIND
    if "traffic" not in task.config.UNUSED:
        keywords |= {"traffic": "snapshot", "density_per_m": 0, "max_vehicles": task.params.slots // task.parts}
    if task.config.path_loss is None and task.config.gain_map is None:
        return keywords
    # The scales follow from the mean channel's extremes alone.
    channel = task.params.channel
    gains = {f"gain_db_{cell}": [channel.weakest_db, channel.strongest_db] for cell in range(channel.cells)}
    for name in ("path_gain_constant", "path_loss_exponent", "bs_distance_m"):
        del keywords[name]
    return keywords | {"gain_map": {"position_m": [0, task.parts * task.config.road_length_m], **gains}}


class LinkPolicy(SetPolicy):
    """The policy for the task with the settings `task`. Its critic is untrained, and is there so that PPO can go on."""

    def __init__(self, *args: Any, task: dict[str, Any], design: dict[str, bool], **kwargs: Any) -> None:
        self._keywords, self._task = {"task": task, "design": design}, build(configure(task))
        super().__init__(*args, **kwargs)

    def _networks(self) -> tuple[nn.Module, nn.Module]:
        actor = families.actor_class(self._task.config)(self.width, **self._keywords["design"])
        critic = nn.Sequential(nn.Linear(self._task.observations.size, self.width), nn.Tanh(), nn.Linear(self.width, 1))
        return actor, critic

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._keywords

    def refuse_unless_for(self, task: Task) -> None:
        """Refuse a task with other physics. This policy decodes every observation with its own task's settings."""
        own, played = trained_on(self._task.config), trained_on(configure(portable_settings(task)))
        if others := [name for name in played if played[name] != own.get(name)]:
            raise InputError(
                f"this SB3 model takes every task for one with other values of {', '.join(others)}, so it would "
                "misread the observations here; give its run's folder, whose weights are told the settings"
            )

    def get_distribution(self, obs: Any) -> Any:
        observation = obs.float().cpu().numpy()
        refuse_normalised(self._task.observations.flags(observation))
        if self._task.config.has_discrete_actions:
            logits = self.actor.action_logits(self._task, observation, temperature=self.log_std.exp())
            return self.action_dist.proba_distribution(logits.flatten(1))
        mean: Tensor = self.actor.act(self._task, observation)
        return MaskedGaussian(mean, self.log_std, torch.ones_like(mean))
