"""The search for a served set, against brute force and a plain beam search, and JointScheduling's heuristics."""

import itertools

import gymnasium as gym
import numpy as np
import pytest

import v2i_agents
import v2i_gym
from v2i_agents.heuristics import set_search
from v2i_agents.heuristics.joint_scheduling import HEURISTICS, roads_of
from v2i_agents.heuristics.set_search import LatestRoads, allocations_to_try
from v2i_gym.radio.power_levels import PowerLevels

ENV = "V2I/JointScheduling-v0"
VEHICLES, LAYERS = 6, 4
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def env():
    return gym.make(ENV, max_vehicles=VEHICLES, density_per_m=0.01)


def observe(env, position_m):
    return env.reset(seed=0, options={"position_m": position_m})[0]


def roads_for(env, observations):
    task = env.unwrapped.task
    return roads_of(LatestRoads(), task, task.observations.decode(np.array(observations)))


def random_road(env, seed):
    """An observation, and weights of which about one is 0."""
    rng = np.random.default_rng(seed)
    observation = observe(env, rng.uniform(0, 200, VEHICLES))
    return observation, rng.uniform(0.1, 1, VEHICLES) * (rng.random(VEHICLES) < 0.85)


def success_of(env, observation, actions, draws=set_search.DRAWS):
    """Through the public function. An estimate depends on the vehicles' order, so the rows go by path gain."""
    order = np.argsort(v2i_gym.decode_observation(env, observation).gain_db)
    by_gain = observation.reshape(VEHICLES, -1)[order].ravel()
    errors = v2i_gym.error_probabilities(env, by_gain, np.asarray(actions)[..., order], draws=draws)
    return 1 - errors[..., order.argsort()]


def worth_of_every_set(env, observation, weights, pair_weights=None):
    """By brute force over all levels. A choice with a hopeless packet beside others is worth nothing."""
    actions = np.array(list(itertools.product(range(3), repeat=VEHICLES)))
    sizes = np.count_nonzero(actions, axis=1)
    actions = actions[(sizes >= 1) & (sizes <= LAYERS) & ~actions[:, weights == 0].any(axis=1)]
    worths = {}
    for action, success in zip(actions, success_of(env, observation, actions), strict=True):
        served = np.flatnonzero(action)
        worth = success @ weights + (0 if pair_weights is None else success @ pair_weights @ success / 2)
        if len(served) == 1 or success[served].min() >= set_search.LEAST_SUCCESS:
            worths[frozenset(served)] = max(worth, worths.get(frozenset(served), 0))
    return worths


def plain_beam_search(worths, width):
    """The worths of all the sets that it meets, the best first."""
    beam, best, met = [frozenset()], 0, []
    while True:
        grown = {parent | {new} for parent in beam for new in range(VEHICLES) if new not in parent}
        beam = sorted(grown & worths.keys(), key=worths.get, reverse=True)
        met += [worths[served] for served in beam]
        if not beam or worths[beam[0]] <= best:
            return sorted(met, reverse=True)
        beam, best = beam[:width], worths[beam[0]]


@pytest.mark.parametrize("seed", range(6))
def test_it_meets_the_choices_of_a_plain_search(env, seed):
    observation, weights = random_road(env, seed)
    worths = worth_of_every_set(env, observation, weights)
    for width in 1, 2, 3:
        levels, success = roads_for(env, [observation]).best_choices(weights[None], LAYERS, width, count=5)
        assert success[0] @ weights == pytest.approx(plain_beam_search(worths, width)[:5], abs=1e-5)
        assert success[0] == pytest.approx(success_of(env, observation, levels[0]))


@pytest.mark.parametrize("seed", range(6))
def test_a_wide_beam_finds_the_best_of_all_choices(env, seed):
    observation, weights = random_road(env, seed)
    levels, success = roads_for(env, [observation]).best_choices(weights[None], LAYERS, width=20)
    best = max(worth_of_every_set(env, observation, weights).values())
    assert success[0, 0] @ weights == pytest.approx(best, abs=1e-5)
    assert success_of(env, observation, levels[0, 0], draws=8192) @ weights == pytest.approx(best, abs=0.06)


@pytest.mark.parametrize("seed", range(3))
def test_pairs_add_to_the_worth(env, seed):
    observation, weights = random_road(env, seed)
    one_way = np.triu(np.random.default_rng(seed).uniform(-0.3, 0.3, (VEHICLES, VEHICLES)), 1)
    pairs = one_way + one_way.T
    success = roads_for(env, [observation]).best_choices(weights[None], LAYERS, pair_weights=pairs[None]).success[0, 0]
    expected = plain_beam_search(worth_of_every_set(env, observation, weights, pairs), width=1)[0]
    assert success @ weights + success @ pairs @ success / 2 == pytest.approx(expected, abs=1e-5)


def test_the_errors_alone_and_in_pairs(env):
    observation = observe(env, [3, 20, 45, 104, 150, 190])
    roads = roads_for(env, [observation, observe(env, [50])])
    alone = success_of(env, observation, np.eye(VEHICLES, dtype=int)).diagonal()
    assert roads.errors_alone[0] == pytest.approx(1 - alone)
    for pair in map(list, itertools.combinations(range(VEHICLES), 2)):
        actions = np.zeros((3, VEHICLES), int)
        actions[:, pair] = [[1, 2], [2, 1], [2, 2]]
        options = 1 - success_of(env, observation, actions)[:, pair]
        found = roads.pair_errors[0, pair, pair[::-1]]
        assert found.tolist() in options.tolist()
        assert found.sum() == options.sum(axis=1).min()
    assert not roads.pair_errors[1].any()


@pytest.mark.parametrize("kept_bytes", [0, 200, set_search.MOST_KEPT_BYTES])
def test_a_batch_chooses_as_its_roads_do_alone_however_often_keys_share_a_place(env, monkeypatch, kept_bytes):
    cases = [random_road(env, seed) for seed in (0, 1, 1, 2)]
    cases += [(observe(env, []), np.zeros(VEHICLES)), (observe(env, [30]), np.eye(VEHICLES)[0])]
    alone = [roads_for(env, [seen]).best_choices(weights[None], LAYERS, 2, 3) for seen, weights in cases]
    monkeypatch.setattr(set_search, "MOST_KEPT_BYTES", kept_bytes)
    observations, weights = zip(*cases, strict=True)
    roads = roads_for(env, observations)
    for _ in range(2):
        together = roads.best_choices(np.array(weights), LAYERS, 2, 3)
        assert np.array_equal(together.levels, np.concatenate([one.levels for one in alone]))
        assert np.array_equal(together.success, np.concatenate([one.success for one in alone]))


def test_vehicles_of_one_path_gain_keep_their_own_errors_in_any_slots(env):
    rows = observe(env, [5, 30, 195]).reshape(VEHICLES, -1)
    swapped = [2, 1, 0, 3, 4, 5]
    roads = roads_for(env, [rows.ravel(), rows[swapped].ravel()])
    first, second = roads.best_choices(np.array([[1, 1, 1, 0, 0, 0]] * 2), LAYERS, 3, 7).success
    assert roads.noise[0, 0] == roads.noise[0, 2]
    assert np.array_equal(first, second[:, swapped])


def test_vehicles_in_one_place_are_different_choices(env):
    roads = roads_for(env, [observe(env, [60, 60])])
    levels = roads.best_choices(np.array([[0.5, 1, 0, 0, 0, 0]]), layers=1, count=3).levels
    assert levels[0, :, :2].tolist() == [[0, 2], [2, 0], [0, 0]]


def test_an_estimate_is_made_once_while_the_vehicles_stand(env, monkeypatch):
    agent = v2i_agents.make("contention-aware", env)
    observation = observe(env, [20, 70, 160])
    action = agent.predict(observation)[0]
    monkeypatch.delattr(set_search, "success_probabilities")
    assert np.array_equal(agent.predict(observation)[0], action)
    with pytest.raises(NameError):
        agent.predict(observe(env, [21, 70, 160]))


@pytest.mark.parametrize(("count", "size"), [(2, 9), (8, 4), (8, 16)])
def test_of_too_many_allocations_some_are_tried_that_favour_the_weak(count, size):
    levels, _ = allocations_to_try(PowerLevels(count, 3), size)
    assert len(levels) <= set_search.MOST_ALLOCATIONS
    assert [count] * size in levels.tolist()
    assert [count] + [1] * (size - 1) in levels.tolist()
    assert np.all(np.diff(levels) <= 0)


EDGES = {
    "an empty road": ({}, []),
    "one vehicle": ({}, [40]),
    "one place": ({}, [80] * 5),
    "one level": ({"power_levels": 1}, [20, 60, 100, 140, 180]),
    "one layer": ({"max_layers": 1}, [20, 60, 100, 140, 180]),
    "more layers than antennas": ({"antennas": 2, "max_layers": 8, "packet_bits": 16}, np.linspace(60, 140, 9)),
    "one place, a spread of 0, no line of sight": ({"angular_spread_deg": 0, "k_factor_db": None}, [80, 80, 120]),
    "a far deadline": ({"period_s": 0.1, "deadline_s": 0.1, "episode_steps": 201}, [20, 100]),
    "8 levels and 16 layers": ({"power_levels": 8, "max_layers": 16, "packet_bits": 16}, np.linspace(60, 140, 17)),
    "128 slots": ({"max_vehicles": 128}, np.linspace(0, 200, 128)),
}


@pytest.mark.parametrize("name", HEURISTICS)
@pytest.mark.parametrize(("settings", "position_m"), EDGES.values(), ids=EDGES)
def test_at_the_edges_a_heuristic_serves_some_of_those_who_wait(name, settings, position_m):
    env = gym.make(ENV, **settings)
    agent = v2i_agents.make(name, env)
    observation = observe(env, position_m)
    for _ in range(2):
        waiting = v2i_gym.decode_observation(env, observation).waiting
        action = agent.predict(observation)[0]
        assert action in env.action_space
        assert action.any() == waiting.any()
        observation, *_, info = env.step(action)
        assert np.array_equal(info["served"], action > 0)
        assert np.isfinite(info["sinr"]).all()
