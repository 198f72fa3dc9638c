"""One task per segment: here, on local processes, or on any executor."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager
from typing import Any

from glmreserve.errors import ModelError, ReservingError, quietly
from glmreserve.results.simulation import NESTED, one_blas_thread, progress_bar, worker_count

_BATCH = 16


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, ReservingError) else f"{type(error).__name__}: {error}"


def _run_batch(task: Callable[[Any, Any], Any], batch: list[tuple[Any, Any]]) -> list[Any]:
    token, outcomes = NESTED.set(True), []
    try:
        with quietly(), one_blas_thread():
            for name, item in batch:
                try:
                    outcomes.append(task(name, item))
                except Exception as error:  # the user's own code can raise anything
                    outcomes.append(_reason(error))
    finally:
        NESTED.reset(token)
    return outcomes


@contextmanager
def _pool(n_jobs: int, executor: Any) -> Iterator[Executor | None]:
    if executor is not None and n_jobs != 1:
        raise ModelError("Give n_jobs or executor, not both.")
    if executor is not None:
        if not hasattr(executor, "submit"):
            raise ModelError("executor must be a concurrent.futures executor or a Dask client.")
        yield executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    elif worker_count(n_jobs) == 1:
        yield None
    else:
        # Unlike the standard pool, loky's needs no __main__ guard and works in a notebook.
        from loky import ProcessPoolExecutor

        with ProcessPoolExecutor(worker_count(n_jobs)) as pool:
            yield pool


def run_each(
    task: Callable[[Any, Any], Any],
    items: Mapping[Any, Any],
    n_jobs: int,
    executor: Any,
    progress: bool,
) -> dict[Any, Any]:
    """``task(name, item)`` for each, in order. Where it fails, the reason as text."""
    pairs = list(items.items())
    done: dict[Any, Any] = {}
    size = max(1, min(_BATCH, len(pairs) // 32))
    batches = [pairs[k : k + size] for k in range(0, len(pairs), size)]
    with _pool(n_jobs, executor) as pool, progress_bar(len(pairs), "segments", progress) as bar:
        futures = {pool.submit(_run_batch, task, batch): batch for batch in batches} if pool else {}
        try:
            for job in as_completed(futures) if pool else batches:
                if isinstance(job, list):
                    batch, outcomes = job, _run_batch(task, job)
                elif isinstance(error := job.exception(), Exception):
                    batch = futures[job]
                    outcomes = [f"The worker failed. {_reason(error)}"] * len(batch)
                else:
                    batch, outcomes = futures[job], job.result()
                done.update(zip((name for name, _ in batch), outcomes, strict=True))
                bar.update(len(batch))
        finally:
            for future in futures:  # so that an interrupt stops the run
                future.cancel()
    return {name: done[name] for name in items}
