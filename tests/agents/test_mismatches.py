"""An environment or an agent that is known to be for other settings or scales is refused, and not scored."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import v2i_agents
import v2i_gym
import v2i_train
from v2i_gym import InputError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HIGHWAY = "V2I/Highway-v0"


def score(agent, **settings):
    result = v2i_train.benchmark(HIGHWAY, {"mine": agent}, episodes=2, settings={"episode_steps": 3, **settings})
    return result["agents"][0]["score"]


def decoding(env):
    return lambda obs: np.tanh(-0.1 * (v2i_gym.decode_observation(env, obs).gain_db + 85))


def encoding(env):
    return lambda obs: v2i_gym.action_from_shares(env, np.arange(1, 31))


def calling(env):
    oracle = v2i_agents.make("oracle", env)
    return lambda obs: oracle.predict(obs)[0]


def differentiating(env):
    torch = pytest.importorskip("torch")
    from v2i_agents import differentiable

    return lambda obs: -differentiable.sinr(env, obs, torch.zeros(30)).log1p().numpy()


@pytest.mark.parametrize(
    ("agent_for", "settings", "cause"),
    [
        (decoding, {"path_loss_exponent": 3.0}, r"observations .* other scales \(.*gain_db"),
        (encoding, {"path_loss_exponent": 3.0}, "actions .* other scales"),
        (calling, {"antennas": 64}, "made for other values of antennas"),
        (differentiating, {"path_loss_exponent": 3.0}, "other scales"),
        (differentiating, {"antennas": 64, "bandwidth_hz": 2e5}, "other values of antennas"),
    ],
)
def test_an_agent_with_an_environment_of_other_settings_is_refused(agent_for, settings, cause):
    own = gym.make(HIGHWAY, bandwidth_hz=settings.get("bandwidth_hz"))
    with pytest.raises(InputError, match=cause):
        score(agent_for(own), **settings)
    assert score(v2i_agents.factory(agent_for), **settings) == score(
        agent_for(gym.make(HIGHWAY, **settings)), **settings
    )


def test_a_zip_that_decodes_with_the_settings_of_its_training_is_refused_on_others():
    pytest.importorskip("stable_baselines3")
    run = Path(__file__).parents[1] / "released/policies/link"
    with pytest.raises(InputError, match=r"other values of .*path_loss_exponent.*its run's folder"):
        score(run / "model.zip", path_loss_exponent=3.0, max_vehicles=4)
    assert score(run, path_loss_exponent=3.0, max_vehicles=4) >= 1


def test_a_factory_may_use_other_settings_while_it_makes_its_agent():
    @v2i_agents.factory
    def after_training(env):
        training = gym.make(HIGHWAY, path_loss_exponent=3.0)
        observation, _ = training.reset(seed=0)
        for agent_for in decoding, encoding, calling:
            agent_for(training)(observation)
        return "oracle"

    assert score(after_training) == pytest.approx(1)


def test_an_observation_that_ends_in_its_draw_is_decoded_by_any_environment_of_those_ranges():
    training, played = (v2i_gym.randomised(HIGHWAY, {"path_loss_exponent": [3.0, 4.0]}) for _ in range(2))
    training.reset(seed=0)
    expected = score(v2i_agents.factory(decoding), path_loss_exponent=3.3)
    agent = v2i_agents.wrapped(decoding(training), played)
    assert score(agent, path_loss_exponent=3.3) == pytest.approx(expected, rel=1e-4)
    with pytest.raises(InputError, match="other scales"):  # Outside the range, the draw's feature is clipped.
        score(agent, path_loss_exponent=2.8)


def test_action_from_shares_refuses_rescaled_actions():
    one = np.float32(1)
    vector = gym.wrappers.vector.RescaleAction(gym.make_vec(HIGHWAY, 2), -one, one)
    for env in gym.wrappers.RescaleAction(gym.make(HIGHWAY), -one, one), vector:
        with pytest.raises(InputError, match="RescaleAction"):
            v2i_gym.action_from_shares(env, [1, 2])
        np.testing.assert_allclose(np.diff(v2i_gym.action_from_shares(env.unwrapped, [1, 2])[:2]), np.log(2))


def test_decode_observation_refuses_observations_on_a_wrappers_scales():
    rescaled = gym.wrappers.RescaleObservation(gym.make(HIGHWAY), np.float32(0), np.float32(1))
    normalised = gym.wrappers.NormalizeObservation(gym.make(HIGHWAY))
    for env in rescaled, normalised:
        with pytest.raises(InputError, match=type(env).__name__):
            v2i_gym.decode_observation(env, env.reset(seed=0)[0])
    original, info = normalised.unwrapped.reset(seed=0)
    np.testing.assert_array_equal(v2i_gym.decode_observation(normalised, original).present, info["present"])


@pytest.mark.parametrize(
    ("task", "settings", "cause"),
    [
        ("Scheduling", {"vehicles": 20}, r"for 8 vehicles, not 20 \(set by vehicles\)"),
        ("Corridor", {"cells": 3}, r"196 elements, not 147 \(set by cells and max_vehicles\)"),
        ("Highway", {"max_vehicles": 20}, r"for 30 slots, not 20 \(set by max_vehicles\)"),
    ],
)
def test_an_mlp_of_another_size_names_the_setting(task, settings, cause):
    pytest.importorskip("torch")
    with pytest.raises(InputError, match=cause):
        v2i_agents.make("sb3-ppo", gym.make(f"V2I/{task}-v0", **settings))


def test_make_refuses_wrappers_that_would_change_its_actions_or_observations():
    with pytest.raises(InputError, match=r"RescaleAction.*env\.unwrapped"):
        v2i_agents.make("oracle", gym.wrappers.RescaleAction(gym.make(HIGHWAY), np.float32(-1), np.float32(1)))
    normalised = gym.wrappers.NormalizeObservation(gym.make(HIGHWAY))
    agent = v2i_agents.make("oracle", normalised)
    with pytest.raises(InputError, match="NormalizeObservation"):
        agent.predict(normalised.reset(seed=0)[0])
    own, _ = normalised.unwrapped.reset(seed=0)
    np.testing.assert_array_equal(agent.predict(own)[0], v2i_agents.make("oracle", gym.make(HIGHWAY)).predict(own)[0])
