"""The bar that `progress=True` shows."""

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import Any

from ._result import Progress

WIDTH = 24
# Seconds between two drawings, each of which a notebook sends to the browser.
INTERVAL = 0.1


def notebook_display() -> Any:
    """IPython's display module, if this runs in a notebook's kernel."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return sys.modules.get("IPython.display") if hasattr(shell, "kernel") else None


class Bar:
    """On standard error, or as an element of a notebook's output."""

    def __init__(self) -> None:
        self.display = notebook_display()
        self.handle = self.display and self.display.DisplayHandle()
        self.latest, self.drawn_at, self.length = Progress(0, 0.0, None, None), -INTERVAL, 0

    def __call__(self, progress: Progress) -> None:
        self.latest = progress
        if time.monotonic() - self.drawn_at > INTERVAL:
            self.draw(progress.fraction)

    def draw(self, fraction: float) -> None:
        self.drawn_at, latest = time.monotonic(), self.latest
        estimate = "" if latest.value is None else f", {latest.value:.8g} +/- {latest.error:.1e}"
        words = f"{fraction:4.0%}, {latest.evaluations:,} evaluations{estimate}"
        if self.display:
            bundle = {"text/html": f'<progress value="{fraction:.3f}"></progress> {words}', "text/plain": words}
            (self.handle.update if self.length else self.handle.display)(bundle, raw=True)
        else:
            print(
                f"\r[{'#' * round(WIDTH * fraction):{WIDTH}}] {words:{self.length}}",
                end="",
                file=sys.stderr,
                flush=True,
            )
        self.length = len(words)


@contextlib.contextmanager
def with_bar(keywords: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The keywords, with a bar in place of `progress=True` for as long as the run takes."""
    if keywords.get("progress") is not True:
        yield keywords
        return
    bar = Bar()
    try:
        yield keywords | {"progress": bar}
        bar.draw(1.0)
    finally:
        if bar.length and not bar.display:
            print(file=sys.stderr)
