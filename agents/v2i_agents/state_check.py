"""Refuses a loop that does not pass the state back to an agent with memory, which would then act wrongly."""

import numpy as np

from v2i_agents.adapters.description import Request
from v2i_gym.arrays import Array
from v2i_gym.errors import InputError


class StateCheck:
    """Checks the calls of one agent with memory. It may be given no state only at the first step of an episode.

    Most tasks' observations show whether they can be a first step. Where they show no time, the sign of a dropped state
    is a second call in a row that has no state, with a new observation.
    """

    def __init__(self, request: Request) -> None:
        self._request = request
        self._taken_as_first: Array | None = None  # The observations of the call before, if it had no state.

    def check(self, observations: Array, has_state: bool, episode_start: Array | None) -> None:
        """Check a call with a batch of observations. An `episode_start` that is true is believed."""
        starting = np.zeros(len(observations), bool) if episode_start is None else episode_start
        if has_state or starting.all():
            self._taken_as_first = None
            return
        if not np.all(starting | self._may_be_first(observations)):
            raise InputError(
                "this agent has a memory, and was given no state in mid-episode; pass its state back: "
                "action, state = agent.predict(observation, state). If this is the first step of an episode, "
                "say so with episode_start=True"
            )
        self._taken_as_first = observations.copy()

    def _may_be_first(self, observations: Array) -> Array | bool:
        task = self._request.task
        shown = None if self._request.normalised else task.observations.may_be_first(observations)
        if shown is not None:
            return shown
        if self._taken_as_first is None or task.params.episode_steps == 1:
            return True
        return np.array_equal(observations, self._taken_as_first)
