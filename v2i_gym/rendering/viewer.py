"""What the environments render with."""

from typing import TYPE_CHECKING, Any

from gymnasium.error import ResetNeeded

from v2i_gym.arrays import Array
from v2i_gym.rendering.window import Window

if TYPE_CHECKING:
    from v2i_gym.tasks.task import Painter, Task

FRAMES_PER_S = 10


class Viewer:
    """Keeps the `info` of each copy's last step, and turns it into pictures when asked."""

    def __init__(self, task: "Task") -> None:
        self._task = task
        self._shown: dict[int, dict[str, Any]] = {}
        self._painter: Painter | None = None
        self._window: Window | None = None

    def remember(self, copy: int, info: dict[str, Any]) -> None:
        # The user may edit the arrays that were handed out.
        self._shown[copy] = {name: value.copy() for name, value in info.items()}

    def remember_all(self, info: dict[str, Array], mask: Array) -> None:
        """The masked copies' rows, if the task renders."""
        if self._task.config.render_mode:
            for copy in mask.nonzero()[0].tolist():
                self.remember(copy, {name: values[copy] for name, values in info.items()})

    def pictures(self) -> list[Array]:
        """A (height, width, 3) array of bytes for each copy."""
        if not self._shown:
            raise ResetNeeded("call reset() before render()")
        self._painter = self._painter or self._task.painter()
        return [self._painter.paint(self._shown[copy]) for copy in sorted(self._shown)]

    def show(self) -> None:
        """The first copy's picture, in a window."""
        self._window = self._window or Window(FRAMES_PER_S)
        if self._window.open:
            self._window.show(self.pictures()[0])

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_painter": None, "_window": None}
