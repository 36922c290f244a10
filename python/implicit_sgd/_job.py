"""The threads that native work runs on, and its line of progress."""

import sys
import time
from numbers import Integral

from ._errors import UsageError

QUIET_SECONDS = 1.0
"""Work that ends sooner shows nothing."""

REDRAW_SECONDS = 0.25

MAX_THREADS = 1024


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook's cell."""
    return sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)


class Job:
    """How to run one native call. As a context, it wipes its line at the end."""

    def __init__(self, threads: int | None = None, progress: bool | None = False) -> None:
        if threads is not None and not (isinstance(threads, Integral) and 1 <= threads <= MAX_THREADS):
            raise UsageError(f"threads is {threads!r}, but must be a whole number from 1 to {MAX_THREADS}")
        self.threads = threads or 0
        self._progress = progress
        self._began = time.monotonic()
        self._next_draw = QUIET_SECONDS
        self._width = 0

    def show(self, line: str) -> None:
        """Is called many times a second while the work runs."""
        elapsed = time.monotonic() - self._began
        if line and elapsed >= self._next_draw and (_is_watched() if self._progress is None else self._progress):
            self._next_draw = elapsed + REDRAW_SECONDS
            line = f"{line} ({elapsed:.0f} s)".ljust(self._width)
            self._width = len(line)
            print(f"\r{line}", end="", file=sys.stderr, flush=True)

    def __enter__(self) -> "Job":
        return self

    def __exit__(self, *_: object) -> None:
        if self._width:
            print(f"\r{' ' * self._width}\r", end="", file=sys.stderr, flush=True)
