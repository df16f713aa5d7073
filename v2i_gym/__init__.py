"""Gymnasium environments for vehicular radio resource management. Importing this registers the `V2I/` tasks.

The names in `__all__` are the public interface; submodules are internal.
"""

from v2i_gym.envs import parallel_env
from v2i_gym.envs.randomised import randomised
from v2i_gym.errors import InputError
from v2i_gym.radio.link import simulate_link
from v2i_gym.settings import presets as _presets
from v2i_gym.settings.scenario import Scenario, ServiceClass
from v2i_gym.solvers.allocate import allocate
from v2i_gym.tasks.error_probabilities import error_probabilities
from v2i_gym.tasks.link_check import simulate_step
from v2i_gym.tasks.lookup import action_from_shares, decode_observation

__all__ = [
    "InputError",
    "Scenario",
    "ServiceClass",
    "action_from_shares",
    "allocate",
    "decode_observation",
    "error_probabilities",
    "parallel_env",
    "randomised",
    "simulate_link",
    "simulate_step",
]

_presets.register()
