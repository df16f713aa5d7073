"""A heuristic's keyword-only parameters are its options, and bad ones are refused by name."""

import pytest

from v2i_agents import built_in
from v2i_gym import InputError
from v2i_gym.settings.presets import PRESETS
from v2i_gym.tasks.lookup import task_named


@pytest.mark.parametrize("env_id", PRESETS)
def test_every_option_takes_its_default_and_refuses_what_is_out_of_range(env_id):
    task = task_named(env_id, {})
    for name, heuristic in built_in.heuristics(task).items():
        defaults = built_in.default_options(heuristic)
        built_in.policy(name, task, 0, defaults)
        for option in defaults:
            for bad in (-1, float("nan"), True, "many"):
                with pytest.raises(InputError, match=f"^{option}={bad!r}: "):
                    built_in.policy(name, task, 0, {option: bad})


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("fractional", {"exponnt": 1}, "unknown option 'exponnt'; did you mean 'exponent'"),
        ("fractional", {"observations": 1}, "unknown option 'observations'"),
        ("fractional", {"exponent": 3}, "exponent=3: input should be less than or equal to 2"),
        ("equal", {"exponent": 1}, "has no options"),
    ],
)
def test_a_bad_option_is_named(name, options, message):
    with pytest.raises(InputError, match=message):
        built_in.policy(name, task_named("V2I/Highway-v0", {}), 0, options)
