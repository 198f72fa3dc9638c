"""What a method supplies, and the sums of future cells that follow from that."""

import math
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import listed, number
from glmreserve._types import Array
from glmreserve.errors import DataError, ModelError
from glmreserve.forecast.estimate import Estimate
from glmreserve.forecast.prediction import cell_quantiles, past_variances
from glmreserve.forecast.runs import Simulator
from glmreserve.notes import is_warning, segment_name
from glmreserve.regression.diagnosis.checks import Check
from glmreserve.regression.diagnosis.residuals import Residuals
from glmreserve.results.earning import earning_notes, without_earning
from glmreserve.results.reaction import Reaction
from glmreserve.results.specification import Specification
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack
from glmreserve.triangle.triangle import Triangle

_BLOCK = 2_000_000  # cells of weights handled at once


class Core:
    """The means and the variances. Tables, diagnostics and simulation are built on top."""

    _model: Specification
    _grid: Grid
    _fitted: Array
    _mean: Array
    _title = "Results"
    _no_error = "can't be estimated"
    _case: Array | None = None  #: the case reserves by origin, in results of the unpaid
    _is_earned = False
    _keywords: Mapping[str, Any] = MappingProxyType({})  #: of the `fit` that made them

    def __init__(
        self, model: Specification, grid: Grid, fitted: Array, notes: Iterable[str] = ()
    ) -> None:
        vars(self).update(_model=model, _grid=grid, _fitted=fitted, _mean=fitted[grid.future])
        earning = earning_notes(model, grid, self._mean, self._noun, earned=self._is_earned)
        notes = [*self.triangle._notes, *grid.notes(), *without_earning(notes), *earning]
        self._notes = tuple(dict.fromkeys(notes))
        if not np.isfinite(self._mean).all():
            raise ModelError(
                "The forecast is not finite in "
                f"{grid.name_cells(grid.future & ~np.isfinite(fitted))}. Use a simpler model, or a "
                "shorter tail."
            )

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError("Results are immutable. Change the model and fit it again.")
        super().__setattr__(name, value)

    # What a method supplies.

    def _variances(self, weights: Array) -> tuple[Array, Array]:
        """Process and parameter variance of each row's weighted sum of future cells."""
        unknown = np.full(len(weights), np.nan)
        return unknown, unknown

    def _past_variances(self) -> Array:
        """The squared error of predicting each past cell, and NaN where it isn't known."""
        return past_variances(self._residuals(), self._grid.shape)

    def _law(self) -> tuple[str, Array | float]:
        """The law of a single cell, and the degrees of freedom of one scale or each column's."""
        return "normal", np.inf

    def _facts(self) -> dict[str, str]:
        """The lines that describe the method in the summary."""
        return {}

    def _working(self) -> dict[str, pd.DataFrame]:
        """The method's own tables."""
        return {}

    def _table(self) -> pd.DataFrame:
        """The long table that expressions see."""
        return self._grid.table

    def _shares(self) -> Array:
        """Numbers in proportion to the development pattern."""
        return np.nansum(self._grid.filled(self._mean, self._grid.incremental), axis=0)

    def _simulator(self) -> Simulator:
        """What draws the replicates. Its keywords are the method's options for `bootstrap`."""
        raise ModelError(
            f"{type(self._model).__name__} has no error model, so it can't be simulated. For a "
            "distribution, fit ChainLadder or GLM to the same amounts."
        )

    @property
    def regression(self) -> Any:
        """The statsmodels results, or a mapping of them where the method has several."""
        raise NotImplementedError

    @property
    def params(self) -> pd.Series:
        """The coefficients, by name."""
        return self.regression.params.copy()

    def _beside(self) -> pd.DataFrame | None:
        """More columns for `by_origin`."""
        return None

    @property
    def _caveat(self) -> str:
        """What the intervals leave out, to stand beside them."""
        return ""

    def _residuals(self) -> dict[str, Residuals]:
        """The residuals of each regression by name, which is "" where there is only one."""
        raise NotImplementedError

    def _checks(self) -> dict[str, Check]:
        """The method's own tests."""
        return {}

    def _link_ratio_tables(self) -> tuple[pd.DataFrame, pd.DataFrame] | None:
        """The pairs of cumulatives, and their residuals under three variance powers."""
        return None

    def _reaction(self) -> Reaction:
        """By default the parameters are held, so a surprise adds only itself."""
        return Reaction()

    def _weighted_fits(self) -> list[tuple[Any, Array]] | None:
        """In a selection, each fit with its weight in each origin that has no override."""
        return None

    def _residuals_of(self, name: Hashable) -> dict[str, Residuals]:
        """A segment's residuals, in a model of the whole book."""
        raise NotImplementedError

    def _shares_of(self, name: Hashable) -> Array:
        """Numbers in proportion to a segment's pattern, in such a model."""
        raise NotImplementedError

    # What results that are made of other results supply.

    def _segment(self, name: Hashable) -> "Core":
        """One segment of a book."""
        return self._model._segment_view(self, name)

    def _with_errors(self, seed: int) -> "Core":
        """These results, or their bootstrap where only that gives them errors."""
        raise NotImplementedError

    def _earned_total(self) -> Estimate:
        """The reserve for the claims that have occurred, and NaN where a gap leaves it unknown."""
        raise NotImplementedError

    @property
    def _judged(self) -> "Core":
        """The fit whose regression this is."""
        return self

    def _steps(self) -> list[tuple[str, dict[str, Any]]]:
        """The calls that lead from the model to these results, each with its keywords."""
        return [("fit", dict(self._keywords))]

    # What is written once.

    @property
    def _heading(self) -> str:
        formula = self._model._formula
        return f"{self._title}: {' '.join(formula.split())}" if formula else self._title

    @property
    def _noun(self) -> str:
        """What `reserve` is, within a sentence."""
        if self._case is not None:
            return "unpaid"
        return {"incurred": "IBNR", "count": "future count"}.get(str(self._grid.kind), "reserve")

    @cached_property
    def _volumes(self) -> Array:
        """The exposure that goes with each ultimate, and NaN where there is none."""
        return self._model._whole_exposure(self._model._grid)

    @property
    def _part_earned(self) -> bool:
        """Whether the reserve covers claims that have not yet occurred."""
        return not self._is_earned and not self._grid.is_over

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self._model

    @property
    def triangle(self) -> Triangle:
        """The triangle whose future cells are forecast."""
        return self._model._triangle

    @property
    def notes(self) -> tuple[str, ...]:
        """Every remark on the data and the fit, warnings included."""
        return tuple(map(str, self._notes))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The notes that were issued as warnings. Each is text, with its class in ``category``."""
        return tuple(note for note in self._notes if is_warning(note))

    @property
    def _stack(self) -> Stack:
        if not isinstance(self._grid, Stack):
            raise ModelError(
                "These results are of one triangle, and have no segments. Add several with "
                "gr.combine."
            )
        return self._grid

    @property
    def segments(self) -> tuple[Any, ...]:
        """The names of a book's segments. Empty for the results of one triangle."""
        return tuple(self._grid.parts) if isinstance(self._grid, Stack) else ()

    @cached_property
    def _by_segment(self) -> list[Estimate]:
        stack, rows = self._stack, self._grid.future_cells[0]
        cells = np.arange(len(rows))
        return self._grouped(stack.owner[rows], cells, cells * 0 + 1, len(stack.parts))

    def _estimates(self, weights: Array) -> list[Estimate]:
        """An estimate for each row of weights on the future cells."""
        with np.errstate(all="ignore"):
            process, parameter = np.sqrt(np.maximum(self._variances(weights), 0.0)).tolist()
        if math.inf in process or math.inf in parameter:
            raise ModelError("The prediction error overflows. Use a simpler model.")
        return list(map(Estimate, (weights @ self._mean).tolist(), process, parameter))

    def _covariances(self, sums: Array) -> tuple[Array, Array]:
        """The process and the parameter covariances of some weighted sums."""
        sizes = np.array([e.se or 1.0 for e in self._estimates(sums)])
        units, found = sums / sizes[:, None], np.zeros((2, len(sums), len(sums)))
        for k, unit in enumerate(units):
            pairs = np.maximum(self._variances(unit + units[k:]), 0.0)
            found[:, k, k:] = found[:, k:, k] = pairs
        own = np.diagonal(found, axis1=1, axis2=2) / 4
        found = (found - own[:, :, None] - own[:, None]) / 2 * np.outer(sizes, sizes)
        return found[0], found[1]

    def _grouped(self, group: Array, cells: Array, shares: Array, count: int) -> list[Estimate]:
        """An estimate for each group up to `count`, of the `shares` of some cells."""
        step, found = max(1, _BLOCK // self._fitted.size), []
        for first in range(0, count, step):
            weights = np.zeros((min(step, count - first), len(self._mean)))
            inside = (group >= first) & (group < first + len(weights))
            np.add.at(weights, (group[inside] - first, cells[inside]), shares[inside])
            found += self._estimates(weights)
        return found

    @cached_property
    def _origins(self) -> list[Estimate]:
        (groups, index), rows = self._grid.origin_groups, self._grid.future_cells[0]
        return self._grouped(groups[rows], np.arange(len(rows)), np.ones(len(rows)), len(index))

    def _first_periods(self, count: int) -> list[Estimate]:
        cells, _, shares = self._grid.instalments
        return self._grouped(self._grid.instalments_due - 1, cells, shares, count)

    @cached_property
    def _periods(self) -> list[Estimate]:
        return self._first_periods(self._grid.horizon)

    @cached_property
    def total(self) -> Estimate:
        """The reserve, as an `Estimate`."""
        (found,) = self._estimates(self._grid.everything)
        return Estimate(self.reserve, found.process_se, found.parameter_se)

    @cached_property
    def next_period(self) -> Estimate:
        """The next diagonal, as an `Estimate`."""
        return self._first_periods(1)[0]

    @property
    def reserve(self) -> float:
        """The sum of all future cells: the IBNR, where the triangle is of incurred amounts."""
        return float(self._mean.sum())

    @property
    def se(self) -> float:
        """The prediction error of the reserve. NaN where the method has no error model."""
        return self.total.se

    def _future_variances(self, cells: Array) -> Array:
        """The squared prediction error of each of some future cells."""
        places = np.flatnonzero(cells[self._grid.future])
        each = np.arange(len(places))
        return np.array([e.se**2 for e in self._grouped(each, places, each * 0 + 1, len(each))])

    def _forecasts(self, cells: Array, q: Array) -> tuple[Array, Array]:
        """By row of the long table, the errors and the quantiles of some `cells`. NaN elsewhere."""
        ahead, rows = cells & self._grid.future, cells.ravel()
        with np.errstate(all="ignore"):
            variances = np.full(cells.shape, np.nan)
            if (past := cells & ~ahead & np.isfinite(self._fitted)).any():
                variances[past] = self._past_variances()[past]
            variances[ahead] = self._future_variances(ahead)
            se, quantiles = np.sqrt(variances).ravel(), np.full((cells.size, len(q)), np.nan)
            law, df = self._law()
            df = np.broadcast_to(df, cells.shape)[cells]
            quantiles[rows] = cell_quantiles(self._fitted[cells], se[rows], q, law, df)
        return se, quantiles

    @property
    def pattern(self) -> pd.Series:
        """The share of the ultimate that falls in each development period. It sums to 1."""
        if isinstance(self._grid, Stack) and not self._grid.has_one_shape:
            raise ModelError(
                "The segments differ in their development periods, so they have no one pattern. "
                f"Take a segment's, as in fit[{self.segments[0]!r}].pattern."
            )
        with np.errstate(all="ignore"):
            shares = self._shares()
            return self._grid.by_dev(shares / shares.sum(), "share")

    @property
    def _ultimates(self) -> Array:
        return self._grid.latest + self._grid.filled(self._mean).sum(axis=1)

    @property
    def _latest(self) -> float:
        """The sum of the latest amounts, and NaN if a gap leaves one of them unknown."""
        return self._grid.latest_sum

    def _interval_name(self) -> str:
        return "lognormal" if self.reserve > 0 else "normal"

    def __repr__(self) -> str:
        return f"<{self._title}: {self._noun} {number(self.reserve)}>"


def for_each_segment(fit: Core, given: Any, what: str) -> dict[Any, Any]:
    """One of `given` for each segment of a book."""
    if isinstance(given, Triangle) and isinstance(given._grid, Stack):
        given = {name: Triangle._of(x) for name, x in given._grid.parts.items()}
    elif isinstance(given, Core) and given.segments:
        given = {name: given._segment(name) for name in given.segments}
    if lacking := [x for x in fit.segments if not isinstance(given, Mapping) or x not in given]:
        raise DataError(
            f"Give {what} of each segment by name, in a dict or a Portfolio. There is none for "
            f"{listed(map(segment_name, lacking), 3)}."
        )
    return {name: given[name] for name in fit.segments}
