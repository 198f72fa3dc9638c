"""Results made of other results: a reserve's earned part, and an incurred fit's unpaid."""

from collections.abc import Hashable, Mapping
from dataclasses import astuple, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from glmreserve._lazy import sparse
from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError, ModelError
from glmreserve.forecast.cell_maps import CellMap, within_origins
from glmreserve.notes import about_segment
from glmreserve.projection.decay import decaying_shares
from glmreserve.regression.ratios import fit_ratios, shares_of
from glmreserve.results.base import MappedResults, Results
from glmreserve.results.core import for_each_segment
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.pairs import case_reserves, require_same_origins
from glmreserve.triangle.stack import stacked
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import assumption_warning

#: A paid triangle or a fit of one, or for a book one of those for each segment.
Paid: TypeAlias = Triangle | Results | Mapping[Any, Triangle | Results]


class DerivedResults(MappedResults):
    """A fit's earned part, or with `paid` its unpaid."""

    def __init__(
        self,
        source: Results,
        cells: CellMap,
        paid: Any = None,
        parts: tuple[Triangle, Grid, Array, Array] | None = None,
        notes: list[str] | None = None,
    ) -> None:
        self._source, self._cells, self._paid = source, cells, paid
        self._no_error, self._own_notes = source._no_error, notes or []
        self._triangle, grid, self._case = source.triangle, source._grid, source._case
        self._is_earned, past = source._is_earned or paid is None, source._fitted
        self._volumes = source._volumes * grid.counted(paid is None)
        if parts is not None:
            self._triangle, grid, self._pattern, self._case = parts
            past = np.full(grid.shape, np.nan)
            if np.isnan(self._volumes).all() and grid.exposure is not None:
                earned = grid.counted(self._is_earned)
                self._volumes = grid.exposure / grid.exposure_share * earned
        self._title = f"{source._title}, {'earned' if paid is None else 'unpaid'}"
        fitted = grid.filled(cells(source._mean), past)
        super().__init__(source.model, grid, fitted, [*source._notes, *(notes or [])])

    @property
    def _judged(self) -> Results:
        return self._source._judged

    @property
    def _unviewed(self) -> Results:
        return self._source._unviewed

    def _steps(self) -> list[tuple[str, dict[str, Any]]]:
        step = ("earned", {}) if self._paid is None else ("unpaid", {"paid": self._paid})
        return [*self._source._steps(), step]

    def _again(self, model: Any, seed: int | None = None) -> Results:
        fit = self._source._again(model, seed)
        return fit.earned() if self._paid is None else fit.unpaid(self._paid)

    def _segment(self, name: Hashable) -> Results:
        fit = self._source[name]
        return fit.earned() if self._paid is None else fit.unpaid(self._paid[name])

    def _past_variances(self) -> Array:
        return self._source._past_variances() if self._paid is None else self._fitted * np.nan

    def _law(self) -> tuple[str, Array | float]:
        law, df = self._source._law()
        return law, df if self._paid is None else np.inf

    def _table(self) -> pd.DataFrame:
        return self._source._table() if self._pattern is None else self._grid.table

    def _shares(self) -> Array:
        return self._source._shares() if self._pattern is None else self._pattern

    def _working(self) -> dict[str, pd.DataFrame]:
        return self._source._working()


def _require_latest(grid: Grid, needed: Array, what: str) -> None:
    if (unknown := needed & np.isnan(grid.latest)).any():
        raise DataError(
            f"The latest {what} amount of origin {listed(grid.origins[unknown])} is unknown, and "
            "so is its ultimate. Fill in the missing increments, with 0 where there were none."
        )


def earned(fit: Results) -> DerivedResults:
    """Each origin's ultimate, times the share of its period that is over."""
    grid, rows = fit._grid, fit._grid.future_cells[0]
    share = grid.unearned
    _require_latest(grid, share > 0, "cumulative")
    shift = -(share * np.nan_to_num(grid.latest))[rows] * within_origins(grid, np.abs(fit._mean))
    same = sparse.csr_array(sparse.identity(len(rows)))
    cells = CellMap(same, sparse.csr_array(same.multiply((1 - share)[rows, None])), shift)
    ultimate, notes = grid.latest + grid.filled(fit._mean).sum(axis=1), []
    if (
        grid.kind != "incurred"
        and (passed := (share > 0) & (ultimate * (1 - share) < grid.latest * (1 - 1e-9))).any()
    ):
        notes.append(
            assumption_warning(
                f"Origin {listed(grid.origins[passed])} has already passed the earned share of its "
                "ultimate, so its earned reserve is negative. Its claims may not be spread evenly "
                "over the period: use a shorter grain=."
            )
        )
    whole = ["The table of ultimates is of whole origin periods."] * bool(fit._weighted_fits())
    return DerivedResults(fit, cells, notes=[*notes, *whole])


def _paid_pattern(paid: Triangle | Results) -> tuple[Triangle, Grid, Array, list[str]]:
    """The paid triangle, a grid that ends in a tail, and the share of each of its columns."""
    if isinstance(paid, Results):
        triangle, grid, shares = paid.triangle, paid._grid, paid.pattern.to_numpy()
    else:
        triangle, grid = paid, paid._grid
        x, y = grid.cumulative[:, :-1], grid.cumulative[:, 1:]
        factors = fit_ratios(x, y, np.ones(x.shape), 1, list(range(x.shape[1]))).ratio
        unbounded = np.isnan(factors) & (np.nansum(y, axis=0) > 0)
        shares = shares_of(np.where(unbounded, np.inf, np.nan_to_num(factors, nan=1.0)))
    notes = []
    if not (shares > -1e-12).all():
        notes.append("The paid pattern falls in some periods, and no payment is timed in those.")
    shares = np.maximum(np.nan_to_num(shares, posinf=0.0), 0.0)
    if not grid.tail:
        timing, remarks = decaying_shares(shares, grid.dev_months)
        grid, shares, notes = grid.with_tail(timing), np.append(shares, 0.0), notes + remarks
    return triangle, grid, shares, notes


def _unpaid_book(fit: Results, paid: Any) -> DerivedResults:
    paid, stack = for_each_segment(fit, paid, "the paid triangle"), fit._stack
    views = [unpaid(fit[name], paid[name]) for name in paid]
    gather, spread, shift = zip(*(astuple(x._cells) for x in views), strict=True)
    blocks = (sparse.csr_array(sparse.block_diag(x)) for x in (gather, spread))
    cells, grid = (
        CellMap(next(blocks), next(blocks), np.concatenate(shift)),
        stack.holding_parts([x._grid for x in views]),
    )
    triangle = Triangle._of(stack.holding_parts([x.triangle._grid for x in views]))
    pattern = stacked([x._shares()[None] * np.nansum(x._ultimates) for x in views], 0.0).sum(axis=0)
    notes = [
        about_segment(k, x) for k, view in zip(paid, views, strict=True) for x in view._own_notes
    ]
    case = np.concatenate([np.asarray(x._case) for x in views])
    return DerivedResults(fit, cells, paid, (triangle, grid, pattern, case), notes)


def unpaid(fit: Results, paid: Paid) -> DerivedResults:
    """Each origin's ultimate less what is paid, spread over the paid pattern."""
    if fit.segments:
        return _unpaid_book(fit, paid)
    if not isinstance(paid, Triangle | Results):
        raise ModelError(f"paid must be a Triangle or a fit of one, not a {type(paid).__name__}.")
    ours, (triangle, grid, shares, notes) = fit._grid, _paid_pattern(paid)
    if fit._case is not None or ours.kind == "count" or grid.kind in ("incurred", "count"):
        raise ModelError(
            "unpaid is for a fit of incurred amounts, and takes the paid triangle, as in "
            f"ChainLadder(incurred).fit().unpaid(paid). This fit is of {ours.kind or 'other'} "
            f"amounts, and was given {grid.kind or 'other'} ones."
        )
    if triangle._grid.uneven:
        raise DataError(str(triangle._grid.uneven))
    require_same_origins(grid, ours, "The paid triangle and the fit")
    if (new := grid.absent & ~ours.absent).any():  # a new origin, reserved from its exposure
        grid = replace(grid, exposure=ours.exposure)
    _require_latest(ours, ~ours.absent, "incurred")
    _require_latest(grid, ~ours.absent | new, "paid")
    case, rows = case_reserves(grid, ours, notes), grid.future_cells[0]
    within, count = within_origins(grid, shares[grid.future_cells[1]]), len(fit._mean)
    gather = (np.ones(count), (ours.future_cells[0], np.arange(count)))
    cells = CellMap(
        sparse.csr_array(gather, shape=(len(case), count)),
        sparse.csr_array((within, (np.arange(len(rows)), rows)), shape=(len(rows), len(case))),
        within * case[rows],
    )
    notes.append(
        "The unpaid is the ultimate less the paid amount, timed on the paid pattern. Its errors "
        "are those of the ultimate: the timing is taken as known."
    )
    return DerivedResults(fit, cells, paid, (triangle, grid, shares, case), notes)
