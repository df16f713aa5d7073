"""The cost in torch: against the environments, against finite differences, and as a way to the optimum."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import v2i_agents
from v2i_gym import InputError

torch = pytest.importorskip("torch")
differentiable = pytest.importorskip("v2i_agents.differentiable")
SERVED = ["Snapshot", "Highway", "MixedQoS", "Packets", "Corridor"]


def tensor(values):
    return torch.tensor(np.asarray(values), dtype=torch.float64, requires_grad=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [{}, {"precoder": "mf", "shadowing_db": 8}, {"density_per_m": 0.001}, {"bandwidth_hz": 4e5, "rate_bps": 1e5}],
    ids=str,
)
@pytest.mark.parametrize("name", SERVED)
def test_it_equals_the_environment_and_its_gradient_is_finite(name, settings):
    if name == "MixedQoS":  # Its service classes have rates of their own.
        settings = {key: value for key, value in settings.items() if key != "rate_bps"}
    env, rng = gym.make_vec(f"V2I/{name}-v0", 24, **settings), np.random.default_rng(0)
    observation, _ = env.reset(seed=0)
    for spread in (0, 0.3, 1, 3, 100) * 3:
        action = tensor(rng.normal(0, spread, env.action_space.shape))
        cost, latency_s = (one(env, observation, action) for one in (differentiable.cost, differentiable.latency_s))
        sinr = differentiable.sinr(env, observation, action)
        observation, *_, info = env.step(action.detach().numpy())
        np.testing.assert_allclose(cost.detach(), info["cost"], rtol=2e-5)
        # Close to an outage the latency is so steep that the observation's rounding shows.
        moderate = info["latency_s"] < 0.1
        np.testing.assert_allclose(latency_s.detach().numpy()[moderate], info["latency_s"][moderate], rtol=1e-3)
        np.testing.assert_array_equal(latency_s.detach() < 0.1, moderate)
        np.testing.assert_array_equal(sinr > 0, info["present"])
        for total in cost.sum(), latency_s.clamp(max=1).sum(), sinr.log1p().sum():
            (gradient,) = torch.autograd.grad(total, action)
            weights = gradient.view(*info["present"].shape[:-1], -1)[..., : info["present"].shape[-1]]
            assert gradient.isfinite().all()
            assert not weights[~torch.from_numpy(info["present"])].any()


def test_in_outage_the_latency_is_infinite_and_the_cost_still_pulls_towards_the_starved_vehicle():
    env = gym.make("V2I/Snapshot-v0")
    observation, action = env.reset(seed=0)[0], tensor([-4] + [1] * 9)
    assert (
        differentiable.latency_s(env, observation, action)[0] == env.step(action.detach())[-1]["latency_s"][0] == np.inf
    )
    differentiable.cost(env, observation, action).backward()
    assert action.grad[0] < 0 < action.grad[1:].min()


def test_the_sinr_is_the_papers():
    env = gym.make("V2I/Snapshot-v0")
    observation, info = env.reset(seed=0)
    gain = 1e-3 * np.hypot(info["position_m"] - 100, 20) ** -3.8
    expected = 0.1 * 0.8 * (300 - 10) / (0.2 + 300 * 1e-12 / gain)
    np.testing.assert_allclose(differentiable.sinr(env, observation, torch.zeros(10)), expected, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("function", ["cost", "latency_s", "sinr"])
@pytest.mark.parametrize("precoder", ["zf", "mf"])
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("Highway", {"max_vehicles": 6}),
        ("MixedQoS", {"max_vehicles": 6}),
        ("Corridor", {"cells": 2, "road_length_m": 70}),
    ],
)
def test_gradcheck(name, settings, precoder, function):
    env = gym.make_vec(f"V2I/{name}-v0", 2, precoder=precoder, **settings)
    observation, action = (
        env.reset(seed=1)[0],
        tensor(np.random.default_rng(0).uniform(-0.6, -0.1, env.action_space.shape)),
    )
    scale = 1e3 if function == "latency_s" else 1

    def value(action):
        return scale * getattr(differentiable, function)(env, observation, action)

    assert torch.autograd.gradcheck(value, action, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", SERVED)
def test_adam_on_one_observation_ends_within_one_per_cent_of_the_oracle(name):
    env = gym.make(f"V2I/{name}-v0")
    observation, _ = env.reset(seed=3)
    action, steps = tensor(np.zeros(env.action_space.shape)), 1500 if name == "Corridor" else 600
    optimiser = torch.optim.Adam([action], lr=0.1)
    schedule = torch.optim.lr_scheduler.ExponentialLR(optimiser, 0.003 ** (1 / steps))
    for _ in range(steps):
        optimiser.zero_grad()
        differentiable.cost(env, observation, action).log().backward()
        optimiser.step()
        schedule.step()
        if name == "Corridor":
            action.data.view(4, -1)[:, -1].clamp_(max=0)
    oracle = torch.from_numpy(v2i_agents.make("oracle", env).predict(observation)[0])
    assert (
        1 - 1e-4 < env.step(action.detach())[-1]["cost"] / differentiable.cost(env, observation, oracle).item() < 1.01
    )


def test_the_result_follows_the_actions_dtype_and_the_batch_axes_broadcast():
    env = gym.make_vec("V2I/Highway-v0", 3)
    observation, info = env.reset(seed=0)
    cost = differentiable.cost(env, torch.from_numpy(observation), torch.zeros(5, 1, 30))
    assert (cost.shape, cost.dtype) == ((5, 3), torch.float32)
    np.testing.assert_allclose(cost[4], info["cost"], rtol=1e-5)
    assert differentiable.cost(env, observation[0], torch.zeros(30)).shape == ()


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("StaleReports", "true positions"),
        ("TwinTimescale", "later steps"),
        ("PowerLevels", "discrete"),
        ("Queues", "counts events"),
        ("Handover", "counts events"),
    ],
)
def test_a_task_that_it_cannot_serve_is_refused_with_the_reason(name, reason):
    env = gym.make(f"V2I/{name}-v0")
    with pytest.raises(InputError, match=reason):
        differentiable.cost(env, env.reset(seed=0)[0], torch.zeros(env.action_space.shape))


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (np.zeros(10), "torch tensor"),
        (torch.zeros(10, dtype=torch.int64), "floating-point"),
        (torch.zeros(9), "last axis is 10"),
        (torch.zeros(3, 10), "do not broadcast"),
        (torch.full((10,), torch.nan), "NaN"),
    ],
)
def test_a_bad_action_is_named(action, message):
    env = gym.make_vec("V2I/Snapshot-v0", 2)
    with pytest.raises(InputError, match=message):
        differentiable.cost(env, env.reset(seed=0)[0], action)


@pytest.mark.slow
def test_the_core_and_the_heuristics_load_no_torch():
    code = "import sys, gymnasium, v2i_agents; v2i_agents.make('equal', gymnasium.make('V2I/PowerLevels-v0'))"
    subprocess.run([sys.executable, "-c", f"{code}; assert 'torch' not in sys.modules"], check=True)
