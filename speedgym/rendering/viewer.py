"""An env's `render`. It loads and builds nothing until the first frame is asked for."""

from collections.abc import Sequence
from typing import Any

from speedgym.rendering.snapshot import Snapshot
from speedgym.support import checks

RENDER_MODES = ("rgb_array", "ansi", "human")
RENDER_FPS = 10


class Viewer:
    def __init__(self, mode: str | None, modes: Sequence[str] = RENDER_MODES) -> None:
        if mode is not None and mode not in modes:
            raise checks.unknown_name("render_mode", mode, modes)
        self.mode = mode
        self._painter: Any = None
        self._image: Any = None

    def __reduce__(self) -> tuple[type["Viewer"], tuple[str | None]]:
        return Viewer, (self.mode,)  # a copy of an env opens its own window

    def render(self, snapshot: Snapshot) -> Any:
        if self.mode == "ansi":
            return snapshot.as_text()
        if self.mode == "rgb_array":
            return self._paint(snapshot)
        if self.mode == "human":
            self._show(snapshot)
        return None

    def close(self) -> None:
        if self._image is not None:
            import matplotlib.pyplot as plt

            plt.close(self._image.figure)
        self._painter = self._image = None

    def _paint(self, snapshot: Snapshot) -> Any:
        from speedgym.rendering.panel import FramePainter

        self._painter = self._painter or FramePainter(snapshot)
        return self._painter.paint(snapshot)

    def _show(self, snapshot: Snapshot) -> None:
        """In a window, or as text where there is no screen."""
        import matplotlib.pyplot as plt

        if self._image is None:
            window = plt.figure("speedgym", figsize=(6.4, 4.8))
            if window.canvas.required_interactive_framework is None:
                plt.close(window)
                print(snapshot.as_text())
                return
            axes = window.add_axes((0, 0, 1, 1))
            axes.set_axis_off()
            self._image = axes.imshow(self._paint(snapshot))
            window.show()
        self._image.set_data(self._paint(snapshot))
        self._image.figure.canvas.draw_idle()
        self._image.figure.canvas.start_event_loop(1 / RENDER_FPS)
