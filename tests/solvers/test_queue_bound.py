"""The bound on lost packets, against a search over schedules."""

import gymnasium as gym
import numpy as np
import pytest

import v2i_gym  # noqa: F401
from v2i_gym.solvers import queues


def links_of(precoder, gain_db):
    return gym.make("V2I/Queues-v0", precoder=precoder).unwrapped.task.params.links(np.array(gain_db), len(gain_db))


def least_losses_by_search(arrived, links, packet_bits, deadline):
    """Of two vehicles, over every sequence of 21 power allocations. A state is the waiting bits and the losses."""
    first = np.linspace(0, 1, 21)
    sent = links.bits(np.column_stack([first, 1 - first]))
    waiting, lost = np.zeros((1, 2, deadline)), np.zeros(1)
    for new in arrived:
        waiting[..., -1] = new * packet_bits
        unsent = np.maximum(waiting.cumsum(axis=2)[:, None] - sent[..., None], 0).reshape(-1, 2, deadline)
        lost = lost.repeat(len(sent)) + (unsent[..., 0] > 0).sum(axis=1)
        waiting = np.diff(unsent, axis=2, append=unsent[..., -1:])
        # All states have had the same packets, so one with no more losses and no longer queues is as good as another.
        states, index = np.unique(np.column_stack([lost, waiting.sum(axis=2)]), axis=0, return_index=True)
        kept = []
        for row, state in enumerate(states):
            if not (states[kept] <= state).all(axis=1).any():
                kept.append(row)
        waiting, lost = waiting[index[kept]], lost[index[kept]]
    return lost.min()


@pytest.mark.slow
@pytest.mark.parametrize("precoder", ["zf", "mf"])
@pytest.mark.parametrize("window", [200, 4])
def test_the_bound_is_never_above_the_best_schedule(precoder, window, monkeypatch):
    monkeypatch.setattr(queues, "WINDOW_SLOTS", window)
    monkeypatch.setattr(queues, "WINDOW_DEADLINES", 2)
    rng, found = np.random.default_rng(0), []
    for _ in range(30):
        links, deadline = links_of(precoder, rng.uniform(-107, -85, 2)), int(rng.integers(1, 4))
        packet_bits, arrived = links.bits(1.0).min() * deadline * rng.uniform(0.4, 1.1), rng.random((8, 2)) < 0.6
        found.append(
            [solve(arrived, links, packet_bits, deadline) for solve in (queues.least_losses, least_losses_by_search)]
        )
    bound, best = np.array(found).T
    assert np.all(bound <= best)
    assert bound.sum() > (0.7 if window == 200 else 0.4) * best.sum() > 0


@pytest.mark.parametrize("precoder", ["zf", "mf"])
def test_the_lines_lie_above_the_curve_and_close_to_it(precoder):
    links = links_of(precoder, [-135, -120, -106, -90, -79, -40])
    pieces, share = queues.pieces_above(links), np.r_[np.geomspace(1e-12, 1, 3001), np.linspace(0, 1, 3001)]
    for vehicle, (shares, bits) in enumerate(zip(pieces.share, pieces.bits, strict=True)):
        above = np.interp(share, np.r_[0, shares.cumsum()], np.r_[0, bits.cumsum()])
        assert np.all(above >= links[vehicle].bits(share) - 1e-9)
        assert above[-1] == pytest.approx(links[vehicle].bits(1.0), abs=1e-6)


def test_packets_that_cannot_be_completed_are_all_lost():
    links, arrived = links_of("zf", [-105, -80]), np.ones((9, 2), bool)
    just_too_long = 2.01 * links.bits(1.0)[0]
    assert queues.least_losses(arrived & [True, False], links, just_too_long, 2) == 8  # The last outlives the episode.
