"""Results made of other results: a reserve's earned part, and an incurred fit's unpaid."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._lazy import sparse
from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import AssumptionCaution, DataError, ModelError, about
from glmreserve.regression.decay import decaying_shares
from glmreserve.regression.matrices import Matrix
from glmreserve.regression.ratios import fit_ratios, shares_of
from glmreserve.regression.residuals import Residuals
from glmreserve.results.base import Results
from glmreserve.results.experience import Reaction
from glmreserve.results.simulation import Draws, Simulator
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.pairs import case_reserves, require_same_origins
from glmreserve.triangle.stack import Stack, segment_name, stacked
from glmreserve.triangle.triangle import Triangle


@dataclass(frozen=True, eq=False)
class CellMap:
    """New future cells from old ones: ``spread @ (gather @ cells) + shift``."""

    gather: Matrix
    spread: Matrix
    shift: Array

    def __call__(self, cells: Array) -> Array:
        """Map one value per cell, or a column of them for each replicate."""
        return ((self.spread @ (self.gather @ cells)).T + self.shift).T

    def weights(self, weights: Array) -> Array:
        """The weights on the old cells that give the same sums, but for the shift."""
        return (weights @ self.spread) @ self.gather

    def draws(self, draws: Draws) -> Draws:
        """Map replicates."""
        return replace(draws, means=self(draws.means), outcomes=self(draws.outcomes))


class MappedSimulator(Simulator):
    """Another simulator's replicates, under a `CellMap`."""

    def __init__(self, source: Simulator, cells: CellMap, pattern: Array | None) -> None:
        for name in (
            "description",
            "names",
            "size",
            "pseudo_cells",
            "notes",
            "failure",
            "refits",
            "biased",
            "caveat",
        ):
            setattr(self, name, getattr(source, name))
        self._source, self._cells, self._pattern = source, cells, pattern

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` replicates."""
        return self._cells.draws(self._source.draw(rng, count))

    def effective(self, n: int) -> float:
        """As for the source."""
        return self._source.effective(n)

    def coefficients(self, solution: Array) -> Array:
        """Those of the source."""
        return self._source.coefficients(solution)

    def shares(self, solution: Array) -> Array | None:
        """The source's, unless the cells have a pattern of their own."""
        if self._pattern is None:
            return self._source.shares(solution)
        return np.tile(self._pattern[:, None], solution.shape[1])


class MappedResults(Results):
    """Results whose future cells are a linear function of another fit's."""

    _source: Results
    _cells: CellMap
    _triangle: Triangle
    _pattern: Array | None = None

    @property
    def triangle(self) -> Triangle:
        """The triangle whose future cells are forecast."""
        return self._triangle

    @property
    def regression(self) -> Any:
        """The regression of the fit that these results are made of."""
        return self._source.regression

    @property
    def params(self) -> pd.Series:
        """The coefficients of the fit that these results are made of."""
        return self._source.params

    def _variances(self, weights: Array) -> tuple[Array, Array]:
        return self._source._variances(self._cells.weights(weights))

    def _mapped(self, simulator: Simulator) -> Simulator:
        return MappedSimulator(simulator, self._cells, self._pattern)

    def _simulate_with(self, options: dict[str, Any]) -> Simulator:
        return self._mapped(self._source._simulate_with(options))

    def _simulator(self) -> Simulator:
        return self._simulate_with({})

    @property
    def _caveat(self) -> str:
        return self._source._caveat

    def _facts(self) -> dict[str, str]:
        return self._source._facts()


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
        self._volumes = source._volumes * (1 - grid.unearned * (paid is None))
        if parts is not None:
            self._triangle, grid, self._pattern, self._case = parts
            past = np.full(grid.shape, np.nan)
            if np.isnan(self._volumes).all() and grid.exposure is not None:
                earned = 1 - grid.unearned * self._is_earned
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

    def _segment(self, name: Any) -> Results:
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


class SegmentSimulator(MappedSimulator):
    """One segment's part of a book's replicates."""

    def shares(self, solution: Array) -> None:
        """None, as the source's are the whole book's."""


def segment_cells(stack: Stack, name: Any) -> CellMap:
    """What picks a segment's future cells from the book's."""
    picks = sparse.csr_array(sparse.identity(len(stack.due), format="csr")[stack.ahead[name]])
    count = picks.shape[0]
    return CellMap(picks, sparse.csr_array(sparse.identity(count)), np.zeros(count))


class SegmentResults(MappedResults):
    """One segment, in a model of the whole book."""

    def __init__(self, source: Results, name: Any) -> None:
        stack, model = source._stack, source.model._of_segment(name)
        self._source, self._name, self._cells = source, name, segment_cells(stack, name)
        self._triangle, self._title = model.triangle, f"{source._title}: {segment_name(name)}"
        self._volumes, fitted = (
            source._volumes[stack.rows[name]],
            stack.part_of(name, source._fitted),
        )
        others = tuple(f"{segment_name(x)}: " for x in stack.parts)
        own = f"{segment_name(name)}: "
        said = (*model.triangle._notes, *stack.parts[name].notes())
        notes = [
            x
            for x in source._notes
            if not x.startswith(others) or (x.startswith(own) and x[len(own) :] not in said)
        ]
        super().__init__(model, stack.parts[name], fitted, notes)

    def _steps(self) -> list[tuple[str, dict[str, Any]]]:
        return [*self._source._steps(), ("segment", {"name": self._name})]

    def _mapped(self, simulator: Simulator) -> Simulator:
        return SegmentSimulator(simulator, self._cells, None)

    def _residuals(self) -> dict[str, Residuals]:
        return self._source._residuals_of(self._name)

    def _past_variances(self) -> Array:
        return self._source._stack.part_of(self._name, self._source._past_variances())

    def _law(self) -> tuple[str, Array | float]:
        return self._source._law()

    def _reaction(self) -> Reaction:
        whole, stack = self._source._reaction(), self._source._stack
        credibility = np.broadcast_to(whole.credibility, len(stack.owner))[stack.rows[self._name]]
        return replace(whole, credibility=credibility.copy())

    def _table(self) -> pd.DataFrame:
        places = self._source._stack.places(self._name)
        return self._source._table().iloc[places].reset_index(drop=True)

    def _shares(self) -> Array:
        return self._source._shares_of(self._name)


def within_origins(grid: Grid, sizes: Array) -> Array:
    """Each future cell's share of its origin's `sizes`. If all are zero, the first has it all."""
    rows, cols = grid.future_cells
    totals = np.bincount(rows, sizes, grid.shape[0])[rows]
    return np.where(totals > 0, sizes / np.where(totals > 0, totals, 1.0), cols == grid.ages[rows])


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
            AssumptionCaution(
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


def for_each_segment(fit: Results, given: Any, what: str) -> dict[Any, Any]:
    """One of `given` for each segment of a book."""
    if isinstance(given, Triangle) and isinstance(given._grid, Stack):
        given = {name: Triangle._of(x) for name, x in given._grid.parts.items()}
    elif isinstance(given, Results) and given.segments:
        given = {name: given[name] for name in given.segments}
    if lacking := [x for x in fit.segments if not isinstance(given, Mapping) or x not in given]:
        raise DataError(
            f"Give {what} of each segment by name, in a dict or a Portfolio. There is none for "
            f"{listed(map(segment_name, lacking), 3)}."
        )
    return {name: given[name] for name in fit.segments}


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
        about(segment_name(k), x)
        for k, view in zip(paid, views, strict=True)
        for x in view._own_notes
    ]
    case = np.concatenate([np.asarray(x._case) for x in views])
    return DerivedResults(fit, cells, paid, (triangle, grid, pattern, case), notes)


def unpaid(fit: Results, paid: Any) -> DerivedResults:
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
