"""Fits of paid and of incurred amounts, as forecasts of one triangle's future cells."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from glmreserve._lazy import sparse
from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.cell_maps import CellMap
from glmreserve.results.base import Results
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.pairs import require_same_origins
from glmreserve.warn import data_warning


def _same_latest(a: Results, b: Results) -> bool:
    return np.allclose(a._grid.latest, b._grid.latest, rtol=1e-9, atol=0, equal_nan=True)


def on_the_basis(fits: Mapping[Any, Results], notes: list[str]) -> list[Any]:
    """The names of the fits whose triangle the reserve is of: the paid ones, if there are any."""
    (name, first), kinds = next(iter(fits.items())), {k: fit._grid.kind for k, fit in fits.items()}
    for other, fit in fits.items():
        require_same_origins(first._grid, fit._grid, f"The fits {name!r} and {other!r}")
        if (kinds[other] == "count") != (kinds[name] == "count"):
            raise ModelError(
                f"Only one of {name!r} and {other!r} is of counts, so give it no part."
            )
        if fit._is_earned != first._is_earned:
            raise ModelError(
                f"Only one of {name!r} and {other!r} is earned. Select from the whole fits, and "
                "take earned() of the selection."
            )
    paid = [k for k in fits if kinds[k] == "paid"] or [k for k in fits if kinds[k] != "incurred"]
    lead = min(paid or fits, key=lambda k: np.nansum(fits[k]._grid.latest))
    basis = [k for k, fit in fits.items() if _same_latest(fit, fits[lead])]
    basis = [k for k in basis if kinds[k] != "incurred" or not paid]
    if odd := [k for k in fits if k not in basis and kinds[k] and kinds[k] == kinds[lead]]:
        raise ModelError(
            f"{listed(map(repr, odd))} and {lead!r} start from different {kinds[lead]} amounts. "
            "Fit all to the same data, or state each triangle's kind=."
        )
    if guessed := [k for k in fits if k not in basis and kinds[k] is None]:
        notes.append(
            data_warning(
                f"The amounts of {listed(map(repr, guessed))} are taken as incurred, and the lower "
                f"ones of {lead!r} as paid. To confirm that, give each triangle its kind=."
            )
        )
    return basis


def _tail_timing(fit: Results, weights: Array) -> Array:
    """The weighted amounts in each period past the data."""
    grid, (cells, time, shares) = fit._grid, fit._grid.instalments
    rows = grid.future_cells[0][cells]
    periods = (time - grid.time[rows, 0]) // grid.dev_months - fit.triangle.shape[1]
    amounts = (np.abs(fit._mean[cells]) * weights[rows] + 1e-200) * shares
    return np.bincount(periods[periods >= 0], amounts[periods >= 0])


def common_grid(fits: list[Results], weights: Array) -> Grid:
    """The first fit's triangle with one tail column, which is paid as the fits' tails are."""
    grids = [fit._grid for fit in fits]
    grid = fits[0].triangle._grid
    exposure = next((x.exposure for x in (grid, *grids) if x.exposure is not None), None)
    if any((x.absent != grid.absent).any() for x in grids):  # a new origin, from its exposure
        grid = replace(grid, exposure=exposure)
    tails = [_tail_timing(fit, own) for fit, own in zip(fits, weights.T, strict=True)]
    timing = np.zeros(max(1, *map(len, tails)))
    for tail in tails:
        timing[: len(tail)] += tail
    return grid.with_tail(timing / timing.sum() if timing.any() else np.ones(1))


def onto(grid: Grid, fit: Results) -> CellMap:
    """A fit's future cells as those of the common grid, with all its tail in one."""
    if not np.array_equal(fit.triangle._grid.timeline.ages(2), grid.timeline.ages(2)) or (
        fit.triangle.shape[1] != grid.shape[1] - grid.tail
    ):
        raise ModelError(
            "The fits of one kind of amounts differ in their development periods. Fit all to the "
            "same triangle, and give pattern= a fit on another grain."
        )
    rows, cols = fit._grid.future_cells
    places = grid.filled(np.arange(grid.future.sum()), -1)[
        rows, np.minimum(cols, grid.shape[1] - 1)
    ]
    kept, count = np.flatnonzero(places >= 0), int(grid.future.sum())
    gather = sparse.csr_array(
        (np.ones(len(kept)), (places[kept].astype(int), kept)), shape=(count, len(rows))
    )
    return CellMap(gather, sparse.csr_array(sparse.identity(count)), np.zeros(count))
