"""Batches of segments: here, on local processes, or on any executor."""

import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack
from typing import Any, TypeAlias

from glmreserve.errors import ModelError, ReservingError
from glmreserve.forecast.resources import NESTED, one_blas_thread, worker_count
from glmreserve.progress import progress_bar
from glmreserve.regression.solver_choice import own_solver
from glmreserve.warn import quietly

#: Names, each with what its task works on.
Batch: TypeAlias = list[tuple[Any, Any]]
Task: TypeAlias = Callable[[Batch], list[Any]]
_LARGEST = 256
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # they would only idle


def _reason(error: BaseException) -> str:
    return str(error) if isinstance(error, ReservingError) else f"{type(error).__name__}: {error}"


def one_by_one(work: Callable[[Any, Any], Any], batch: Batch) -> list[Any]:
    """``work(name, item)`` for each. Where it fails, the reason as text."""
    outcomes = []
    for name, item in batch:
        try:
            outcomes.append(work(name, item))
        except Exception as error:  # the user's own code can raise anything
            outcomes.append(_reason(error))
    return outcomes


def _run_batch(task: Task, batch: Batch) -> list[Any]:
    token = NESTED.set(True)
    try:
        with quietly(), own_solver(), one_blas_thread(), progress_bar("", 0, "", wanted=False):
            return task(batch)
    finally:
        NESTED.reset(token)


class _Workers(ExitStack):
    """An executor, which local processes replace whenever it is broken."""

    def __init__(self, count: int, executor: Any) -> None:
        super().__init__()
        if executor is not None and not hasattr(executor, "submit"):
            raise ModelError("executor must be a concurrent.futures executor or a Dask client.")
        self._running: dict[Future[list[Any]], Batch] = {}
        is_dask = hasattr(executor, "get_executor")
        self._pool = executor.get_executor(pure=False) if is_dask else executor
        self._count = getattr(executor, "_max_workers", count)
        #: A pool fails all that it holds when one worker dies, so it is given little at a time.
        self.window = (
            2 * self._count if executor is None or hasattr(executor, "_max_workers") else 10_000
        )

    def __exit__(self, *details: Any) -> bool | None:
        for future in self._running:  # so that an interrupt stops the run
            future.cancel()
        return super().__exit__(*details)

    def submit(self, task: Task, batch: Batch) -> Future[list[Any]]:
        if self._pool is not None:
            try:
                return self._pool.submit(_run_batch, task, batch)
            except BrokenExecutor:
                pass
        # Unlike the standard pool, loky's needs no __main__ guard and works in a notebook.
        from loky import ProcessPoolExecutor

        self._pool = self.enter_context(ProcessPoolExecutor(self._count, env=_ONE_THREAD))
        return self._pool.submit(_run_batch, task, batch)

    def outcomes(self, task: Task, batches: list[Batch]) -> Iterator[tuple[Batch, list[Any]]]:
        """Each batch with its outcomes, as they come."""
        waiting, suspects = deque(batches), []
        running = self._running
        while waiting or running:
            while waiting and len(running) < self.window:
                running[self.submit(task, waiting[0])] = waiting[0]
                waiting.popleft()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                batch = running.pop(future)
                if future.cancelled() or future.exception() is not None:
                    suspects += batch
                else:
                    yield batch, future.result()
        # Alone, a segment can be blamed for nothing but its own failure.
        for pair in suspects:
            error = (future := self.submit(task, [pair])).exception()
            if error is not None and not isinstance(error, Exception):
                error = RuntimeError(f"it ended with {error!r}")
            yield (
                [pair],
                future.result() if error is None else [f"The worker failed. {_reason(error)}"],
            )


def _here(task: Task, pairs: Batch) -> Iterator[tuple[Batch, list[Any]]]:
    """Batches grow while they are quick, so that the bar still moves for slow ones."""
    start, size = 0, 1
    while batch := pairs[start : start + size]:
        began = time.monotonic()
        yield batch, _run_batch(task, batch)
        start, size = (
            start + size,
            min(int(0.2 * size / (time.monotonic() - began + 1e-9)) + 1, 4 * _LARGEST),
        )


def run_each(
    task: Task, items: Mapping[Any, Any], n_jobs: int, executor: Any, progress: bool, title: str
) -> dict[Any, Any]:
    """The outcome of each item, in order. Where one fails, the reason as text."""
    if executor is not None and n_jobs != 1:
        raise ModelError("Give n_jobs or executor, not both.")
    pairs, count, done = list(items.items()), worker_count(n_jobs), dict[Any, Any]()
    size = max(1, min(_LARGEST, len(pairs) // (32 if len(pairs) < 256 else 16)))
    batches = [pairs[k : k + size] for k in range(0, len(pairs), size)]
    with ExitStack() as stack:
        bar = stack.enter_context(progress_bar(title, len(pairs), "segments", progress))
        found = _here(task, pairs)
        if executor is not None or count > 1:
            # Threads share the filters, and libraries that change them for a while can cross.
            stack.enter_context(warnings.catch_warnings())
            workers = _Workers(
                min(count, len(batches)) if executor is None else worker_count(-1), executor
            )
            found = stack.enter_context(workers).outcomes(task, batches)
        for batch, outcomes in found:
            done.update(zip((name for name, _ in batch), outcomes, strict=True))
            bar.update(len(batch))
    return {name: done[name] for name in items}
