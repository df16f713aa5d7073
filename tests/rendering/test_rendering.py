import copy
import os
import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image, ImageColor

import v2i_agents
from v2i_gym.errors import MissingExtraError
from v2i_gym.rendering import canvas
from v2i_gym.settings.presets import PRESETS
from v2i_gym.tasks.cell.render import scene_of
from v2i_train import animation
from v2i_train.cli import main

ROOT = Path(__file__).parents[2]


def stepped_env(env_id="V2I/Highway-v0", agent="equal", steps=3, seed=1, **settings):
    env = gym.make(env_id, render_mode="rgb_array", **settings)
    policy = v2i_agents.make(agent, env)
    observation, info = env.reset(seed=seed)
    for _ in range(steps):
        observation, _, _, _, info = env.step(policy.predict(observation)[0])
    return env, info


def rows_of(frame, x_px, colour, top_px, bottom_px):
    """The rows of one column of pixels that have a colour."""
    return top_px + np.flatnonzero((frame[top_px : bottom_px + 1, x_px] == ImageColor.getrgb(colour)).all(axis=1))


def parked(*positions_m):
    """Settings for vehicles that stand still."""
    rows = [(time_s, vehicle, at_m) for time_s in range(3) for vehicle, at_m in enumerate(positions_m)]
    trace = dict(zip(("time", "id", "position"), np.array(rows).T, strict=True))
    return {"trace": trace, "trace_start_m": 0}


@pytest.mark.parametrize("precoder", ["zf", "mf"])
def test_the_optimum_shown_is_the_one_that_the_environment_scores_against(cell_id, precoder):
    env, info = stepped_env(cell_id, "random", precoder=precoder)
    scene, frame = scene_of(env.unwrapped.task.params, info), env.render()
    assert scene.optimum.latency_s == pytest.approx(info["optimal_latency_s"], rel=1e-6)
    assert scene.optimum.power_w.sum() == pytest.approx(info["power_w"].sum())
    assert (frame.shape, frame.dtype) == ((496, 560, 3), np.uint8)


def test_the_words_are_those_of_the_papers_setting():
    env, info = stepped_env("V2I/Snapshot-v0")
    scene = scene_of(env.unwrapped.task.params, info | {"max_latency_s": 1.5e-4, "optimal_latency_s": 6e-5})
    assert scene.headline == "Largest latency 0.150 ms, 2.50 times the optimum's 0.0600 ms"
    speed_mps = 80 / 3.6 * np.exp(-0.05 / 0.15)
    assert scene.deadline_s == pytest.approx(0.05 * 0.4231 * 0.1499 / speed_mps, rel=1e-3)
    assert scene.details == "10 vehicles   |   deadline 0.199 ms   |   bandwidth 208 kHz"


def test_a_chosen_bandwidth_is_shown_against_the_papers():
    env, _ = stepped_env("V2I/TwinTimescale-v0", steps=0)
    info = env.step(np.append(np.zeros(30), np.log(2)))[-1]
    assert "(2.00 B*)" in scene_of(env.unwrapped.task.params, info).details


def test_vehicles_are_coloured_by_their_class():
    env, info = stepped_env("V2I/MixedQoS-v0")
    service = scene_of(env.unwrapped.task.params, info).service
    assert set(service) == {0, 1, 2}
    assert np.array([1e4, 1e5, 1e6])[service].tolist() == info["rate_bps"][info["present"]].tolist()


def test_values_can_be_read_back_from_the_pixels():
    env, info = stepped_env(**parked(5.0, 60.0, 110.0, 195.0))
    task, frame = env.unwrapped.task, env.render()
    drawn, optimum = task.renderer(), scene_of(task.params, info).optimum
    for axis, name in (drawn.power, "power_w"), (drawn.latency, "latency_s"):
        decades_per_px = (axis.high - axis.low) / (axis.bottom_px - axis.top_px)
        for slot in range(4):
            x_px = drawn.x_px(info["position_m"][slot])
            for colour, value in (canvas.AGENT, info[name][slot]), (canvas.INK, getattr(optimum, name)[slot]):
                y_px = rows_of(frame, x_px, colour, axis.top_px, axis.bottom_px).min()
                read = axis.high - (y_px - axis.top_px) * decades_per_px
                assert read == pytest.approx(np.log10(value), abs=2 * decades_per_px)


def test_late_vehicles_and_those_in_outage_stand_out():
    env, _ = stepped_env(**parked(5.0, 100.0, 195.0))
    info = env.step(np.array([-3.5, 0.7, -0.7]))[-1]
    task, frame = env.unwrapped.task, env.render()
    drawn, scene = task.renderer(), scene_of(task.params, info)
    assert info["latency_s"][1] < scene.deadline_s < info["latency_s"][2] < info["latency_s"][0] == np.inf
    feet = [tuple(frame[drawn.latency.bottom_px, drawn.x_px(at_m)]) for at_m in info["position_m"]]
    assert feet == [ImageColor.getrgb(colour) for colour in (canvas.OUTAGE, canvas.AGENT, canvas.LATE)]
    assert scene.headline.startswith("Outage for 1 of 3")


def test_no_optimum_is_drawn_where_no_power_allocation_is_feasible():
    env, _ = stepped_env("V2I/TwinTimescale-v0", steps=0, density_per_m=0.1, rate_bps=1e7)
    info = env.step(np.append(np.zeros(30), -2))[-1]
    scene = scene_of(env.unwrapped.task.params, info)
    assert scene.optimum is None
    assert "no power allocation is feasible" in scene.headline
    assert env.render().any()


@pytest.mark.parametrize("env_id", [name for name in PRESETS if name not in ("V2I/Handover-v0", "V2I/Scheduling-v0")])
def test_an_empty_road(env_id):
    env, info = stepped_env(env_id, "random", density_per_m=0)
    assert (info["present"].any(), env.render().shape) == (False, (496, 560, 3))


def test_a_corridors_powers_can_be_read_back_from_the_pixels():
    env, info = stepped_env("V2I/Corridor-v0", "load-proportional")
    drawn, frame, counts = env.unwrapped.task.renderer(), env.render(), info["present"].sum(axis=1)
    cell = counts.argmin()
    colours = frame[drawn.power_px(1) : drawn.power_px(0), drawn.base_stations_px[cell]]
    filled = (colours == colours[-1]).all(axis=1).argmax()
    assert 1 - filled / len(colours) == pytest.approx(counts[cell] / counts.max(), abs=0.03)


def test_a_queues_packets_and_its_drop_can_be_read_back_from_the_pixels():
    env, _ = stepped_env("V2I/Queues-v0", steps=30, arrival_rate_per_s=2000, **parked(5.0, 100.0))
    info = env.step(np.array([-10, 10]))[-1]
    drawn, frame = env.unwrapped.task.renderer(), env.render()
    column = [tuple(frame[drawn.age_px(age) - 4, drawn.column_px(0, 2)]) for age in (0, 9)]
    assert "_waiting" not in info
    assert column[0] == ImageColor.getrgb(canvas.AGENT)
    assert (column[1], info["dropped"][0]) == (ImageColor.getrgb(canvas.OUTAGE), 1)


def test_the_words_for_an_empty_road():
    env, info = stepped_env(density_per_m=0)
    assert scene_of(env.unwrapped.task.params, info).headline == "Empty road"


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_rendered_environment_can_be_copied(clone):
    env, _ = stepped_env()
    before = env.render()
    twin = clone(env)
    assert np.array_equal(twin.render(), before)
    assert twin.step(np.zeros(30))[1] == env.step(np.zeros(30))[1]
    assert np.array_equal(twin.render(), env.render())
    assert not np.array_equal(env.render(), before)


def test_the_vector_environment_draws_what_the_single_one_does():
    envs = gym.make_vec("V2I/MixedQoS-v0", 2, render_mode="rgb_array")
    envs.reset(seed=0)
    assert np.array_equal(envs.render()[1], stepped_env("V2I/MixedQoS-v0", steps=0, seed=1)[0].render())


def test_the_window_shows_the_frame_until_it_is_closed(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    pygame = pytest.importorskip("pygame")
    env, other = (gym.make("V2I/Highway-v0", render_mode="human") for _ in range(2))
    env.reset(seed=1)
    other.reset(seed=2)
    other.close()
    env.step(np.zeros(30))
    shown = pygame.surfarray.array3d(pygame.display.get_surface()).swapaxes(0, 1)
    assert np.array_equal(shown, stepped_env(steps=1)[0].render())
    assert env.render() is None

    pygame.event.post(pygame.event.Event(pygame.QUIT))
    for _ in range(2):
        env.step(np.zeros(30))
        assert not pygame.display.get_init()
    env.close()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_a_window_with_no_display_warns():
    pytest.importorskip("pygame")
    blind = {
        name: os.environ[name] for name in os.environ if not any(part in name for part in ("DISPLAY", "SDL", "XDG"))
    }
    code = "import gymnasium as gym; gym.make('v2i_gym:V2I/Highway-v0', render_mode='human').reset()"
    result = subprocess.run([sys.executable, "-c", code], env=blind, capture_output=True, text=True, check=True)
    assert "found no display" in result.stderr


def test_only_the_window_needs_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pygame", None)
    assert stepped_env()[0].render().any()
    with pytest.raises(MissingExtraError, match=r"\.\[render\]"):
        gym.make("V2I/Highway-v0", render_mode="human").reset()


@pytest.mark.slow
def test_the_video_example_holds_the_episode(tmp_path, monkeypatch):
    moviepy = pytest.importorskip("moviepy")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / "record_video.py"))
    with moviepy.VideoFileClip("videos/oracle-episode-0.mp4") as clip:
        assert (clip.fps, clip.n_frames) == (10, 31)
        error = clip.get_frame(2.0).astype(float) - stepped_env("V2I/MixedQoS-v0", "oracle", 20, 0)[0].render()
    assert np.abs(error).mean() < 2


@pytest.mark.slow
def test_the_gif_has_each_agent_on_the_same_traffic(tmp_path):
    out, names = tmp_path / "new" / "agents.gif", ["equal", "oracle", "inverse-gain", "dinkelbach"]
    arguments = ["--agents", ",".join(names), "--steps", "3", "--seed", "1", "--set", "precoder=mf", "--out", str(out)]
    assert CliRunner().invoke(main, ["render", *arguments]).exit_code == 0
    with Image.open(out) as gif:
        assert (gif.n_frames, gif.info["duration"]) == (3, 100)
        gif.seek(2)
        last = np.array(gif.convert("RGB"), int)
    width_px, height_px = canvas.SIZE_PX
    for index, name in enumerate(names):
        left_px = index % 2 * (width_px + animation.GAP_PX)
        top_px = index // 2 * (height_px + animation.TITLE_PX) + animation.TITLE_PX
        panel = last[top_px : top_px + height_px, left_px : left_px + width_px]
        # Only the edges of letters lose some shades.
        assert np.abs(panel - stepped_env(agent=name, precoder="mf", episode_steps=3)[0].render()).max() < 70


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--agents", "equal,oracel"], "did you mean 'oracle'"),
        (["--agents", ","], "at least one agent"),
        (["--env", "V2I/Highway"], "V2I/Highway-v0"),
        (["--set", "antenas=64"], "antennas"),
        (["--steps", "1000000000"], "GiB"),
        (["--out", "agents.mp4"], ".gif"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(main, ["render", "--out", "agents.gif", *arguments])
    assert (result.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert message in result.output


def test_the_readmes_picture_is_small():
    assert (ROOT / "docs" / "images" / "agents.gif").stat().st_size < 1e6
