"""A GIF of agents side by side on the same traffic."""

import itertools
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageColor, ImageDraw

import v2i_agents
from v2i_agents import built_in
from v2i_agents.agent import Player
from v2i_gym.arrays import Array
from v2i_gym.envs.single import V2IEnv
from v2i_gym.errors import InputError
from v2i_gym.files import check_output, replacing
from v2i_gym.memory import check_memory
from v2i_gym.rendering.canvas import COLOURS, INK, MUTED, OUTAGE, PAPER, SIZE_PX, font
from v2i_gym.rendering.viewer import FRAMES_PER_S
from v2i_gym.settings.presets import settings_of
from v2i_gym.tasks.lookup import task_named
from v2i_train.evaluation.agent_groups import run_of
from v2i_train.evaluation.presentation import with_remarks
from v2i_train.progress import track
from v2i_train.rollout import seeds

TITLE_PX, GAP_PX = 30, 8
MAX_COLUMNS = 3


def _frames(env: V2IEnv, act: Player, seed: int) -> Iterator[Array]:
    """Run one episode, and yield the rendered frame after each step."""
    observation, _ = env.reset(seed=seed)
    terminated = truncated = False
    while not (terminated or truncated):
        observation, _, terminated, truncated, _ = env.step(act(observation))
        yield env.render()


def _sheet(names: Sequence[str]) -> tuple[Image.Image, list[tuple[int, int]]]:
    """Return a blank image with the agents' titles, and the top left corner of each agent's panel."""
    rows = -(-len(names) // MAX_COLUMNS)
    columns = -(-len(names) // rows)
    width_px, height_px = SIZE_PX[0] + GAP_PX, SIZE_PX[1] + TITLE_PX
    sheet = Image.new("RGB", (columns * width_px - GAP_PX, rows * height_px), PAPER)
    draw, corners = ImageDraw.Draw(sheet), []
    for index, name in enumerate(names):
        x_px, y_px = index % columns * width_px, index // columns * height_px
        draw.rectangle((x_px, y_px, x_px + SIZE_PX[0] - 1, y_px + TITLE_PX - 1), INK)
        title = name if len(name) <= 48 else f"...{name[-45:]}"
        draw.text((x_px + 12, y_px + TITLE_PX // 2), title, PAPER, font(18), "lm")
        corners.append((x_px, y_px + TITLE_PX))
    return sheet, corners


def _palette() -> Image.Image:
    """Return the renderer's colours, plus blends for anti-aliased text. A shared palette keeps the GIF small."""
    colours = [np.array(ImageColor.getrgb(colour)) for colour in COLOURS]
    for text in INK, MUTED, OUTAGE:
        colours += list(np.linspace(ImageColor.getrgb(text), ImageColor.getrgb(PAPER), 6)[1:-1])
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.array(colours, np.uint8).tobytes())
    return palette


def write_gif(
    out: Path,
    env_id: str,
    settings: dict[str, Any],
    names: Sequence[str] | None,
    seed: int,
    most_steps: int | None = None,
) -> int:
    """Write a GIF of each agent on the episode of `reset(seed=seed)`, and return the number of steps."""
    if out.suffix.lower() != ".gif":
        raise InputError(f"--out {out}: the name must end in .gif")
    task = task_named(env_id, settings)
    if most_steps and not task.TERMINATES:  # An episode with a true end cannot be set to a length, only cut short.
        settings = settings | {"episode_steps": most_steps}
    if names is None:
        names = built_in.baselines(task)[::-1]
    if not names:
        raise InputError("--agents: name at least one agent")
    envs = [V2IEnv(**settings_of(env_id, settings | {"render_mode": "rgb_array"})) for _ in names]
    agents = [
        v2i_agents.make(name, env, seed=seeds(seed, "agent", 1)[0]) for name, env in zip(names, envs, strict=True)
    ]
    runs = [run_of(name, task) for name in names]
    titles = [with_remarks(name, [run.config.policy] if run else []) for name, run in zip(names, runs, strict=True)]
    (sheet, corners), palette = _sheet(titles), _palette()
    steps = min(envs[0].task.params.episode_steps, most_steps or sys.maxsize)
    # Pillow keeps a second copy of every frame while it writes.
    check_memory(f"a GIF of {steps} steps", 2 * steps * sheet.width * sheet.height)
    check_output(out.parent, out.name)

    images = []
    episodes = [_frames(env, Player(agent), seed) for env, agent in zip(envs, agents, strict=True)]
    for frames in track(itertools.islice(zip(*episodes, strict=True), steps), "drawing", steps):
        for frame, corner in zip(frames, corners, strict=True):
            sheet.paste(Image.fromarray(frame), corner)
        images.append(sheet.quantize(palette=palette, dither=Image.Dither.NONE))
    with replacing(out) as partial:
        images[0].save(partial, save_all=True, append_images=images[1:], duration=1000 // FRAMES_PER_S, loop=0)
    return steps
