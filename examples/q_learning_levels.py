"""Multi-agent Q-learning on PowerLevels through PettingZoo, scored by the benchmark. Needs the extra `pettingzoo`.

Each vehicle is an agent that picks its own power level. All share one Q-network, which sees only the vehicle's own
position and path gain. Two methods are compared:

- Independent Q-learning (IQL): each agent's Q-value is fitted to the common reward.
- Value decomposition (VDN; Sunehag et al., 2018): the sum of the agents' Q-values is fitted to it.

An action affects only its own step, so the discount is 0, and the target is the reward itself.
"""

import argparse

import numpy as np
import torch

import v2i_gym
import v2i_train

TASK, LEVELS = "V2I/PowerLevels-v0", 8
UPDATES, STEPS_PER_UPDATE, BATCH, BUFFER = 4000, 12, 128, 4000
PRESENT, POSITION_AND_GAIN = 3, slice(4, 6)  # Where these are in an agent's observation.

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seed", type=int, default=0, help="of the initial weights, the exploration and the traffic")
seed = parser.parse_args().seed
torch.set_num_threads(1)


def train(method):
    """The trained Q-network: from a vehicle's position and gain to a value for each level."""
    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    env = v2i_gym.parallel_env(
        TASK, agent_per="vehicle", reward="log_latency", optimum_in_info=False, per_vehicle_info=False
    )
    q_network = torch.nn.Sequential(
        torch.nn.Linear(2, 64), torch.nn.SiLU(), torch.nn.Linear(64, 64), torch.nn.SiLU(), torch.nn.Linear(64, LEVELS)
    )
    optimizer = torch.optim.Adam(q_network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 5e-3, total_steps=UPDATES, pct_start=0.05)

    # The replay buffer is short, because the other agents keep changing, and old steps mislead.
    observations, _ = env.reset(seed=seed)
    agents = env.possible_agents
    stored_observations = torch.zeros(BUFFER, len(agents), 10)
    stored_levels, stored_rewards = torch.zeros(BUFFER, len(agents), dtype=torch.int64), torch.zeros(BUFFER)

    for step in range(UPDATES * STEPS_PER_UPDATE):
        seen = torch.tensor(np.stack([observations[agent] for agent in agents]))
        with torch.no_grad():
            greedy = q_network(seen[:, POSITION_AND_GAIN]).argmax(-1).numpy()
        epsilon = np.interp(step / (UPDATES * STEPS_PER_UPDATE), [0, 0.3, 1], [1, 0.1, 0.02])
        levels = np.where(rng.random(len(agents)) < epsilon, rng.integers(LEVELS, size=len(agents)), greedy)
        observations, rewards, *_ = env.step(dict(zip(agents, levels, strict=True)))
        if not env.agents:
            observations, _ = env.reset()
        row = step % BUFFER
        stored_observations[row], stored_levels[row] = seen, torch.tensor(levels)
        stored_rewards[row] = float(rewards[agents[0]])
        if (step + 1) % STEPS_PER_UPDATE:
            continue

        filled = min(step + 1, BUFFER)
        rows = torch.randint(filled, (BATCH,))
        present = stored_observations[rows, :, PRESENT] > 0.5
        q_values = q_network(stored_observations[rows, :, POSITION_AND_GAIN])
        chosen = q_values.gather(-1, stored_levels[rows, :, None])[..., 0]
        target = stored_rewards[rows] - stored_rewards[:filled].mean()  # A common offset changes no choice.
        errors = (chosen * present).sum(-1) - target if method == "vdn" else (chosen - target[:, None])[present]
        optimizer.zero_grad()
        errors.square().mean().backward()
        optimizer.step()
        schedule.step()
    return q_network


def greedy_policy(q_network):
    @torch.no_grad()
    def act(own_observation):
        return q_network(torch.tensor(own_observation[POSITION_AND_GAIN])).argmax().item()

    act.per_vehicle = True  # The benchmark then applies it to each vehicle.
    return act


agents = {method: greedy_policy(train(method)) for method in ("iql", "vdn")} | {"oracle": "oracle", "equal": "equal"}
for row in v2i_train.benchmark(TASK, agents, episodes=10, seed=0)["agents"]:
    print(f"{row['agent']}: ratio to optimal {row['ratio_to_optimal']:.3f}, outage {row['outage_rate']:.1%}")
