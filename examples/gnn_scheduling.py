"""Train a graph neural network on Scheduling by PPO, and compare it with the baselines. Needs the extra `rl`.

The network learns from the reward alone. It is given no error table and no optimal action, only the observation and
features that follow from it and from the task's settings. Training takes about five minutes of one core. The best
checkpoint on the validation episodes is saved, and only that one plays the test episodes, in the suite.

    python examples/gnn_scheduling.py
    python examples/gnn_scheduling.py --weights benchmarks/gnn-scheduling   # Score saved weights, with no training.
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
from torch.distributions import Bernoulli

import v2i_agents
import v2i_gym
import v2i_train

TASK = "V2I/Scheduling-v0"
WIDTH, ROUNDS, HEADS = 48, 4, 4
NUM_ENVS, ROLLOUT_STEPS, MINIBATCHES = 64, 16, 4
# Short episodes show more roads. But a backlog takes tens of time slots to build up, so they must not be too short.
# This is a multiple of ROLLOUT_STEPS, so that an episode ends only where a rollout does.
EPISODE_STEPS = 64
GAMMA, GAE_LAMBDA = 0.96, 0.7
LEARNING_RATE, ENTROPY_BONUS = 2e-3, 0.03  # Both fall linearly to 0.
CLIP_RANGE, VALUE_COEFFICIENT, MAX_GRAD_NORM = 0.2, 0.25, 0.5
CHECKPOINTS = 10


def stacked(features):
    """One tensor, with the named features along its last axis."""
    return torch.tensor(np.stack(list(features.values()), -1), dtype=torch.float32)


def node_features(seen, config):
    """(roads, vehicles, 9), from decoded observations. The constants only bring the features to about ±1."""
    snr_db = config.power_dbm_per_hz + seen.gain_db - config.noise_dbm_per_hz
    noise = config.antennas * 10 ** (-snr_db / 10)  # The term ν of the SINR.
    features = {
        "log_noise": np.log(noise) / 1.5 + 1,
        "noise": noise * 2 - 1,
        "sine": np.abs(seen.direction) * 3 - 2,
        "cosine": np.sqrt(1 - seen.direction**2) * 3 - 1.5,
        "waiting": seen.waiting * 2 - 1,
    }
    for slots in (1, 2, 3, 4):
        features[f"due_in_{slots}"] = (seen.slots_left == slots) * 2
    return stacked(features)


def edge_features(seen, config):
    """(roads, vehicles, vehicles, 4): how hard it is for the antennas to tell two vehicles apart."""
    difference = seen.direction[:, :, None] - seen.direction[:, None, :]
    distance = np.abs((difference + 1) % 2 - 1)  # Sines that differ by 2 have the same steering vector.
    correlation = np.abs(np.sinc(config.antennas * distance / 2) / np.sinc(distance / 2))  # Of the steering vectors.
    spread = np.radians(config.angular_spread_deg) * np.sqrt(1 - seen.direction**2)  # Of the scattering, in sin θ.
    features = {
        "correlation": correlation * 3 - 0.7,
        "log_distance": np.log(distance * config.antennas + 0.3) - 1.5,
        "within_own_spread": np.exp(-distance / spread[:, :, None]) * 3 - 0.7,
        "within_others_spread": np.exp(-distance / spread[:, None, :]) * 3 - 0.7,
    }
    return stacked(features)


def perceptron(inputs, outputs):
    return nn.Sequential(nn.Linear(inputs, WIDTH), nn.ReLU(), nn.Linear(WIDTH, outputs))


class Network(nn.Module):
    """The actor and the critic, on a complete graph with a node for each vehicle."""

    def __init__(self):
        super().__init__()
        self.node_encoder = perceptron(9, WIDTH)
        self.edge_encoder = perceptron(4, HEADS)
        self.messages = nn.ModuleList(nn.Linear(WIDTH, WIDTH) for _ in range(ROUNDS))
        self.updates = nn.ModuleList(perceptron(2 * WIDTH, WIDTH) for _ in range(ROUNDS))
        self.actor = nn.Linear(WIDTH, 1)
        self.critic = nn.Linear(WIDTH, 1)

    def forward(self, nodes, edges):
        """The logits of serving each vehicle (..., roads, vehicles), and the states' values (..., roads).

        `nodes` may have a first axis of time slots. The vehicles stand still, so those all share the same `edges`.
        """
        not_itself = 1 - torch.eye(edges.shape[1])
        edge_weights = self.edge_encoder(edges) * not_itself[:, :, None]
        hidden = self.node_encoder(nodes)
        for message, update in zip(self.messages, self.updates, strict=True):
            # A message has HEADS parts. Vehicle i sums part h over the senders j, each with its edge's weight h.
            sent = message(hidden).unflatten(-1, (HEADS, -1))
            received = torch.einsum("rijh,...rjhc->...rihc", edge_weights, sent).flatten(-2)
            hidden = hidden + update(torch.cat([hidden, received], -1))
        return self.actor(hidden).squeeze(-1), self.critic(hidden).sum((-2, -1))


@torch.no_grad()
def collect_rollout(network, envs, observations):
    """Play ROLLOUT_STEPS time slots. Return tensors (time slots, roads, ...), the edges, and the next observations."""
    config = envs.unwrapped.config
    seen = v2i_gym.decode_observation(envs, observations)
    edges = edge_features(seen, config)
    steps = []
    for _ in range(ROLLOUT_STEPS):
        nodes = node_features(seen, config)
        logits, values = network(nodes, edges)
        policy = Bernoulli(logits=logits, validate_args=False)
        actions = policy.sample()
        observations, rewards, _, truncated, _ = envs.step(actions.long().numpy())
        steps.append(
            {
                "nodes": nodes,
                "waiting": torch.tensor(seen.waiting),
                "actions": actions,
                "log_probs": policy.log_prob(actions),
                "values": values,
                "rewards": torch.tensor(rewards, dtype=torch.float32),
            }
        )
        seen = v2i_gym.decode_observation(envs, observations)

    # Generalised advantage estimation. An episode ends only by truncation, so its last state has a value too.
    _, next_values = network(node_features(seen, config), edges)
    advantages = torch.zeros(NUM_ENVS)
    for step in reversed(steps):
        td_errors = step["rewards"] + GAMMA * next_values - step["values"]
        advantages = td_errors + GAMMA * GAE_LAMBDA * advantages
        step["advantages"] = advantages
        next_values = step["values"]

    if truncated.all():
        observations, _ = envs.reset()
    rollout = {name: torch.stack([step[name] for step in steps]) for name in steps[0]}
    return rollout, edges, observations


def ppo_loss(network, batch, edges, entropy_bonus):
    logits, values = network(batch["nodes"], edges)
    policy = Bernoulli(logits=logits, validate_args=False)
    # Serving a vehicle with no packet has no effect, so only the decisions on those that wait are counted.
    log_ratio = ((policy.log_prob(batch["actions"]) - batch["log_probs"]) * batch["waiting"]).sum(-1)
    entropy = (policy.entropy() * batch["waiting"]).sum(-1).mean()

    ratio = log_ratio.exp()
    clipped_ratio = ratio.clamp(1 - CLIP_RANGE, 1 + CLIP_RANGE)
    advantages = (batch["advantages"] - batch["advantages"].mean()) / (batch["advantages"].std() + 1e-8)
    policy_loss = -torch.minimum(ratio * advantages, clipped_ratio * advantages).mean()
    returns = batch["values"] + batch["advantages"]
    value_loss = (values - returns).square().mean()
    return policy_loss + VALUE_COEFFICIENT * value_loss - entropy_bonus * entropy


def train(total_steps, seed):
    """PPO, with one epoch for each rollout. Return copies of the network, by the steps that each has had."""
    torch.manual_seed(seed)
    network = Network()
    optimizer = torch.optim.Adam(network.parameters(), fused=True)
    envs = gym.make_vec(TASK, NUM_ENVS, episode_steps=EPISODE_STEPS, autoreset_mode=gym.vector.AutoresetMode.DISABLED)
    # Environment i gets this seed plus i, so two runs share no road. Nor does a run share one with the validation or
    # the test episodes, whose seeds are random 63-bit numbers.
    observations, _ = envs.reset(seed=seed * NUM_ENVS)

    rollouts = max(total_steps // (NUM_ENVS * ROLLOUT_STEPS), 1)
    checkpoint_after = np.ceil(np.arange(1, CHECKPOINTS + 1) * rollouts / CHECKPOINTS)
    checkpoints = {}
    recent_rewards = []
    for done in range(rollouts):
        remaining = 1 - done / rollouts
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * remaining
        rollout, edges, observations = collect_rollout(network, envs, observations)
        for roads in torch.randperm(NUM_ENVS).chunk(MINIBATCHES):
            batch = {name: tensor[:, roads] for name, tensor in rollout.items()}
            loss = ppo_loss(network, batch, edges[roads], ENTROPY_BONUS * remaining)
            optimizer.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(network.parameters(), MAX_GRAD_NORM)
            optimizer.step()

        recent_rewards.append(rollout["rewards"].mean().item())
        if done + 1 in checkpoint_after:
            steps = (done + 1) * NUM_ENVS * ROLLOUT_STEPS
            checkpoints[steps] = copy.deepcopy(network)
            print(f"{steps:,} steps: mean reward {np.mean(recent_rewards):.3f}", flush=True)
            recent_rewards.clear()
    return checkpoints


class Agent:
    """A network as the benchmark takes it: an object with Stable-Baselines3's `predict`, which gets a batch."""

    def __init__(self, network, env, learning_curve):
        self.network = network
        self.env = env
        self.learning_curve = learning_curve  # The suite's report draws it beside the baselines' curves.

    @torch.no_grad()
    def predict(self, observations, deterministic=True):
        seen = v2i_gym.decode_observation(self.env, observations)
        config = self.env.unwrapped.config
        logits, _ = self.network(node_features(seen, config), edge_features(seen, config))
        return (logits > 0).long().numpy(), None


def agent_of(network, learning_curve=None):
    """A factory, so that the benchmark gives the agent an environment with the settings that are being scored."""
    return v2i_agents.factory(lambda env: Agent(network, env, learning_curve))


def select(checkpoints, episodes):
    """The checkpoint with the best score on the validation episodes, and the scores of all as its learning curve."""
    # In one benchmark, the checkpoints share the work of solving each road's optimum.
    agents = {str(steps): agent_of(network) for steps, network in checkpoints.items()}
    result = v2i_train.benchmark(TASK, agents, episodes=episodes, split="validation")
    scores = {int(row["agent"]): row["score"] for row in result["agents"]}
    best = min(scores, key=scores.get)  # The score is the ratio to optimal, so less is better.
    print(f"Selected the checkpoint at {best:,} steps, with the validation score {scores[best]:.3f}")
    learning_curve = {"steps": list(checkpoints), "score": [scores[steps] for steps in checkpoints]}
    return checkpoints[best], learning_curve


def save(network, learning_curve, folder):
    save_file(network.state_dict(), folder / "weights.safetensors")
    (folder / "curve.json").write_text(json.dumps(learning_curve) + "\n")


def load(folder):
    network = Network()
    network.load_state_dict(load_file(folder / "weights.safetensors"))
    return agent_of(network, json.loads((folder / "curve.json").read_text()))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--steps", type=int, default=2_304_000, help="time slots of training, over all environments")
    parser.add_argument("--seed", type=int, default=0, help="of the initial weights and the training roads")
    parser.add_argument("--weights", type=Path, help="the --out of an earlier run, to score with no training")
    parser.add_argument("--validation-episodes", type=int, default=100, help="to select the checkpoint on")
    parser.add_argument("--episodes", type=int, help="of the test; leave it out for the published ones")
    parser.add_argument("--out", type=Path, default="results/gnn-scheduling", help="a folder for weights and report")
    args = parser.parse_args()
    torch.set_num_threads(1)

    if args.weights:
        agent = load(args.weights)
    else:
        args.out.mkdir(parents=True, exist_ok=True)
        checkpoints = train(args.steps, args.seed)
        network, learning_curve = select(checkpoints, args.validation_episodes)
        save(network, learning_curve, args.out)
        agent = agent_of(network, learning_curve)

    result = v2i_train.suite({"gnn": agent}, tasks=[TASK], episodes=args.episodes, out=args.out / "suite")
    for row in result["benchmarks"][0]["agents"]:
        print(f"{row['agent']}: ratio to optimal {row['score']:.3f}, 95% interval {np.round(row['interval'], 3)}")
    print(f"The report is {args.out / 'suite' / 'report.html'}")


if __name__ == "__main__":
    main()
