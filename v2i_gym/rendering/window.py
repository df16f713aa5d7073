"""The window of `render_mode="human"`."""

import importlib.util
import os
import sys
import warnings

from v2i_gym.arrays import Array
from v2i_gym.errors import require_extra


def available() -> bool:
    """Whether pygame is installed and, on Linux, there is a display for it."""
    display = sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER")))
    return display and importlib.util.find_spec("pygame") is not None


class Window:
    """Shows frames at a steady pace. Once the user closes it, the episode runs on unseen."""

    def __init__(self, frames_per_s: int) -> None:
        require_extra("render", "pygame")
        os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
        # SDL would turn SIGTERM into a request to close the window, and the process would live on.
        os.environ.setdefault("SDL_NO_SIGNAL_HANDLERS", "1")
        import pygame

        self._pygame, self._clock = pygame, pygame.time.Clock()
        self._frames_per_s, self.open = frames_per_s, True
        try:
            pygame.display.init()
            headless = pygame.display.get_driver() in ("offscreen", "dummy") and "SDL_VIDEODRIVER" not in os.environ
        except pygame.error:
            headless = True
        if headless:
            # No error, so that a script that shows a window still runs on a server.
            warnings.warn("render_mode='human' found no display, and shows nothing; use 'rgb_array'", stacklevel=2)
            self.close()

    def show(self, frame: Array) -> None:
        pygame, size_px = self._pygame, (frame.shape[1], frame.shape[0])
        # A process has one window, which another environment may have closed or resized.
        screen = pygame.display.get_surface()
        if screen is None or screen.get_size() != size_px:
            screen = pygame.display.set_mode(size_px)
            pygame.display.set_caption("v2i-gym")
        screen.blit(pygame.image.frombuffer(frame.tobytes(), size_px, "RGB"), (0, 0))
        self._clock.tick(self._frames_per_s)
        pygame.display.flip()
        if any(event.type == pygame.QUIT for event in pygame.event.get()):
            self.close()

    def close(self) -> None:
        self.open = False
        self._pygame.display.quit()
