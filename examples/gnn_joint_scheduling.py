"""Train a graph network on JointScheduling by PPO, and compare it with the scheduler `sus`. Needs the extra `rl`.

The policy picks up to `max_layers` vehicles one by one, each with its power level. It scores a vehicle from its own
features and from the sum of its pair features with those already picked, so it acts on any number of vehicles. It
learns from the reward alone, and is given no error probabilities and no heuristic's actions.

    python examples/gnn_joint_scheduling.py   # About six minutes of one core.
    python examples/gnn_joint_scheduling.py --weights scripts/weights/gnn-joint-scheduling   # Only score these.
"""

import argparse
import copy
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import torch
from safetensors.torch import load_file, save_file
from torch import nn
from torch.distributions import Categorical

import v2i_agents
import v2i_gym
import v2i_train

TASK = "V2I/JointScheduling-v0"
TRAINING_DENSITY_PER_M = 0.14  # Above the task's 0.125, since crowded roads lose the most packets.
VEHICLE_FEATURES, PAIR_FEATURES, WIDTH = 12, 16, 48
NUM_ENVS, COPIES = 256, 4  # Each road is played by COPIES environments.
ROLLOUT_STEPS, MINIBATCHES = 16, 8
EPISODE_STEPS = 4 * ROLLOUT_STEPS  # Short episodes show more roads. An episode must end where a rollout does.
GAMMA, GAE_LAMBDA, CLIP_RANGE = 0.95, 0.5, 0.2
LEARNING_RATE, ENTROPY_BONUS = 4e-3, 0.01  # Both fall linearly to 0.
CHECKPOINTS = 8


def distance(sine, other_sine):
    """Between two directions, in sin θ. Sines that differ by 2 have the same steering vector."""
    difference = (sine - other_sine).abs()
    return torch.minimum(difference, 2 - difference)


class State:
    """A batch of observations, as tensors of the shape (roads, vehicles). The constants bring features to about ±1."""

    def __init__(self, env, observations, device):
        def tensor(array):
            return torch.tensor(array, dtype=torch.float32, device=device)

        self.config = config = env.unwrapped.config
        seen = v2i_gym.decode_observation(env, observations)
        snr_db = config.tx_power_dbm + seen.gain_db - config.noise_dbm_per_hz - 10 * np.log10(config.bandwidth_hz)
        self.snr = tensor(snr_db * seen.present / 8 - 1)  # With all the power. It is 1/ν, for the SINR's noise term ν.
        self.sine = tensor(seen.direction)
        self.present = tensor(seen.present)
        self.waiting = tensor(seen.waiting)
        self.urgency = tensor(seen.waiting / seen.slots_left.clip(1))

        closeness = torch.exp(-distance(self.sine[:, :, None], self.sine[:, None]) * config.antennas / 4)
        loads = torch.stack([self.present / 6, self.waiting / 4, self.urgency / 2], -1)
        nearby_loads = closeness @ loads - 1
        road_loads = loads.sum(1, keepdim=True).expand_as(loads) / 2 - 1.5
        own = [
            self.snr,
            self.sine.abs() * 3 - 2,
            self.waiting * 2 - 1,
            self.urgency * 3 - 1,
            tensor(seen.slots_left * seen.waiting / 4 - 1),
            tensor(seen.slots_to_next / 4 - 1),
        ]
        self.vehicle_features = torch.cat([torch.stack(own, -1), nearby_loads, road_loads], -1)

    def pair_features(self, picked, level):
        """(roads, vehicles, PAIR_FEATURES): each vehicle beside the one that was `picked` (roads, 1), at `level`."""
        antennas = self.config.antennas
        picked_sine = self.sine.gather(1, picked)
        apart = distance(self.sine, picked_sine)
        correlation = torch.sinc(antennas * apart / 2) / torch.sinc(apart / 2)  # Of the steering vectors.
        angle_apart = (self.sine.asin() - picked_sine.asin()).abs()
        everywhere = torch.full_like(apart, 0.5)
        closeness = [2 * correlation**2, 2 * torch.exp(-antennas * apart / 4), torch.exp(-3 * angle_apart), everywhere]
        of_picked = [
            torch.ones_like(picked_sine),
            (2 * level - 1) / self.config.power_levels * 2 - 2,
            self.snr.gather(1, picked),
            self.urgency.gather(1, picked) * 2 - 1,
        ]
        # Each measure of closeness, times each feature of the picked vehicle.
        return (torch.stack(closeness, -1)[..., None] * torch.stack(of_picked, -1)[..., None, :]).flatten(-2)


def perceptron(inputs, outputs):
    return nn.Sequential(
        nn.Linear(inputs, WIDTH), nn.ReLU(), nn.Linear(WIDTH, WIDTH), nn.ReLU(), nn.Linear(WIDTH, outputs)
    )


class Network(nn.Module):
    """The actor and the critic. All vehicles share their weights."""

    def __init__(self, power_levels):
        super().__init__()
        self.actor = perceptron(VEHICLE_FEATURES + PAIR_FEATURES, power_levels)
        self.critic = perceptron(VEHICLE_FEATURES, 1)

    def policy(self, features, allowed):
        """The distribution of a pick. Choice 0 is to stop, and the others are each vehicle at each level."""
        scores = self.actor(features[allowed])
        logits = scores.new_full((*allowed.shape, scores.shape[-1]), -1e9)
        logits[allowed] = scores
        with_stop = nn.functional.pad(logits.flatten(-2), (1, 0))
        return Categorical(logits=with_stop, validate_args=False)

    def value(self, vehicle_features, present):
        return (self.critic(vehicle_features).squeeze(-1) * present).sum(-1) / 10


@torch.no_grad()
def act(network, state, deterministic):
    """Return the actions (roads, vehicles), and what PPO needs of the picks, as tensors (roads, picks, ...)."""
    power_levels = state.config.power_levels
    actions = torch.zeros_like(state.waiting, dtype=torch.long)
    allowed = state.waiting > 0
    pair_sums = state.sine.new_zeros((*allowed.shape, PAIR_FEATURES))
    picks = []
    for _ in range(state.config.max_layers):
        features = torch.cat([state.vehicle_features, pair_sums], -1)
        policy = network.policy(features, allowed)
        choice = policy.mode if deterministic else policy.sample()
        picks.append({"features": features, "allowed": allowed, "choice": choice, "log_prob": policy.log_prob(choice)})

        goes_on = choice[:, None] > 0
        index = (choice[:, None] - 1).clamp(min=0)
        vehicle, level = index // power_levels, index % power_levels + 1
        actions.scatter_add_(1, vehicle, level * goes_on)
        allowed = allowed & (actions == 0) & goes_on
        pair_sums += state.pair_features(vehicle, level)
    return actions.cpu().numpy(), {name: torch.stack([pick[name] for pick in picks], 1) for name in picks[0]}


@torch.no_grad()
def collect_rollout(network, envs, observations, device):
    """Play ROLLOUT_STEPS time slots. Return tensors (samples, ...), and the next observations."""
    steps = []
    state = State(envs, observations, device)
    for _ in range(ROLLOUT_STEPS):
        actions, step = act(network, state, deterministic=False)
        observations, rewards, _, _, _ = envs.step(actions)
        step["reward"] = torch.tensor(rewards, dtype=torch.float32, device=device)
        step["vehicle_features"], step["present"] = state.vehicle_features, state.present
        steps.append(step)
        state = State(envs, observations, device)

    # Generalised advantage estimation. An episode ends only by truncation, so its last state has a value too.
    next_value = network.value(state.vehicle_features, state.present)
    advantage = 0
    for step in reversed(steps):
        value = network.value(step["vehicle_features"], step["present"])
        advantage = step["reward"] + GAMMA * next_value - value + GAMMA * GAE_LAMBDA * advantage
        step["return"] = value + advantage
        # The copies of a road share their random numbers, so subtracting their mean removes the luck that they share.
        by_road = advantage.view(-1, COPIES)
        step["advantage"] = (by_road - by_road.mean(1, keepdim=True)).flatten()
        next_value = value
    return {name: torch.cat([step[name] for step in steps]) for name in steps[0]}, observations


def ppo_loss(network, batch, entropy_bonus):
    policy = network.policy(batch["features"], batch["allowed"])
    ratio = (policy.log_prob(batch["choice"]) - batch["log_prob"]).sum(-1).exp()  # An action is all of its picks.
    clipped_ratio = ratio.clamp(1 - CLIP_RANGE, 1 + CLIP_RANGE)
    advantage = batch["advantage"] / (batch["advantage"].std() + 1e-8)
    policy_loss = -torch.minimum(ratio * advantage, clipped_ratio * advantage).mean()
    value_loss = (network.value(batch["vehicle_features"], batch["present"]) - batch["return"]).square().mean()
    return policy_loss + value_loss - entropy_bonus * policy.entropy().sum(-1).mean()


def train(envs, total_steps, seed, device):
    """PPO, with one epoch for each rollout. Return copies of the network, by the steps that each has had."""
    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    network = Network(envs.unwrapped.config.power_levels).to(device)
    optimizer = torch.optim.Adam(network.parameters())

    steps_per_rollout = envs.num_envs * ROLLOUT_STEPS
    rollouts = max(total_steps // steps_per_rollout, 1)
    checkpoint_after = np.ceil(np.arange(1, CHECKPOINTS + 1) * rollouts / CHECKPOINTS)
    checkpoints = {}
    recent_rewards = []
    for done in range(rollouts):
        if done * ROLLOUT_STEPS % EPISODE_STEPS == 0:
            # The validation and test episodes have random 63-bit seeds, so these roads are none of theirs.
            road_seeds = rng.integers(2**31, size=envs.num_envs // COPIES)
            observations, _ = envs.reset(seed=road_seeds.repeat(COPIES).tolist())
        rollout, observations = collect_rollout(network, envs, observations, device)

        remaining = 1 - done / rollouts
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * remaining
        for samples in torch.randperm(steps_per_rollout, device=device).chunk(MINIBATCHES):
            batch = {name: tensor.index_select(0, samples) for name, tensor in rollout.items()}
            optimizer.zero_grad()
            ppo_loss(network, batch, ENTROPY_BONUS * remaining).backward()
            optimizer.step()

        recent_rewards.append(rollout["reward"].mean().item())
        if done + 1 in checkpoint_after:
            steps = (done + 1) * steps_per_rollout
            checkpoints[steps] = copy.deepcopy(network)
            print(f"{steps:,} steps: mean reward {np.mean(recent_rewards):.3f}", flush=True)
            recent_rewards.clear()
    return checkpoints


class Agent:
    """A network as the benchmark takes it: an object with Stable-Baselines3's `predict`, which gets a batch."""

    def __init__(self, network, env, learning_curve):
        self.network = network
        self.env = env
        self.learning_curve = learning_curve  # The report draws it.

    def predict(self, observations, deterministic=True):
        device = next(self.network.parameters()).device
        actions, _ = act(self.network, State(self.env, observations, device), deterministic)
        return actions, None


def agent_of(network, learning_curve=None):
    """A factory, so that the benchmark gives the agent an environment with the settings that are being scored."""
    return v2i_agents.factory(lambda env: Agent(network, env, learning_curve))


def select(checkpoints, episodes):
    """The checkpoint that loses the least on the validation episodes, and the losses of all as its learning curve."""
    agents = {str(steps): agent_of(network) for steps, network in checkpoints.items()}
    result = v2i_train.benchmark(TASK, agents, episodes=episodes, split="validation", bound=False)
    scores = {int(row["agent"]): row["score"] for row in result["agents"]}
    best = min(scores, key=scores.get)
    print(f"Selected the checkpoint at {best:,} steps, which loses {scores[best]:.2%} on the validation episodes")
    return checkpoints[best], {"steps": list(checkpoints), "score": [scores[steps] for steps in checkpoints]}


def save(network, learning_curve, folder):
    save_file(network.state_dict(), folder / "weights.safetensors")
    (folder / "curve.json").write_text(json.dumps(learning_curve) + "\n")


def load(folder, device="cpu"):
    weights = load_file(folder / "weights.safetensors")
    network = Network(power_levels=len(weights["actor.4.bias"]))  # The last layer has an output for each level.
    network.load_state_dict(weights)
    return agent_of(network.to(device), json.loads((folder / "curve.json").read_text()))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--steps", type=int, default=2_048_000, help="time slots of training, over all environments")
    parser.add_argument("--seed", type=int, default=0, help="of the initial weights and the training roads")
    parser.add_argument("--device", default="cpu", help="of the network, such as cuda; the environments stay in NumPy")
    parser.add_argument("--weights", type=Path, help="the --out of an earlier run, to score with no training")
    parser.add_argument("--validation-episodes", type=int, default=100, help="to select the checkpoint on")
    parser.add_argument("--episodes", type=int, help="of the test; leave it out for the published ones")
    parser.add_argument("--out", type=Path, default="results/gnn-joint-scheduling", help="for weights and report")
    args = parser.parse_args()
    torch.set_num_threads(1)
    try:
        torch.zeros(1, device=args.device).cpu()
    except (AssertionError, ImportError, RuntimeError) as error:
        parser.error(f"torch cannot use --device {args.device}: {str(error).splitlines()[0]}")

    if args.weights:
        agent = load(args.weights, args.device)
    else:
        args.out.mkdir(parents=True, exist_ok=True)
        envs = gym.make_vec(TASK, NUM_ENVS, density_per_m=TRAINING_DENSITY_PER_M, episode_steps=EPISODE_STEPS)
        checkpoints = train(envs, args.steps, args.seed, args.device)
        network, learning_curve = select(checkpoints, args.validation_episodes)
        save(network, learning_curve, args.out)
        agent = agent_of(network, learning_curve)

    result = v2i_train.benchmark(TASK, {"gnn": agent, "sus": "sus"}, episodes=args.episodes, out=args.out / "benchmark")
    for row in result["agents"]:
        low, high = row["interval"]
        print(f"{row['agent']} loses {row['score']:.2%} of the packets (95% interval {low:.2%} to {high:.2%})")
    print(f"The report is {args.out / 'benchmark' / 'report.html'}")


if __name__ == "__main__":
    main()
