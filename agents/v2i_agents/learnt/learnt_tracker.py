"""The agent `learnt-tracker`: a small network that corrects the log power weights of the heuristic `tracker`.

The network is given the tracker's estimates, their uncertainty, and the probability that neighbours have swapped slots.
`scripts/train_learnt_tracker.py` trains it by gradient descent, with the true positions in the loss. When it plays,
it sees only observations.
"""

from pathlib import Path
from typing import Any

import numpy as np
import safetensors.torch
import torch

from v2i_agents.heuristics.cell import DecodedBatch, Tracker
from v2i_agents.heuristics.tracking import GAUSS_HERMITE, SWAP_REACH, Tracks
from v2i_agents.learnt.model_informed.actor import slot_features
from v2i_agents.learnt.model_informed.cell import CellNetwork
from v2i_agents.learnt.networks import one_thread
from v2i_agents.learnt.recipes import LEARNT_TRACKER
from v2i_gym import files
from v2i_gym.arrays import Array
from v2i_gym.tasks.cell.task import CellTask

VERSION = 2  # Of the weights' file, in its metadata. Version 1 has the layer names of `migrate.py`.
NEIGHBOURS, WIDTH = 2 * SWAP_REACH + 1, 64


def new_network() -> CellNetwork:
    return CellNetwork(3 * NEIGHBOURS + 2, WIDTH, context=True)


def save(network: CellNetwork, path: Path) -> None:
    files.write(path, safetensors.torch.save(network.state_dict(), metadata={"version": str(VERSION)}))


def features(tracker: Tracker, batch: DecodedBatch, tracks: Tracks) -> Array:
    """(N, slots, 1 + inputs): for each slot, what power the vehicles of the nearby tracks would need.

    A need is the log of an inverse effective gain, relative to the one that the tracker plans for.
    """
    roads, candidates = batch.roads, tracker.candidates(tracks)
    planned = batch.inverse_gain(tracker.cautious_gain_db(batch, candidates))
    need = np.log(batch.inverse_gain(batch.gain_at_db(candidates.position_m)) / planned)
    by_neighbour = NEIGHBOURS, len(GAUSS_HERMITE), len(planned)
    behind, middle, ahead = need.reshape(by_neighbour).transpose(1, 0, 2)
    probability = candidates.probability.reshape(by_neighbour).sum(axis=1)
    # This is 1 for a certain candidate, and falls to 0 at a probability of e⁻¹⁰, so that far tracks do not count.
    relevance = np.maximum(1 + np.log(probability + 1e-300) / 10, 0)
    planned_share = planned / roads.broadcast(roads.reduce(np.add, planned))
    columns = [*relevance, *(3 * relevance * middle), *(3 * relevance * (ahead - behind))]
    return slot_features(roads, [*columns, np.log(planned_share) / 2 + 1.5, np.log(roads.broadcast(roads.count) / 12)])


class LearntTracker:
    """A policy whose state is that of its tracker."""

    def __init__(self, task: CellTask) -> None:
        self._task, self._tracker = task, Tracker(task)
        with torch.device("meta"):  # The layers then draw nothing from the user's random generator.
            self._network = new_network()
        self._network.load_state_dict(safetensors.torch.load(LEARNT_TRACKER.read_bytes()), assign=True)

    def __call__(self, observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, Any]:
        action, tracks = self._tracker(observations, state, episode_start)
        if tracks is None:
            return action, None
        inputs = features(self._tracker, DecodedBatch(self._task, observations), tracks)
        with one_thread(), torch.inference_mode():
            correction = self._network(torch.from_numpy(inputs))[:, 1:].numpy()
        weights, bound = action[:, : self._task.params.slots], self._task.weights.weight_bound
        np.clip(weights + correction, -bound, bound, out=weights)
        return action, tracks
