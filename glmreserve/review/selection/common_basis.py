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
from glmreserve.notes import say
from glmreserve.results.results import Results
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.pairs import require_same_origins
from glmreserve.warn import data_warning

_TINY = 1e-200  # lets a tail without amounts still give its timing


def _same_latest(a: Results, b: Results) -> bool:
    return np.allclose(a._grid.latest, b._grid.latest, rtol=1e-9, atol=0, equal_nan=True)


def _refuse_unlike(fits: Mapping[Any, Results]) -> None:
    """Refuse fits whose ultimates aren't of the same claims."""
    name, first = next(iter(fits.items()))
    for other, fit in fits.items():
        require_same_origins(first._grid, fit._grid, f"The fits {name!r} and {other!r}")
        if (fit._grid.kind == "count") != (first._grid.kind == "count"):
            raise ModelError(
                f"Only one of {name!r} and {other!r} is of counts, so give it no part."
            )
        if fit._basis.is_earned != first._basis.is_earned:
            raise ModelError(
                f"Only one of {name!r} and {other!r} is earned. Select from the whole fits, and "
                "take earned() of the selection."
            )


def on_the_basis(fits: Mapping[Any, Results], notes: list[str]) -> list[Any]:
    """Name the fits whose triangle the reserve is of: the paid ones, if there are any."""
    _refuse_unlike(fits)
    kinds = {name: fit._grid.kind for name, fit in fits.items()}
    paid = [name for name in fits if kinds[name] == "paid"]
    paid = paid or [name for name in fits if kinds[name] != "incurred"]
    lead = min(paid or fits, key=lambda name: np.nansum(fits[name]._grid.latest))
    basis = [name for name in fits if _same_latest(fits[name], fits[lead])]
    if paid:
        basis = [name for name in basis if kinds[name] != "incurred"]
    others = [name for name in fits if name not in basis]
    unequal = [name for name in others if kinds[name] and kinds[name] == kinds[lead]]
    if unequal:
        names = listed(map(repr, unequal))
        raise ModelError(
            f"{names} and {lead!r} start from different {kinds[lead]} amounts.",
            say("Fit all to the same data, or state each triangle's {kind}."),
        )
    guessed = [name for name in others if kinds[name] is None]
    if guessed:
        notes.append(
            data_warning(
                f"The amounts of {listed(map(repr, guessed))} are taken as incurred, and the lower "
                f"ones of {lead!r} as paid.",
                say("To confirm that, give each triangle its {kind}."),
            )
        )
    return basis


def _tail_amounts(fit: Results, weights: Array) -> Array:
    """Give a fit's amounts in each period past the data, with a weight for each origin."""
    grid = fit._grid
    cells, time, shares = grid.instalments
    rows = grid.future_cells[0][cells]
    periods = (time - grid.time[rows, 0]) // grid.dev_months - fit.triangle.shape[1]
    amounts = (np.abs(fit._forecast.mean[cells]) * weights[rows] + _TINY) * shares
    return np.bincount(periods[periods >= 0], amounts[periods >= 0])


def common_grid(fits: list[Results], weights: Array) -> Grid:
    """Give the first fit's triangle one tail column, which is paid as the fits' tails are.

    A fit that stands alone keeps its own cells.
    """
    if all(fit is fits[0] for fit in fits):
        return fits[0]._grid
    grids = [fit._grid for fit in fits]
    grid = fits[0].triangle._grid
    if any((other.absent != grid.absent).any() for other in grids):
        # A new origin is reserved from its exposure.
        exposures = [each.exposure for each in (grid, *grids) if each.exposure is not None]
        grid = replace(grid, exposure=exposures[0] if exposures else None)
    tails = [_tail_amounts(fit, column) for fit, column in zip(fits, weights.T, strict=True)]
    timing = np.zeros(max(1, *map(len, tails)))
    for tail in tails:
        timing[: len(tail)] += tail
    return grid.with_tail(timing / timing.sum() if timing.any() else np.ones(1))


def onto(grid: Grid, fit: Results) -> CellMap:
    """Map a fit's future cells to those of the common grid, with all of its tail in one."""
    data = fit.triangle._grid
    has_same_ages = np.array_equal(data.timeline.ages(2), grid.timeline.ages(2))
    if not has_same_ages or data.shape[1] != grid.shape[1] - grid.tail:
        raise ModelError(
            "The fits of one kind of amounts differ in their development periods.",
            say("Fit all to the same triangle, and give {pattern} a fit on another grain."),
        )
    rows, cols = fit._grid.future_cells
    count = int(grid.future.sum())
    numbers = grid.filled(np.arange(count), -1).astype(int)
    places = numbers[rows, np.minimum(cols, grid.shape[1] - 1)]
    kept = np.flatnonzero(places >= 0)
    entries = np.ones(len(kept)), (places[kept], kept)
    return CellMap.gathering(sparse.csr_array(entries, shape=(count, len(rows))))


def cells_on(grid: Grid, fits: list[Results]) -> Array:
    """Give the means of the common grid's future cells, with a column for each fit."""
    return np.column_stack([onto(grid, fit)(fit._forecast.mean) for fit in fits])
