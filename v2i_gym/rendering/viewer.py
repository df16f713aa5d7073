"""What the environments render with."""

from typing import Any

from v2i_gym.rendering.painter import Painter
from v2i_gym.rendering.scene import scene_of
from v2i_gym.rendering.window import Window
from v2i_gym.task import Task


class Viewer:
    """Turns a step's `info` into a picture, or shows it in a window where the task's render mode is "human"."""

    def __init__(self, task: Task) -> None:
        self._task, self._painter = task, Painter(task)
        self._window = Window() if task.config.render_mode == "human" else None

    def render(self, info: dict[str, Any]) -> Any:
        """A (height, width, 3) uint8 array, or None where there is a window."""
        if self._window is None:
            return self._painter.paint(scene_of(self._task, info))
        if self._window.open:
            self._window.show(self._painter.paint(scene_of(self._task, info)))
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
