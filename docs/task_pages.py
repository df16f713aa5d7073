"""Write a page for each task into docs/tasks/, from the specifications in the package. `make docs` runs this."""

from pathlib import Path

from v2i_gym.envs import specification
from v2i_gym.settings.presets import PRESETS
from v2i_gym.tasks.lookup import task_named

FOLDER = Path(__file__).with_name("tasks")
NOTICE = "<!-- Written by docs/task_pages.py. To change it, see v2i_gym/envs/specification.py. -->"
# The agent in each page's picture, which benchmarks/pictures.py draws.
PICTURED = {"StaleReports": "dead-reckoning", "PowerLevels": "oracle", "Queues": "triage", "Handover": "oracle"}


def page(env_id: str) -> str:
    name = specification.name_of(env_id)
    title, _, body = specification.markdown(env_id, task_named(env_id, {})).partition("\n\n")
    agent = PICTURED.get(name, "equal")
    picture = (
        f"![A frame of {name}](../images/tasks/{name.lower()}.png)\n\n"
        f"The agent `{agent}` at work. [Rendering](../rendering.md#reading-a-frame) explains the picture."
    )
    scores = f"[Results](../results.md#{name.lower()}) has their scores, and those of the stock RL algorithms."
    body = body.replace("\n## Limits\n", f"\n{scores}\n\n## Limits\n")
    return f"{title}\n\n{NOTICE}\n\n{picture}\n\n{body}"


def pages() -> dict[Path, str]:
    return {FOLDER / f"{specification.name_of(env_id).lower()}.md": page(env_id) for env_id in PRESETS}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
