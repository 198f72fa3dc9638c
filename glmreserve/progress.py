"""One bar for a whole job, for a person who is watching."""

import math
import sys
import time
from collections.abc import Collection, Iterator
from contextlib import _GeneratorContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

_DELAY = 2.0  # seconds before a bar appears, so that quick work shows none
_RUNNING_BAR: ContextVar["Bar | None"] = ContextVar("running_bar", default=None)


def _is_watched() -> bool:
    """Tell whether standard error is a terminal or a notebook, and not a log or None."""
    package = type(sys.stderr).__module__.split(".")[0]
    if package in ("ipykernel", "marimo"):
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False


class Bar:
    """A count of work done. If it is `shown`, it appears once the work has run for a while."""

    def __init__(self, title: str, total: int, unit: str, shown: bool) -> None:
        self._title = title
        self._unit = unit
        self._total = total
        self._done = 0
        self._appears_at = time.monotonic() + _DELAY if shown else math.inf
        self._display: Any = None

    def update(self, count: int = 1) -> None:
        """Count more work as done, up to the total."""
        count = min(count, self._total - self._done)
        self._done += count
        if self._display is not None:
            self._display.update(count)
        elif time.monotonic() >= self._appears_at:
            self._appear()

    def _appear(self) -> None:
        """Draw the bar for the first time. Only now is tqdm imported."""
        from tqdm import tqdm

        self._display = tqdm(
            desc=self._title,
            total=self._total,
            initial=self._done,
            unit=f" {self._unit}",
            leave=False,
        )

    def add(self, count: int) -> None:
        """Add work to the total."""
        self._total += count
        if self._display is not None:
            self._display.total = self._total

    def close(self) -> None:
        """Clear the bar from the screen, if it has appeared."""
        if self._display is not None:
            self._display.close()


@contextmanager
def progress_bar(title: str, total: int, unit: str, wanted: bool = True) -> Iterator[Bar]:
    """Open a bar for a job of `total` units. That of a job within another is never shown."""
    is_outermost = _RUNNING_BAR.get() is None
    bar = Bar(title, total, unit, shown=wanted and is_outermost and _is_watched())
    token = _RUNNING_BAR.set(bar)
    try:
        yield bar
    finally:
        _RUNNING_BAR.reset(token)
        bar.close()


def job(title: str, wanted: bool = True) -> "_GeneratorContextManager[Bar]":
    """Open a bar for work that is counted by `steps`. It may also decorate a function."""
    return progress_bar(title, 0, "steps", wanted)


def steps(items: Collection[T]) -> Iterator[T]:
    """Yield the items, and count each in the running job once the next is asked for."""
    bar = _RUNNING_BAR.get() or Bar("", 0, "", shown=False)
    bar.add(len(items))
    for item in items:
        yield item
        bar.update()
