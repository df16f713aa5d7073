"""Train the network of the agent `learnt-tracker`, and write its weights into the package.

Actions do not move the traffic, so the tracker's states are collected once, on training seeds. The loss is the factor
by which the worst vehicle's power falls short of its optimal share, which needs the true positions.
"""

import time

import gymnasium as gym
import numpy as np
import torch

from v2i_agents.heuristics.cell import DecodedBatch, Tracker
from v2i_agents.learnt import learnt_tracker
from v2i_agents.learnt.recipes import LEARNT_TRACKER
from v2i_train.rollout import seeds

SEED, UPDATES, BATCH = 0, 20_000, 256
EPISODES, KEEP_EVERY = 400, 4  # For each of the settings. Steps in a row are much alike, so only some are kept.
SETTINGS = [
    {},
    {},
    {},
    {"precoder": "mf"},
    {"antennas": 128},
    {"position_noise_m": 1, "position_delay_s": 0.1},
    {"position_noise_m": 6, "position_delay_s": 1},
]


def collect(number: int, settings: dict) -> list[tuple[np.ndarray, ...]]:
    """For some steps of many episodes: the network's inputs, the tracker's log weights, and the optimal shares."""
    envs = gym.make_vec("V2I/StaleReports-v0", EPISODES, optimum_in_info=False, **settings)
    task = envs.unwrapped.task
    tracker, tracks, samples = Tracker(task), None, []
    observations, _ = envs.reset(seed=seeds(SEED, "training", EPISODES, number))
    for step in range(task.params.episode_steps):
        batch = DecodedBatch(task, observations)
        log_weights, tracks = tracker(observations, tracks, None)
        observations, *_, info = envs.step(log_weights)
        if step % KEEP_EVERY == number % KEEP_EVERY:
            roads = batch.roads
            need = batch.inverse_gain(batch.gain_at_db(roads.pack(info["position_m"])))
            optimal_share = roads.pad(need / roads.broadcast(roads.reduce(np.add, need))).astype(np.float32)
            sample = learnt_tracker.features(tracker, batch, tracks), log_weights, optimal_share
            samples.append(tuple(values[roads.count > 0] for values in sample))
    return samples


def shortfall(log_weights: torch.Tensor, optimal_share: torch.Tensor) -> torch.Tensor:
    """The largest ratio, among a road's vehicles, of the optimal share of the power to the share given."""
    present = optimal_share > 0
    share = log_weights.masked_fill(~present, -torch.inf).softmax(dim=1)
    return (optimal_share / share.masked_fill(~present, 1)).amax(dim=1)


def main() -> None:
    torch.set_num_threads(1)
    torch.manual_seed(SEED)
    samples = [sample for case in enumerate(SETTINGS) for sample in collect(*case)]
    inputs, log_weights, optimal_share = (torch.tensor(np.concatenate(part)) for part in zip(*samples, strict=True))
    print(f"{len(inputs):,} steps; the tracker's loss is {shortfall(log_weights, optimal_share).mean():.4f}")

    network = learnt_tracker.new_network()
    optimizer = torch.optim.AdamW(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 3e-3, total_steps=UPDATES, pct_start=0.05)
    losses = []
    for update in range(1, UPDATES + 1):
        rows = torch.randint(len(inputs), (BATCH,))
        loss = shortfall(log_weights[rows] + network(inputs[rows])[:, 1:], optimal_share[rows]).mean()
        optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimizer.step()
        schedule.step()
        losses.append(loss.item())
        if update % 2000 == 0:
            print(f"update {update}: loss {np.mean(losses[-2000:]):.4f}, after {time.process_time():.0f} s")
    learnt_tracker.save(network, LEARNT_TRACKER)


if __name__ == "__main__":
    main()
