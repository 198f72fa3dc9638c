"""What the upper layers may know of any results."""

from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from glmreserve._types import Array
from glmreserve.forecast.estimate import Estimate
from glmreserve.inner.others import InnerModel
from glmreserve.results.base import Results, SimulatedResults
from glmreserve.results.one_year import OneYear
from glmreserve.results.reaction import Reaction
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class InnerFit(NamedTuple):
    """Arrays of future cells run by origin and then by development."""

    of: Results

    @property
    def grid(self) -> Grid:
        """The cells, with any tail."""
        return self.of._grid

    @property
    def mean(self) -> Array:
        """Of each future cell."""
        return self.of._mean

    @property
    def fitted(self) -> Array:
        """The mean of every cell, by origin and development."""
        return self.of._fitted

    @property
    def latest(self) -> float:
        """The sum of the latest amounts."""
        return self.of._latest

    @property
    def ultimates(self) -> Array:
        """By origin."""
        return self.of._ultimates

    @property
    def volumes(self) -> Array:
        """The exposure that goes with each ultimate."""
        return self.of._volumes

    @property
    def case(self) -> Array | None:
        """The case reserves by origin, in results of the unpaid."""
        return self.of._case

    @property
    def origins(self) -> list[Estimate]:
        """The rows of ``by_origin``."""
        return self.of._origins

    @property
    def periods(self) -> list[Estimate]:
        """The rows of ``by_calendar``."""
        return self.of._periods

    @property
    def by_segment(self) -> list[Estimate]:
        """The rows of ``by_segment``."""
        return self.of._by_segment

    @property
    def stack(self) -> Stack:
        """The cells of a book."""
        return self.of._stack

    @property
    def title(self) -> str:
        """The method in words."""
        return self.of._title

    @property
    def noun(self) -> str:
        """What ``reserve`` is: "reserve", "IBNR", "unpaid" or "future count"."""
        return self.of._noun

    @property
    def measure(self) -> str:
        """`noun`, with the unpaid as a reserve. Figures of one measure can stand side by side."""
        return "reserve" if self.noun == "unpaid" else self.noun

    @property
    def notes(self) -> tuple[str, ...]:
        """Each of its own kind."""
        return self.of._notes

    @property
    def caveat(self) -> str:
        """What the intervals leave out."""
        return self.of._caveat

    @property
    def no_error(self) -> str:
        """What stands in place of an error that there isn't."""
        return self.of._no_error

    @property
    def is_earned(self) -> bool:
        """Whether only the claims that have occurred count."""
        return self.of._is_earned

    @property
    def part_earned(self) -> bool:
        """Whether claims that have yet to occur count too."""
        return self.of._part_earned

    @property
    def unviewed(self) -> Results:
        """The results before their earned or unpaid part was taken."""
        return self.of._unviewed

    def estimates(self, weights: Array) -> list[Estimate]:
        """One for each row of weights on the future cells."""
        return self.of._estimates(weights)

    def covariances(self, sums: Array) -> tuple[Array, Array]:
        """The process and the parameter covariances of such rows."""
        return self.of._covariances(sums)

    def forecasts(self, cells: Array, q: Array) -> tuple[Array, Array]:
        """The errors and quantiles of single cells, by row of the long table."""
        return self.of._forecasts(cells, q)

    def allocated(self, whole: float, alone: Array) -> Array:
        """Each segment's part of a figure, by Euler's rule."""
        return self.of._allocated(whole, alone)

    def earned_total(self) -> Estimate:
        """The reserve for the claims that have occurred."""
        return self.of._earned_total()

    def with_errors(self, seed: int) -> Results:
        """These results, or their bootstrap where only that has errors."""
        return self.of._with_errors(seed)

    def one_year_formula(self) -> OneYear:
        """Or `NoFormula`."""
        return self.of._one_year_formula()

    def reaction(self) -> Reaction:
        """How the ultimates follow the claims."""
        return self.of._reaction()

    def weighted_fits(self) -> list[tuple[Results, Array]] | None:
        """A selection's fits, with their weights by origin."""
        return self.of._weighted_fits()

    def steps(self) -> list[tuple[str, dict[str, Any]]]:
        """The calls that lead from the model to these results."""
        return self.of._steps()

    def shares(self) -> Array:
        """Numbers in proportion to the development pattern."""
        return self.of._shares()

    def law(self) -> tuple[str, Array | float]:
        """Of a single cell, with its degrees of freedom."""
        return self.of._law()

    def interval_name(self) -> str:
        """How the summary's interval is made."""
        return self.of._interval_name()

    def facts(self) -> dict[str, str]:
        """The method's lines in the summary."""
        return self.of._facts()

    def working(self) -> dict[str, pd.DataFrame]:
        """The method's own tables."""
        return self.of._working()

    def beside(self) -> pd.DataFrame | None:
        """More columns for ``by_origin``."""
        return self.of._beside()

    def sheets(self) -> dict[str, pd.DataFrame]:
        """Every table, for export."""
        return self.of._sheets()

    def table(self) -> pd.DataFrame:
        """The long table that expressions see."""
        return self.of._table()

    @property
    def model(self) -> InnerModel:
        """The model that was fitted."""
        return InnerModel(self.of.model)

    @property
    def options(self) -> dict[str, Any] | None:
        """The keywords of the ``bootstrap`` that made them, if one did."""
        return self.of._options if isinstance(self.of, SimulatedResults) else None

    def residual_page(self, *, brief: bool) -> "Figure":
        """That of ``plot_diagnostics``, or a strip of three of its panels."""
        return self.of._residual_page(brief=brief)
