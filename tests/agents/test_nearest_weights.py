"""One ranking of the presets chooses the weights of both trained agents."""

import gymnasium as gym
import pytest

import v2i_agents


@pytest.mark.parametrize("name", ["ppo", "sb3-ppo"])
@pytest.mark.parametrize(
    ("settings", "nearest"),
    [({"position_noise_m": 2}, "StaleReports"), ({"block_fading": True, "position_delay_s": 0.4}, "Fading")],
)
def test_mixed_settings_get_the_weights_of_the_nearest_preset(name, settings, nearest):
    with pytest.warns(UserWarning, match=f"were trained on V2I/{nearest}-v0 with other values"):
        v2i_agents.make(name, gym.make("V2I/MixedQoS-v0", **settings))
