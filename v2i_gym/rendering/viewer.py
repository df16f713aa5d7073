"""Turns the steps of an environment into pictures, and shows them in a window."""

from collections.abc import Callable
from typing import Any, Protocol

from gymnasium.error import ResetNeeded

from v2i_gym.arrays import Array
from v2i_gym.rendering.window import Window

FRAMES_PER_S = 10


class Renderer(Protocol):
    def render(self, info: dict[str, Any]) -> Array:
        """The step that one environment's `info` describes, as (height, width, 3) bytes."""


class Viewer:
    """Keeps the `info` of each environment's last step, and renders it when asked."""

    def __init__(self, make_renderer: Callable[[], Renderer], render_mode: str | None) -> None:
        self._make_renderer, self._render_mode = make_renderer, render_mode
        self._shown: dict[int, dict[str, Any]] = {}
        self._renderer: Renderer | None = None
        self._window: Window | None = None

    def use(self, make_renderer: Callable[[], Renderer]) -> None:
        """Render another task from now on, in the same window."""
        self._make_renderer = make_renderer
        self._renderer = None

    def remember(self, env: int, info: dict[str, Any]) -> None:
        # Copied, because the user may edit the arrays that were returned.
        self._shown[env] = {name: value.copy() for name, value in info.items()}

    def remember_all(self, info: dict[str, Array], mask: Array) -> None:
        """Remember the masked environments' rows, if there is a render mode."""
        if self._render_mode:
            for env in mask.nonzero()[0].tolist():
                self.remember(env, {name: values[env] for name, values in info.items()})

    def pictures(self) -> list[Array]:
        """A (height, width, 3) array of bytes for each environment."""
        if not self._shown:
            raise ResetNeeded("call reset() before render()")
        self._renderer = self._renderer or self._make_renderer()
        return [self._renderer.render(self._shown[env]) for env in sorted(self._shown)]

    def show(self) -> None:
        """The first environment's picture, in a window."""
        self._window = self._window or Window(FRAMES_PER_S)
        if self._window.open:
            self._window.show(self.pictures()[0])

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_renderer": None, "_window": None}
