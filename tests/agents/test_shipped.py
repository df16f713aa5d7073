import json
import shutil

import gymnasium as gym
import pytest

import v2i_agents
from v2i_agents.learnt.recipes import SHIPPED
from v2i_gym import InputError
from v2i_train import benchmark

pytestmark = pytest.mark.filterwarnings("error:the weights")


@pytest.mark.slow
@pytest.mark.parametrize("physics", [{}, {"precoder": "mf", "antennas": 128}], ids=["default", "mf"])
@pytest.mark.parametrize(
    ("name", "most"),
    [("Snapshot", 1.002), ("Highway", 1.002), ("Packets", 1.002), ("MixedQoS", 1.03), ("TwinTimescale", 1.03)],
)
def test_the_shipped_weights_are_near_optimal(name, most, physics):
    (row,) = benchmark(f"V2I/{name}-v0", ["ppo"], episodes=20, seed=77, settings=physics)["agents"]
    assert 1 < row["ratio_to_optimal"] < most
    assert row["outage_rate"] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"antennas": 64, "road_length_m": 400, "power_dbm_per_hz": 10},
        {"csi_accuracy": 1, "path_loss_exponent": 3, "bs_distance_m": 10, "rate_bps": 1e6},
        {"shadowing_db": 8, "precoder": "mf", "antennas": 512, "error_probability": 1e-9},
    ],
)
@pytest.mark.filterwarnings("ignore:on some steps")
def test_they_hold_at_the_edges_of_their_ranges(settings):
    (row,) = benchmark("V2I/Highway-v0", ["ppo"], episodes=10, seed=77, settings=settings)["agents"]
    assert row["ratio_to_optimal"] < 1.03


@pytest.mark.slow
@pytest.mark.parametrize("physics", [{}, {"precoder": "mf", "antennas": 128}], ids=["default", "mf"])
def test_on_stale_reports_they_beat_dead_reckoning(physics):
    agents = ["ppo", "dead-reckoning"]
    (pair,) = benchmark("V2I/StaleReports-v0", agents, episodes=30, seed=77, settings=physics)["differences"]
    assert pair["agent"] == "ppo"
    assert pair["interval"][1] < 0


def test_they_carry_over_to_recorded_traffic(outside):
    settings = {"trace": outside("traces/ngsim_i80.txt"), "trace_start_m": 100}
    assert benchmark("V2I/Highway-v0", ["ppo"], episodes=5, settings=settings)["agents"][0]["ratio_to_optimal"] < 1.005


@pytest.mark.slow
def test_on_handover_they_beat_tuned_a3():
    rows = benchmark("V2I/Handover-v0", ["dqn", "ppo", "a3-tuned"], episodes=200, seed=77)["agents"]
    ratio = {row["agent"]: row["ratio_to_optimal"] for row in rows}
    assert 1 < ratio["dqn"] < 1.03
    assert 1 < ratio["ppo"] < 1.06 < ratio["a3-tuned"]


def test_the_handover_weights_fit_only_two_cells_and_warn_of_other_physics():
    with pytest.raises(InputError, match="choose among 2 cells, and it has 4"):
        v2i_agents.make("dqn", gym.make("V2I/Handover-v0", cells=4))
    with pytest.warns(UserWarning, match="other values of precoder;"):
        v2i_agents.make("ppo", gym.make("V2I/Handover-v0", precoder="mf"))


def test_they_are_small():
    assert 1e4 < sum(path.stat().st_size for path in SHIPPED.rglob("*") if path.is_file()) < 8e6


def test_weights_that_do_not_fit_are_refused_and_other_physics_is_warned_of():
    for folder, name in (("highway", "TwinTimescale"), ("twintimescale", "Highway")):
        with pytest.raises(InputError, match=r"do not fit this task.*bandwidth"):
            v2i_agents.make(SHIPPED / folder, gym.make(f"V2I/{name}-v0"))
    with pytest.warns(UserWarning, match="other values of antennas;"):
        v2i_agents.make("ppo", gym.make("V2I/Highway-v0", precoder="mf", antennas=32))


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("policy.json", lambda raw: raw[:50], "damaged"),
        ("policy.json", lambda raw: b"[1]", "damaged"),
        ("policy.json", lambda raw: json.dumps(json.loads(raw) | {"version": 5}).encode(), "format version 5"),
        ("policy.json", lambda raw: json.dumps(json.loads(raw) | {"sizes": [8]}).encode(), "damaged"),
        ("policy.safetensors", lambda raw: raw[:-9], "damaged"),
    ],
)
def test_damaged_files_are_named(tmp_path, name, damage, message):
    folder = shutil.copytree(SHIPPED / "highway", tmp_path / "run")
    (folder / name).write_bytes(damage((folder / name).read_bytes()))
    with pytest.raises(InputError, match=message):
        v2i_agents.make(folder, gym.make("V2I/Highway-v0"))


@pytest.mark.slow
@pytest.mark.parametrize("cells", [4, 8])
def test_on_a_corridor_of_any_length_they_beat_the_best_heuristic(cells):
    settings = {"cells": cells, "episode_steps": 15}
    rows = benchmark(
        "V2I/Corridor-v0", ["load-proportional", "ppo-local", "ppo"], episodes=60, seed=77, settings=settings
    )["agents"]
    assert [row["agent"] for row in rows] == ["ppo", "ppo-local", "load-proportional"]
    assert rows[0]["ratio_to_optimal"] < 1.035


@pytest.mark.parametrize("precoder", ["zf", "mf"])
def test_on_a_corridor_they_beat_what_each_cell_would_do_alone(precoder):
    settings, agents = {"precoder": precoder, "episode_steps": 5}, ["ppo", "ppo-local", "uncoordinated"]
    rows = benchmark("V2I/Corridor-v0", agents, episodes=30, seed=77, settings=settings)["agents"]
    assert [row["agent"] for row in rows] == agents
    assert rows[0]["ratio_to_optimal"] < 1.03


@pytest.mark.slow
@pytest.mark.parametrize("precoder", ["zf", "mf"])
def test_on_the_queues_they_lose_under_half_of_what_mlwdf_does(precoder):
    settings = {"precoder": precoder, "density_per_m": 0.11}
    rows = benchmark("V2I/Queues-v0", ["ppo", "mlwdf"], episodes=6, seed=77, settings=settings)["agents"]
    lost = {row["agent"]: row["lost_packets"] for row in rows}
    assert lost["ppo"] < lost["mlwdf"] / 2
