"""One bar for a whole job, for a person who is watching."""

import sys
import time
from collections.abc import Collection, Iterator
from contextlib import _GeneratorContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
_DELAY = 2.0  # seconds
_WITHIN: ContextVar["Bar | None"] = ContextVar("within", default=None)


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook, and not a log or None."""
    if type(sys.stderr).__module__.split(".")[0] in ("ipykernel", "marimo"):
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False


class Bar:
    """It appears only once the work has run for two seconds."""

    def __init__(self, title: str, total: int, unit: str, shown: bool) -> None:
        self._words, self._total, self._done = {"desc": title, "unit": f" {unit}"}, total, 0
        self._due = time.monotonic() + (_DELAY if shown else float("inf"))
        self._bar: Any = None

    def update(self, count: int = 1) -> None:
        """Count more work as done."""
        count = min(count, self._total - self._done)
        self._done += count
        if self._bar is not None:
            self._bar.update(count)
        elif time.monotonic() >= self._due:
            from tqdm import tqdm

            self._bar = tqdm(total=self._total, initial=self._done, leave=False, **self._words)

    def add(self, count: int) -> None:
        """Expect more work."""
        self._total += count
        if self._bar is not None:
            self._bar.total = self._total

    def close(self) -> None:
        """Clear it."""
        if self._bar is not None:
            self._bar.close()


@contextmanager
def progress_bar(title: str, total: int, unit: str, wanted: bool = True) -> Iterator[Bar]:
    """A job within another has no bar of its own."""
    bar = Bar(title, total, unit, wanted and _WITHIN.get() is None and _is_watched())
    token = _WITHIN.set(bar)
    try:
        yield bar
    finally:
        _WITHIN.reset(token)
        bar.close()


def job(title: str, wanted: bool = True) -> "_GeneratorContextManager[Bar]":
    """A bar for work that is counted by `steps`. It may decorate a function."""
    return progress_bar(title, 0, "steps", wanted)


def steps(items: Collection[T]) -> Iterator[T]:
    """The items, each counted in the running job once the next is asked for."""
    bar = _WITHIN.get() or Bar("", 0, "", shown=False)
    bar.add(len(items))
    for item in items:
        yield item
        bar.update()
