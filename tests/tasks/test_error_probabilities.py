"""`error_probabilities`, on both scheduling tasks. JointScheduling's tests compare it with a plain simulation."""

import gymnasium as gym
import numpy as np
import pytest

import v2i_gym
from v2i_gym import InputError, error_probabilities

JOINT = "V2I/JointScheduling-v0"


def started(env_id=JOINT, seed=0, **settings):
    env = gym.make(env_id, **settings)
    return env, env.reset(seed=seed)[0]


def candidates(env, observation, count):
    """Actions that serve from one to four of the present vehicles."""
    rng = np.random.default_rng(0)
    present = np.flatnonzero(v2i_gym.decode_observation(env, observation).present)
    actions = np.zeros((count, *env.action_space.shape), int)
    for size, action in zip(rng.integers(1, 5, count), actions, strict=True):
        action[rng.choice(present, size, replace=False)] = rng.integers(1, 3, size)
    return actions


def test_it_agrees_with_schedulings_error_table():
    env, observation = started("V2I/Scheduling-v0", vehicles=6)
    codec = env.unwrapped.task.observations
    table = codec.roads(codec.decode(observation[None]))[0].table
    served = (np.arange(64)[:, None] >> np.arange(6)) & 1
    assert error_probabilities(env, observation, served) == pytest.approx(np.where(served, table, 1), abs=0.01)


@pytest.mark.slow
def test_it_is_as_accurate_as_its_docstring_says():
    env, observation = started()
    actions = candidates(env, observation, 150)
    exact, default, quick = (
        error_probabilities(env, observation, actions, **draws) for draws in ({"draws": 2**16}, {}, {"draws": 128})
    )
    assert np.abs(default - exact).max() < 0.01
    uncertain = (exact > 0.05) & (exact < 0.95)
    assert np.sqrt(np.mean((quick - exact)[uncertain] ** 2)) < 0.025


def test_an_action_gets_the_same_numbers_alone_or_in_any_batch():
    env, observation = started()
    actions = candidates(env, observation, 12)
    together = error_probabilities(env, observation, actions.reshape(3, 4, 30))
    assert together.shape == (3, 4, 30)
    alone = [error_probabilities(env, observation, action) for action in actions]
    assert together.reshape(12, 30) == pytest.approx(np.array(alone), abs=2e-4)
    assert np.array_equal(together, error_probabilities(env, observation, actions.reshape(3, 4, 30)))
    assert np.all(together.reshape(12, 30)[actions == 0] == 1)
    assert error_probabilities(env, observation, actions[:0]).shape == (0, 30)


def test_a_vehicle_without_a_packet_is_served_and_an_empty_slot_is_not():
    env = gym.make(JOINT, deadline_s=5e-4)
    observation, _ = env.reset(seed=0, options={"position_m": [10, 45], "slots_to_next": [1, 1]})
    assert not v2i_gym.decode_observation(env, observation).waiting.any()
    assert error_probabilities(env, observation, np.full(30, 2)) == pytest.approx([0.292, 0.098] + [1] * 28, abs=0.005)


def test_it_knows_only_the_reported_positions():
    stale, observation = started(position_noise_m=3)
    seen = v2i_gym.decode_observation(stale, observation)
    true = gym.make(JOINT)
    as_reported, _ = true.reset(options={"position_m": seen.position_m[seen.present].clip(0, 200)})
    actions = candidates(stale, observation, 10)
    actions[:, (seen.position_m < 0) | (seen.position_m > 200)] = 0
    expected = error_probabilities(true, as_reported, actions)
    assert error_probabilities(stale, observation, actions) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("env_id", "sizes", "paddings"),
    [(JOINT, {"max_density_per_m": [0.13, 0.2]}, {0, 14}), ("V2I/Scheduling-v0", {}, {0})],
)
def test_under_randomisation_it_follows_the_draw_and_pads_with_ones(env_id, sizes, paddings):
    env = v2i_gym.randomised(env_id, {"antennas": [8, 64]}, sizes)
    padding = set()
    for seed in range(5):
        observation, info = env.reset(seed=seed)
        drawn = {name: getattr(env.unwrapped.config, name) for name in ("antennas", *sizes)}
        plain = gym.make(env_id, **drawn)
        position_m = info["position_m"][info["position_m"] > 0]
        its_observation, _ = plain.reset(options={"position_m": position_m})
        own_slots, slots = plain.action_space.shape[0], env.action_space.shape[0]
        action = np.isin(np.arange(slots), [0, 2, slots - 1]).astype(int)
        expected = [*error_probabilities(plain, its_observation, action[:own_slots]), *[1] * (slots - own_slots)]
        assert error_probabilities(env, observation, action) == pytest.approx(expected, abs=1e-3)
        padding.add(slots - own_slots)
    assert padding == paddings


def test_bad_input_is_refused():
    env, observation = started()
    for actions, message in [
        ([1] * 5 + [0] * 25, "serves 5 vehicles, and max_layers is 4"),
        ([3] + [0] * 29, "from 0 to 2"),
        ([np.nan] + [0] * 29, "action"),
        ([1, 0], "30 vehicle slots"),
    ]:
        with pytest.raises(InputError, match=message):
            error_probabilities(env, observation, actions)
    with pytest.raises(InputError, match="one observation"):
        error_probabilities(env, [observation] * 2, [0] * 30)
    with pytest.raises(InputError, match="draws"):
        error_probabilities(env, observation, [0] * 30, draws=100)
    with pytest.raises(InputError, match="for Scheduling and JointScheduling"):
        error_probabilities(*started("V2I/Queues-v0"), [0] * 30)
