"""The pieces of the default learner, each against something worked out independently."""

import numpy as np
import pytest
import torch
from stable_baselines3.common.logger import KVWriter, Logger

from v2i_agents.learnt.model_informed.distributions import Gaussian
from v2i_agents.learnt.model_informed.queues import QueueActor
from v2i_agents.learnt.model_informed.soap import Soap
from v2i_train.training import assemble
from v2i_train.training import policy_gradient as pg
from v2i_train.training.pool import EnvPool
from v2i_train.training.tasks import Tasks


@pytest.fixture(autouse=True)
def seeded():
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        yield


def learner_and_envs(**keys):
    config = assemble(None, None, {"width": 4} | keys)
    learner = pg.PolicyGradientLearner(config, Tasks(config))
    return learner, lambda: EnvPool(config, learner.tasks, learner.actor, seed=0, steps=config.copies)


def rollout(learner, envs, std):
    return learner.collect_rollout(envs, std, lambda steps, reward: None)


@pytest.mark.slow
def test_the_gradient_estimate_matches_a_finite_difference_of_the_reward():
    learner, new_envs = learner_and_envs(env="V2I/Snapshot-v0", copies=8192, shared_traffic=2048)
    actor, std = learner.actor, 1e-3
    head = actor.network.weight_head.weight
    head.data.normal_()

    def rewards(outputs=None):
        envs = new_envs()
        outputs = pg.evaluate(actor, envs.inputs, std)[0].mode().repeat(1, 2048, 1, 1) if outputs is None else outputs
        return envs.step(outputs.detach())[0].double()

    def slope(index, step=1e-2):
        ends = []
        for change in (step, -2 * step):
            head.data[0, index] += change
            ends.append(rewards().mean().item())
        head.data[0, index] += step
        return (ends[0] - ends[1]) / (2 * step)

    batch = rollout(learner, new_envs(), std)
    pg.ppo_loss(actor, batch, std)[0].backward()
    played = rewards(batch.actions)
    advantage_scale = (played - played.mean(1, keepdim=True)).std().item()  # The learner divides by this.
    estimate, expected = -head.grad[0].numpy() * advantage_scale, np.array([slope(index) for index in range(4)])
    assert np.linalg.norm(estimate - expected) < 0.1 * np.linalg.norm(expected)


def test_the_baseline_is_each_groups_mean():
    effect, luck = torch.tensor([[1.0, -1.0], [-7.0, 7.0]]), torch.tensor([[100.0], [-30.0]])
    torch.testing.assert_close(pg.subtract_group_baseline(effect + luck), effect / 5)  # 5 is the root mean square.


def test_a_group_shares_its_traffic_and_other_groups_do_not():
    _, new_envs = learner_and_envs(copies=16, shared_traffic=4)
    rewards, _ = new_envs().step(torch.zeros(4, 4, 31))
    assert (rewards == rewards[:, :1]).all()
    assert len(rewards[:, 0].unique()) == 4


def test_antithetic_noise_is_standard_normal_and_cancels_in_pairs():
    noise = Gaussian(torch.zeros(5000, 1, 1, 3), 1.0, torch.ones(3)).sample(4)
    assert torch.equal(noise[:, :2], -noise[:, 2:])
    np.testing.assert_allclose(np.cov(noise[:, :2].flatten(1).T), np.eye(6), atol=0.06)


def test_masked_slots_add_nothing_to_the_log_probability():
    (one, other, mean), mask = torch.randn(3, 5, 4), torch.tensor([1.0, 0.0, 1.0, 0.0])
    normal = torch.distributions.Normal(mean, 0.3)
    expected = (normal.log_prob(one) - normal.log_prob(other))[:, [0, 2]].sum(1)
    ours = Gaussian(mean[:, None], 0.3, mask)
    torch.testing.assert_close(ours.log_prob(one[:, None]) - ours.log_prob(other[:, None]), expected)


def test_absent_vehicles_are_masked_and_get_no_noise():
    learner, new_envs = learner_and_envs(copies=16)
    batch = rollout(learner, new_envs(), std=0.5)
    present = batch.inputs[:, :, 0, :, 0].expand(-1, 8, -1) == 1
    assert 0 < present.float().mean() < 1
    assert torch.equal(batch.actions[..., 0, 1:] != 0, present)


def test_gae_is_the_discounted_sum_of_td_errors_within_an_episode():
    rewards, values, dones = torch.randn(5), torch.randn(6), torch.tensor([0.0, 0, 1, 0, 0])
    errors = rewards + 0.9 * values[1:] * (1 - dones) - values[:-1]
    ends = [3, 3, 3, 5, 5]
    expected = [sum((0.9 * 0.8) ** (k - t) * errors[k] for k in range(t, end)) for t, end in enumerate(ends)]
    torch.testing.assert_close(pg.gae(rewards, values[:-1], dones, values[-1], 0.9), torch.stack(expected))


@pytest.mark.parametrize(("ratio", "advantage", "loss"), [(2, 1, -1.2), (2, -1, 2), (0.5, 1, -0.5), (0.5, -1, 0.8)])
def test_the_surrogate_clips_only_changes_that_would_pay(ratio, advantage, loss):
    learner, new_envs = learner_and_envs(copies=16)
    batch = rollout(learner, new_envs(), std=0.5)
    batch = batch._replace(log_probs=batch.log_probs - np.log(ratio), advantages=torch.full((2, 8), advantage))
    assert pg.ppo_loss(learner.actor, batch, 0.5)[1]["policy_gradient_loss"].item() == pytest.approx(loss, rel=1e-5)


@pytest.mark.slow
def test_soap_solves_a_rotated_ill_conditioned_quadratic_faster_than_adam():
    left, right = (torch.linalg.qr(torch.randn(6, 6))[0] for _ in range(2))
    scales, target = torch.logspace(0, -1.5, 6), torch.randn(6, 6)

    def distance_after(optimiser_class, steps=300):
        matrix = torch.zeros(6, 6, requires_grad=True)
        optimiser = optimiser_class([matrix])
        for step in range(steps):
            optimiser.param_groups[0]["lr"] = 0.1 * (1 - step / steps)
            optimiser.zero_grad()
            (scales[:, None] * (left @ (matrix - target) @ right) * scales).square().sum().backward()
            optimiser.step()
        return ((matrix - target).norm() / target.norm()).item()

    assert distance_after(Soap) < distance_after(torch.optim.Adam) / 5


def test_layers_are_stored_under_their_names_in_the_code():
    actor = QueueActor(4)
    assert actor.state_dict().keys() == dict(actor.named_parameters()).keys()


@pytest.mark.slow
def test_a_round_logs_its_diagnostics_every_tenth_rollout_and_at_its_end():
    logged = {}

    class Writer(KVWriter):
        def write(self, values, excluded, step=0):
            logged[step] = dict(values)

    learner, _ = learner_and_envs(copies=8, steps=96, learning_rate=0.012)
    learner.train_round(0, 1, 96, Logger(None, [Writer()]), lambda steps, reward: None)
    assert list(logged) == [80, 96]
    assert logged[80]["train/learning_rate"] == pytest.approx(0.003)
    assert logged[80]["train/clip_fraction"] == 0  # With one gradient step for each rollout, this is REINFORCE.
