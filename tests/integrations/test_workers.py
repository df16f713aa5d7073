from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from v2i_gym import ServiceClass
from v2i_gym.settings.presets import PRESETS

# No worker imports this module, so only the prefix can register the tasks there.
MAKE = partial(gym.make, "v2i_gym:V2I/MixedQoS-v0", episode_steps=4, render_mode="rgb_array")


def actions_for(space, steps):
    space.seed(0)
    return [space.sample() for _ in range(steps)]


@pytest.mark.slow
def test_spawned_workers_match_the_native_vector_environment():
    spawned = gym.vector.AsyncVectorEnv([MAKE, MAKE], context="spawn")
    native = gym.make_vec(*MAKE.args, 2, **MAKE.keywords)
    try:
        np.testing.assert_array_equal(spawned.reset(seed=3)[0], native.reset(seed=3)[0])
        for actions in actions_for(native.action_space, 12):
            *theirs, their_info = spawned.step(actions)
            *ours, our_info = native.step(actions)
            for one, other in zip([*theirs, their_info["latency_s"]], [*ours, our_info["latency_s"]], strict=True):
                np.testing.assert_allclose(one, other, rtol=1e-9)
        np.testing.assert_array_equal(spawned.render(), native.render())
    finally:
        spawned.close()


@pytest.mark.slow
def test_sb3s_spawned_workers_match_its_own_process():
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    spawned, local = vec_env.SubprocVecEnv([MAKE, MAKE], start_method="spawn"), vec_env.DummyVecEnv([MAKE, MAKE])
    try:
        spawned.seed(3)
        local.seed(3)
        np.testing.assert_array_equal(spawned.reset(), local.reset())
        for action in actions_for(local.action_space, 9):
            theirs, ours = (envs.step(np.array([action, -action]))[:3] for envs in (spawned, local))
            for one, other in zip(theirs, ours, strict=True):
                np.testing.assert_allclose(one, other, rtol=1e-6)
    finally:
        spawned.close()


@pytest.mark.slow
def test_the_example_gives_the_returns_of_single_environments(python, checkout):
    printed = python(checkout / "examples" / "parallel_workers.py").split(":")[1].split()
    env = gym.make("V2I/Highway-v0", precoder="mf")
    for seed in 0, 1:
        env.reset(seed=seed)
        assert float(printed[seed]) == pytest.approx(sum(env.step(np.zeros(30))[1] for _ in range(200)))


def rewards(env):
    env.reset(seed=5)
    return [env.step(action)[1] for action in actions_for(env.action_space, 15)]


@pytest.mark.parametrize("env_id", PRESETS)
def test_a_tasks_spec_survives_json(env_id):
    env = gym.make(env_id, antennas=np.int64(128))
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.config == env.unwrapped.config
    assert rewards(again) == rewards(env)


@pytest.mark.slow
def test_a_spec_with_a_trace_and_classes_works_in_a_fresh_process(python, trace_file):
    classes = (ServiceClass(name="video", rate_bps=1e6, csi_accuracy=(0.6, 0.9)), {"packet_bits": 256, "weight": 2})
    env = gym.make(
        "V2I/Highway-v0",
        trace=trace_file,
        trace_start_m=np.float32(50),
        trace_range_s=(2, 20),
        trace_columns={"time": "time", "id": "id", "position": "position"},
        service_classes=classes,
        episode_steps=15,
    )
    code = (
        "import sys, gymnasium as gym\n"
        "env = gym.make(gym.envs.registration.EnvSpec.from_json(sys.argv[1]))\n"
        "env.reset(seed=5), env.action_space.seed(0)\n"
        "print(*(env.step(env.action_space.sample())[1] for _ in range(15)))"
    )
    expected = rewards(env)
    assert any(expected)
    assert [float(word) for word in python("-c", code, env.spec.to_json()).split()] == expected


def test_a_vector_environments_spec_survives_json():
    envs = gym.make_vec("V2I/Highway-v0", 3, service_classes=[ServiceClass(packet_bits=64)])
    again = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    np.testing.assert_array_equal(again.reset(seed=0)[0], envs.reset(seed=0)[0])
