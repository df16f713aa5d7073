"""Draw the manual's pictures into docs/images: the model, the tutorials', some frames, and the handover policy."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pages
from matplotlib.axes import Axes
from matplotlib.patches import Polygon, Rectangle
from PIL import Image
from task_pages import PICTURED

import v2i_agents
from v2i_agents import built_in
from v2i_agents.agent import Player
from v2i_agents.heuristics.handover import A3, TunedA3
from v2i_gym.settings.presets import PRESETS, name_of
from v2i_gym.tasks.handover.metrics import optimal_policy
from v2i_train.figures import style

IMAGES = pages.ROOT / "docs" / "images"
INK, BLUE, ORANGE, GREY = *style.COLOURS[:3], style.COLOURS[-1]


def infos(env: gym.Env, agent: str, seed: int, steps: int) -> list[dict]:
    act, (observation, _), steps_info = Player(v2i_agents.make(agent, env)), env.reset(seed=seed), []
    for _ in range(steps):
        observation, *_, info = env.step(act(observation))
        steps_info.append(info)
    return steps_info


def road(axes: Axes, info: dict) -> None:
    """One step of the oracle. A beam is as wide as its power."""
    position_m, share = info["position_m"][info["present"]], info["power_w"][info["present"]] / info["power_w"].sum()
    axes.add_patch(Rectangle((0, -3), 200, 6, color="#e4e4e4"))
    for at_m, half_m in zip(position_m, 14 * share + 0.2, strict=True):
        axes.add_patch(
            Polygon([(100, 20), (at_m - half_m, 1.5), (at_m + half_m, 1.5)], color=ORANGE, alpha=0.6, linewidth=0)
        )
        axes.add_patch(Rectangle((at_m - 2, -1.3), 4, 2.6, color=INK))
    axes.plot(100, 21, marker="s", markersize=9, color=BLUE)
    axes.text(104, 22, "Base station, $M$ antennas", va="center")
    axes.text(2, 17, "A far vehicle needs\nmore of the power", va="center", color=ORANGE)
    axes.annotate("", (0, -5.5), (200, -5.5), arrowprops={"arrowstyle": "<->", "color": GREY})
    axes.text(100, -7, "The road, $d_R$ = 200 m, with $K$ vehicles", ha="center", va="top")
    axes.set(xlim=(-2, 202), ylim=(-11, 25))
    axes.axis("off")


def model() -> None:
    steps_info = infos(gym.make("V2I/Highway-v0", density_per_m=0.04), "oracle", 8, 50)
    edges_s = np.arange(51) / 10
    with style.canvas(7.0, 4.4) as figure:
        above, slow, quick = figure.subplots(3, height_ratios=(1.5, 1, 1))
        road(above, steps_info[0])
        slow.stairs(
            [info["bandwidth_hz"] / 1e3 for info in steps_info], edges_s, baseline=None, color=BLUE, linewidth=2
        )
        slow.set(ylabel="$B^*$ (kHz)", xlim=(0, 5), xticklabels=[])
        slow.set_title("Stage 1, once a second: the bandwidth, from the density", loc="left")
        shares = np.array([info["power_w"] / info["power_w"].sum() for info in steps_info])
        for vehicle, top in enumerate(shares.cumsum(axis=1).T):
            quick.bar(
                edges_s[:-1],
                shares[:, vehicle],
                0.1,
                top - shares[:, vehicle],
                align="edge",
                color=(ORANGE, "#f6cf9a")[vehicle % 2],
                edgecolor="white",
                linewidth=0.3,
            )
        quick.set(xlabel="Time (s)", ylabel="Shares", xlim=(0, 5), ylim=(0, 1))
        quick.set_title(
            "Stage 2, ten times a second: the power allocation, from the positions (a block for each vehicle)",
            loc="left",
        )
        figure.savefig(IMAGES / "model.png", dpi=130)


def frames() -> None:
    """A frame for each task's page."""
    for env_id in PRESETS:
        name, seed = name_of(env_id), 5 if "Handover" in env_id else 3
        env = gym.make(env_id, render_mode="rgb_array", **({"density_per_m": 0.13} if name == "Queues" else {}))
        agent, steps = PICTURED.get(name, "equal"), 170 if name == "Handover" else 1
        if name in ("Queues", "Scheduling", "JointScheduling"):  # Show a step that drops a packet.
            steps = next(step for step, info in enumerate(infos(env, agent, seed, 200), 1) if info["cost"])
        infos(env, agent, seed, steps)
        Image.fromarray(env.render()).save(IMAGES / "tasks" / f"{name.lower()}.png")


def handover() -> None:
    """The lead at which the oracle hands over, where the cells' mean shadowing is 0."""
    env = gym.make("V2I/Handover-v0")
    params, lead_db = env.unwrapped.task.params, np.linspace(-10, 25, 1401)
    optimum, steps = optimal_policy(params), range(params.episode_steps)

    def threshold_db(step: int, serving: int) -> float:
        """The least estimated lead of the other cell at which handing over is best."""
        difference_db = lead_db * (1 if serving else -1) - np.subtract(*params.mean_db[step])
        belief = np.column_stack([0 * lead_db, difference_db])
        regrets = optimum.regrets(belief, np.full(len(belief), step), np.full(len(belief), serving))
        hands_over = regrets[:, serving] > 0
        # Beliefs further than four deviations from the mean channel practically never occur.
        likely = abs(difference_db[hands_over.argmax()]) < 4 * params.config.shadowing_db
        return lead_db[hands_over.argmax()] if hands_over.any() and likely else np.nan

    with style.canvas(7.0, 3.2) as figure:
        axes = figure.subplots()
        for serving, colour, label in (0, BLUE, "forwards, from cell 0 to 1"), (1, ORANGE, "back, from cell 1 to 0"):
            thresholds_db = [threshold_db(step, serving) for step in steps]
            axes.plot(params.position_m[:-1], thresholds_db, color=colour, label=f"Oracle, {label}")
        for heuristic, name, dashes in (TunedA3, "a3-tuned", "--"), (A3, "a3, after its time to trigger", ":"):
            hysteresis_db = built_in.default_options(heuristic)["hysteresis_db"]
            axes.axhline(hysteresis_db, color=INK, linestyle=dashes, linewidth=1, label=name)
        axes.set(xlabel="Position (m); the base stations are at 250 and 750 m", ylabel="Lead of the other cell (dB)")
        axes.set(xlim=(250, 750))
        figure.legend(loc="outside upper center", ncols=2)
        figure.savefig(IMAGES / "handover_policy.png", dpi=130)


def python_of(page: str) -> str:
    """A page's Python blocks, as one script."""
    text = (pages.ROOT / page).read_text("utf-8")
    return "\n".join(re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE))


def run_for_pictures(script: str, pictures: dict[str, str]) -> None:
    """Run a script in a new folder, and copy the files that it writes to these names in docs/images."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-c", script], cwd=folder, check=True)
        for written, name in pictures.items():
            shutil.copy(Path(folder, written), IMAGES / name)


def power_tutorial() -> None:
    pictures = {"step.png": "tutorial_step.png", "results/antennas/vary_antennas.png": "tutorial_antennas.png"}
    run_for_pictures(python_of("docs/tutorial.md"), pictures)


def scheduling_tutorial() -> None:
    """It takes about twenty minutes, since the pictures have more episodes than the page's first run."""
    script = re.sub(r"EPISODES = \d+", "EPISODES = 100", python_of("docs/tutorial-scheduling.md"))
    pictures = {
        "results/density/vary_density_per_m.png": "tutorial_density.png",
        "results/speed/vary_free_flow_speed_kmh.png": "tutorial_speed.png",
    }
    run_for_pictures(script, pictures)


if __name__ == "__main__":
    model()
    frames()
    handover()
    power_tutorial()
    scheduling_tutorial()
