"""Running a task on batches of segments: here, on local processes, or on any executor."""

import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack
from typing import Any, TypeAlias

from glmreserve.errors import ModelError, ReservingError
from glmreserve.forecast.resources import NESTED, one_blas_thread, worker_count
from glmreserve.notes import Note, sentences
from glmreserve.progress import progress_bar
from glmreserve.regression.solver_choice import own_solver
from glmreserve.warn import quietly

#: The names of some segments, each with what the task works on.
Batch: TypeAlias = list[tuple[Any, Any]]
#: Gives an outcome for each segment of a batch. That of one which fails is a note of the reason.
Task: TypeAlias = Callable[[Batch], list[Any]]

_LARGEST_SENT = 256  # segments in a worker's batch, all of which are rerun alone if it dies
_LARGEST_HERE = 1024  # segments in a batch of this process, whose fits are all held at once
_BATCH_SECONDS = 0.2  # for a batch of this process, so that the bar keeps moving
# The work is cut into enough batches to keep every worker busy to the end. A small portfolio is
# cut finer, and a large one has fewer batches because their segments are fitted together.
_SMALL_PORTFOLIO = 256
_BATCHES_IF_SMALL = 32
_BATCHES_IF_LARGE = 16
# A pool fails all that it holds when one worker dies, so it is given little at a time.
_PENDING_PER_WORKER = 2
_PENDING_ON_CLUSTER = 10_000  # in effect all, where the number of workers isn't known
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # more would only idle


def _reason(error: BaseException) -> Note:
    """Give the message of a refusal, or that of any other error after the name of its class."""
    if isinstance(error, ReservingError):
        return error._note
    return Note(f"{type(error).__name__}: {error}")


def one_by_one(work: Callable[[Any, Any], Any], batch: Batch) -> list[Any]:
    """Call ``work(name, item)`` for each segment, and give a note of the reason where it fails."""
    outcomes = []
    for name, item in batch:
        try:
            outcomes.append(work(name, item))
        except Exception as error:  # the user's own code can raise anything
            outcomes.append(_reason(error))
    return outcomes


def _run_batch(task: Task, batch: Batch) -> list[Any]:
    """Run a task without warnings, bars, threads or workers of its own."""
    token = NESTED.set(True)
    try:
        with quietly(), own_solver(), one_blas_thread(), progress_bar("", 0, "", wanted=False):
            return task(batch)
    finally:
        NESTED.reset(token)


class _Workers(ExitStack):
    """The user's executor, or local processes where there is none or it has broken."""

    def __init__(self, count: int, executor: Any) -> None:
        super().__init__()
        if executor is not None and not hasattr(executor, "submit"):
            raise ModelError("executor must be a concurrent.futures executor or a Dask client.")
        self._running: dict[Future[list[Any]], Batch] = {}
        is_dask = hasattr(executor, "get_executor")
        self._pool = executor.get_executor(pure=False) if is_dask else executor
        self._pool_is_ours = False
        self._count = getattr(executor, "_max_workers", count)
        is_pool = executor is None or hasattr(executor, "_max_workers")
        self._most_pending = _PENDING_PER_WORKER * self._count if is_pool else _PENDING_ON_CLUSTER

    def __exit__(self, *details: Any) -> bool | None:
        was_cut_short = details[0] is not None
        if was_cut_short and self._pool_is_ours:
            # A batch that has started can't be cancelled. Nor may the others be, since loky
            # stumbles over a cancelled one before it has stopped the workers.
            self._pool.shutdown(kill_workers=True)
        else:
            for future in self._running:
                future.cancel()
        return super().__exit__(*details)

    def _submit(self, task: Task, batch: Batch) -> Future[list[Any]]:
        """Send a batch to the pool, and start a new pool if there is none that works."""
        if self._pool is not None:
            try:
                return self._pool.submit(_run_batch, task, batch)
            except BrokenExecutor:
                pass
        # Unlike the standard pool, loky's needs no __main__ guard and works in a notebook.
        from loky import ProcessPoolExecutor

        self._pool = self.enter_context(ProcessPoolExecutor(self._count, env=_ONE_THREAD))
        self._pool_is_ours = True
        return self._pool.submit(_run_batch, task, batch)

    def outcomes(self, task: Task, batches: list[Batch]) -> Iterator[tuple[Batch, list[Any]]]:
        """Yield each batch with its outcomes, in the order in which they finish."""
        waiting = deque(batches)
        running = self._running
        suspects: Batch = []
        while waiting or running:
            while waiting and len(running) < self._most_pending:
                batch = waiting.popleft()
                running[self._submit(task, batch)] = batch
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                batch = running.pop(future)
                if future.cancelled() or future.exception() is not None:
                    suspects += batch
                else:
                    yield batch, future.result()
        for suspect in suspects:
            yield [suspect], self._run_alone(task, [suspect])

    def _run_alone(self, task: Task, batch: Batch) -> list[Any]:
        """Run one segment with nothing beside it, so that any failure is its own."""
        future = self._submit(task, batch)
        error = future.exception()
        if error is None:
            return future.result()
        if not isinstance(error, Exception):
            error = RuntimeError(f"it ended with {error!r}")
        return [sentences("The worker failed.", _reason(error))]


def _outcomes_here(task: Task, segments: Batch) -> Iterator[tuple[Batch, list[Any]]]:
    """Yield batches with their outcomes from this process. They grow as long as they are quick."""
    start = 0
    size = 1
    while start < len(segments):
        batch = segments[start : start + size]
        began = time.monotonic()
        yield batch, _run_batch(task, batch)
        seconds = time.monotonic() - began + 1e-9  # a coarse clock may not have moved
        start += size
        size = min(int(_BATCH_SECONDS * size / seconds) + 1, _LARGEST_HERE)


def _batches_to_send(segments: Batch) -> list[Batch]:
    """Cut the segments into batches for the workers."""
    count = _BATCHES_IF_SMALL if len(segments) < _SMALL_PORTFOLIO else _BATCHES_IF_LARGE
    size = max(1, min(_LARGEST_SENT, len(segments) // count))
    return [segments[start : start + size] for start in range(0, len(segments), size)]


def run_each(
    task: Task, items: Mapping[Any, Any], n_jobs: int, executor: Any, progress: bool, title: str
) -> dict[Any, Any]:
    """Give the outcome of a task for each item in order, or a note of the reason why it failed."""
    if executor is not None and n_jobs != 1:
        raise ModelError("Give n_jobs or executor, not both.")
    segments = list(items.items())
    count = worker_count(n_jobs)
    done: dict[Any, Any] = {}
    with ExitStack() as stack:
        bar = stack.enter_context(progress_bar(title, len(segments), "segments", progress))
        if executor is None and count <= 1:
            finished = _outcomes_here(task, segments)
        else:
            # Threads share the filters, and libraries that change them for a while can cross.
            stack.enter_context(warnings.catch_warnings())
            batches = _batches_to_send(segments)
            count = min(count, len(batches)) if executor is None else worker_count(-1)
            finished = stack.enter_context(_Workers(count, executor)).outcomes(task, batches)
        for batch, outcomes in finished:
            done.update(zip((name for name, _ in batch), outcomes, strict=True))
            bar.update(len(batch))
    return {name: done[name] for name in items}
