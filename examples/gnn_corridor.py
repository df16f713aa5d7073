"""Train a graph neural network on Corridor by gradient descent on the cost, and score it. Needs the extra `gnn`.

The graph has a node for each cell and each vehicle, and an edge from each cell to each vehicle of the same corridor.
The network is centralised. It is given the observed channel gains, which cell serves each vehicle, and how many
vehicles each cell serves. It gets no labels and no solver's output: the model enters only through the loss.
"""

import argparse

import gymnasium as gym
import numpy as np
import torch
from torch_geometric.data import HeteroData
from torch_geometric.nn import MessagePassing

import v2i_gym
import v2i_train
from v2i_agents import differentiable

TASK, UPDATES, BATCH = "V2I/Corridor-v0", 1500, 16
WIDTH, ROUNDS = 24, 2

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seed", type=int, default=0, help="of the initial weights and the training traffic")
seed = parser.parse_args().seed
torch.set_num_threads(1)
torch.manual_seed(seed)

# Short episodes show more kinds of traffic.
envs = gym.make_vec(TASK, BATCH, episode_steps=2, optimum_in_info=False, per_vehicle_info=False)


def graph_of(observations, env):
    """One graph for a batch of observations, in which no edge joins two corridors."""
    seen = v2i_gym.decode_observation(env, observations)
    present = torch.tensor(seen.present)  # (corridors, cells, slots)
    cells = present.shape[1]
    corridor, serving_cell, _ = present.nonzero(as_tuple=True)
    gain_db = torch.tensor(seen.gain_db[seen.present], dtype=torch.float32)  # (vehicles, cells)
    serves = serving_cell[:, None] == torch.arange(cells)
    own_gain_db = gain_db[serves][:, None]

    graph = HeteroData(present=present)
    # The constants only bring the features to about ±1.
    graph["vehicle"].x = (own_gain_db + 90) / 15
    graph["cell"].x = present.sum(-1).log1p().reshape(-1, 1) - 2.5
    cell_node = cells * corridor[:, None] + torch.arange(cells)
    vehicle_node = torch.arange(len(corridor)).repeat_interleave(cells)
    edges = graph["cell", "reaches", "vehicle"]
    edges.edge_index = torch.stack([cell_node.flatten(), vehicle_node])
    edges.edge_attr = torch.stack([(gain_db - own_gain_db) / 15, serves.float()], -1).flatten(0, 1)
    return graph


class Layer(MessagePassing):
    """Updates one kind of node with the messages from the other kind."""

    def __init__(self, aggr):
        super().__init__(aggr=aggr)
        self.sender, self.edge = torch.nn.Linear(WIDTH, WIDTH), torch.nn.Linear(2, WIDTH)
        self.change = torch.nn.Sequential(
            torch.nn.Linear(2 * WIDTH, WIDTH), torch.nn.SiLU(), torch.nn.Linear(WIDTH, WIDTH)
        )

    def forward(self, senders, receivers, edge_index, edge_attr):
        size = len(senders), len(receivers)
        received = self.propagate(edge_index, x=(self.sender(senders), None), edge_attr=edge_attr, size=size)
        return receivers + self.change(torch.cat([receivers, received], -1))

    def message(self, x_j, edge_attr):
        return torch.relu(x_j + self.edge(edge_attr))


class Network(torch.nn.Module):
    """From a graph to its corridors' actions: a log weight for each vehicle, and ln u for each cell."""

    def __init__(self):
        super().__init__()
        self.vehicle_input, self.cell_input = torch.nn.Linear(1, WIDTH), torch.nn.Linear(1, WIDTH)
        self.to_vehicles = torch.nn.ModuleList(Layer("sum") for _ in range(ROUNDS + 1))
        self.to_cells = torch.nn.ModuleList(Layer("mean") for _ in range(ROUNDS))
        self.log_weight, self.log_power = torch.nn.Linear(WIDTH, 1), torch.nn.Linear(WIDTH, 1)

    def forward(self, graph):
        edges, present = graph["cell", "reaches", "vehicle"], graph.present
        vehicles, cells = self.vehicle_input(graph["vehicle"].x), self.cell_input(graph["cell"].x)
        vehicles = self.to_vehicles[0](cells, vehicles, edges.edge_index, edges.edge_attr)
        for to_cells, to_vehicles in zip(self.to_cells, self.to_vehicles[1:], strict=True):
            cells = to_cells(vehicles, cells, edges.edge_index.flip(0), edges.edge_attr)
            vehicles = to_vehicles(cells, vehicles, edges.edge_index, edges.edge_attr)

        log_weights = torch.zeros(present.shape).masked_scatter(present, self.log_weight(vehicles))
        log_power = self.log_power(cells).reshape(len(present), -1, 1)
        # u is the fraction of its budget that a cell spends. Past full power, ln u > 0, a cell has no gradient.
        # Subtracting the corridor's largest value keeps ln u ≤ 0, and leaves one cell at full power.
        log_power = log_power - log_power.amax(1, keepdim=True)
        return torch.cat([log_weights, log_power], -1).flatten(1)


network = Network()
optimizer = torch.optim.Adam(network.parameters())
schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 1e-2, total_steps=UPDATES, pct_start=0.1)

observations, _ = envs.reset(seed=seed * BATCH)  # Environment i gets this seed plus i.
for _ in range(UPDATES):
    actions = network(graph_of(observations, envs))
    cost = differentiable.cost(envs, observations, actions)
    # The logarithm gives light and heavy traffic the same weight. An empty corridor costs 0, and is left out.
    loss = cost[cost > 0].log().mean()
    optimizer.zero_grad()
    loss.backward()
    torch.nn.utils.clip_grad_norm_(network.parameters(), 0.5)
    optimizer.step()
    schedule.step()
    observations, *_ = envs.step(actions)


@torch.no_grad()
def act(observation, env):
    return network(graph_of(observation[np.newaxis], env))[0].numpy()


act.per_cell = False  # It takes the whole observation.
agents = {"gnn": act, **{name: name for name in ("oracle", "power-control", "load-proportional", "equal")}}
for row in v2i_train.benchmark(TASK, agents, episodes=20, seed=0)["agents"]:
    print(f"{row['agent']}: ratio to optimal {row['ratio_to_optimal']:.3f}, outage {row['outage_rate']:.1%}")
