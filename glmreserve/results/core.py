"""The three things that results hold, and the record that tells how they were made."""

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array, Seed
from glmreserve.errors import DataError, ModelError
from glmreserve.forecast.base import CellForecast
from glmreserve.forecast.simulated import Request
from glmreserve.notes import say, segment_name
from glmreserve.regression.diagnosis.checks import Check
from glmreserve.regression.diagnosis.residuals import Residuals
from glmreserve.results.basis import Basis
from glmreserve.results.earning import earning_notes, without_earning
from glmreserve.results.loss_ratios import exposure_notes
from glmreserve.results.one_year import NoFormula, OneYear
from glmreserve.results.responsiveness import Responsiveness
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import quietly

#: A call that leads from a model towards its results: its name, and its keywords.
Step: TypeAlias = tuple[str, dict[str, Any]]


class Core:
    """A forecast of the cells, the basis of the amounts, and the record of the fit.

    `Results` adds the public members to this. It stands apart so that the code which makes results
    of other results can lie below those members.
    """

    def __init__(self, forecast: CellForecast, basis: Basis, record: "Record") -> None:
        if not np.isfinite(forecast.mean).all():
            grid = forecast.grid
            cells = grid.name_cells(grid.future & ~np.isfinite(forecast.fitted))
            raise ModelError(
                say("The forecast is not finite in {}.", cells),
                "Use a simpler model, or a shorter tail.",
            )
        self._forecast = forecast
        self._basis = basis
        self._record = record
        self._notes = record.all_notes(basis, forecast.mean)

    def _made(self, forecast: CellForecast, basis: Basis, record: "Record") -> "Core":
        """Make other results, of the public class that suits their forecast."""
        raise NotImplementedError

    @property
    def _grid(self) -> Grid:
        """The cells, with any tail."""
        return self._basis.grid

    def _segment(self, name: Hashable) -> "Core":
        """Give the results of one segment of a book, whose warnings were issued with the book's."""
        with quietly(), np.errstate(all="ignore"):
            return self._record.segment(self, name)

    def _noting(self, *notes: str) -> Self:
        """Give the same results with more notes."""
        results = copy.copy(self)
        results._notes = tuple(dict.fromkeys((*self._notes, *notes)))
        return results


class Record:
    """What is known of a fit beside its forecast, and how to get related results.

    A record doesn't hold its results, so the methods that need them take them first.
    """

    model: Any  #: the model that was fitted, which lies a layer above this one
    grid: Grid
    title = "Results"
    notes: Sequence[str] = ()  #: the fit's own, without those on its data

    # What the tables and the summary show.

    def all_notes(self, basis: Basis, mean: Array) -> tuple[str, ...]:
        """Put the notes on the data before the fit's own, and that on the earned share after."""
        notes = [*basis.triangle._notes, *basis.grid.notes()]
        notes += without_earning(self.notes)
        notes += exposure_notes(basis)
        notes += earning_notes(basis, mean)
        return tuple(dict.fromkeys(notes))

    @property
    def formula(self) -> str | None:
        """The model's formula, if it has one."""
        return None

    @property
    def heading(self) -> str:
        """The title of a plot, which gives any formula too."""
        if not self.formula:
            return self.title
        return f"{self.title}: {' '.join(self.formula.split())}"

    @property
    def params(self) -> pd.Series:
        """The estimates by name, in a Series that the user may keep."""
        raise NotImplementedError

    def facts(self) -> dict[str, str]:
        """Give the lines that describe the method in the summary."""
        return {}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give the method's own tables by name, as copies."""
        return {}

    def origin_columns(self) -> pd.DataFrame | None:
        """Give any more columns for the table by origin."""
        return None

    def long_table(self) -> pd.DataFrame:
        """Give the long table that the user's expressions see, with any covariates."""
        return self.grid.table

    # The regression.

    @property
    def regression_record(self) -> "Record":
        """The record whose regression stands behind these results, and answers for them below."""
        return self

    @property
    def regression(self) -> Any:
        """The statsmodels results, or a mapping of them where the method has several."""
        raise NotImplementedError

    def residuals(self) -> dict[str, Residuals]:
        """Give the residuals of each regression by its name, which is "" if there is only one."""
        raise NotImplementedError

    def checks(self) -> dict[str, Check]:
        """Give the method's own tests, which join those on its residuals."""
        return {}

    def stored_checks(self, level: float) -> pd.DataFrame | None:
        """Give the whole table of tests, if it is stored and can't be worked out."""
        return None

    def link_ratio_tables(self) -> tuple[pd.DataFrame, pd.DataFrame] | None:
        """Give any pairs of cumulatives to plot, with their residuals under three variances."""
        return None

    # The review.

    def responsiveness(self) -> Responsiveness:
        """Tell how far the ultimates follow the claims, with the assumptions held."""
        return Responsiveness()

    def blend(self) -> list[tuple[Any, Array]] | None:
        """Give a selection's fits, each with its weight in the origins that have no override."""
        return None

    def one_year_formula(self, results: Core, factors: Array) -> OneYear:
        """Give the one-year view of `results`, which are this fit with origins times `factors`."""
        raise NoFormula("This fit has no one-year formula.", 'Use one_year(method="simulate").')

    def simulated_year(self, results: Core, n: int, seed: Seed, progress: bool) -> OneYear:
        """Simulate the one-year view of `results`, which are this fit or a view of it."""
        raise NotImplementedError

    # Related results.

    def steps(self) -> list[Step]:
        """List the calls that lead from the model to these results."""
        raise NotImplementedError

    def unviewed(self, results: Core) -> Core:
        """Give the results as they were before any view was taken of them."""
        return results

    def updated(self, formula: str | None, options: dict[str, Any], seed: int | None) -> Core:
        """Give the like of these results for the model with another formula or other options."""
        raise NotImplementedError

    def segment(self, results: Core, name: Hashable) -> Core:
        """Give the results of one segment of a book."""
        raise NotImplementedError

    def with_each_part(self, change: Callable[[Hashable, Core], Core]) -> Core | None:
        """Change each of some segments that were fitted apart, and add them again. Else None."""
        return None

    def own_bootstrap(self, results: Core, request: Request) -> Core | None:
        """Simulate the results, unless it is enough to run their forecast's simulator."""
        return None


def for_each_segment(book: Core, given: Any, what: str) -> dict[Any, Any]:
    """Take one of `given` for each segment of a book: from a mapping, or from another book."""
    if isinstance(given, Triangle) and isinstance(given._grid, Stack):
        given = {name: Triangle._of(grid) for name, grid in given._grid.parts.items()}
    elif isinstance(given, Core) and given._basis.segments:
        given = {name: given._segment(name) for name in given._basis.segments}
    if not isinstance(given, Mapping):
        given = {}
    lacking = [name for name in book._basis.segments if name not in given]
    if lacking:
        raise DataError(
            f"Give {what} of each segment by name, in a dict or a Portfolio. There is none for "
            f"{listed(map(segment_name, lacking), 3)}."
        )
    return {name: given[name] for name in book._basis.segments}
