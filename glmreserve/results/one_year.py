"""The one-year view of a fit."""

from collections.abc import Sequence

import pandas as pd

from glmreserve._text import capital, number
from glmreserve.errors import ModelError
from glmreserve.forecast.estimate import Estimate
from glmreserve.notes import about
from glmreserve.results.columns import as_named, error_table
from glmreserve.results.summary import Summarised, Summary
from glmreserve.triangle.grid import Grid

MEANING = "The year's payments plus the closing reserve. Its error is that of the year's result."


class OneYear(Summarised):
    """The error of the claims development result, next year and in each later one.

    Each `Estimate` is of a year's payments plus the closing reserve, so its mean is the opening
    reserve and its `se` is that of the result. Made by `Results.one_year`.

    Attributes
    ----------
    total : Estimate
        Next year, for all origins together.
    notes : tuple of str
        Remarks and warnings.
    """

    total: Estimate
    notes: tuple[str, ...]

    def __init__(
        self,
        grid: Grid,
        years: list[Estimate],
        origins: list[Estimate],
        notes: Sequence[str],
        how: str,
        noun: str,
    ) -> None:
        # `years` are the total's estimates in each future year, and `origins` are next year's.
        # `how` names the method in the title, and `noun` is what the reserve is called.
        self._grid = grid
        self._years = years
        self._origins = origins
        self._how = how
        self._noun = noun
        self.total = years[0]
        self.notes = tuple(notes)

    def by_origin(self) -> pd.DataFrame:
        """Next year's error for each origin.

        Returns
        -------
        DataFrame
            ``reserve``, ``se``, ``process_se``, ``parameter_se`` and ``cv``.
        """
        return error_table(self._origins, self._grid.origin_groups[1])

    def run_off(self) -> pd.DataFrame:
        """The opening reserve and the error of each future year, counted from 1.

        Returns
        -------
        DataFrame
            The columns of `by_origin`. By formula, the squares of ``se`` add up to the square of
            Mack's. By simulation, later years' errors fall in proportion to the reserve.
        """
        years = pd.RangeIndex(1, len(self._years) + 1, name="year")
        return error_table(self._years, years)

    def summary(self) -> Summary:
        """The figures and both tables.

        Returns
        -------
        Summary
        """
        facts = {
            capital(self._noun): number(self.total.mean),
            "One-year error": number(self.total.se),
        }
        tables = {
            "By origin": as_named(self.by_origin(), self._noun),
            "Run-off": as_named(self.run_off(), self._noun),
        }
        return Summary(f"One-year view ({self._how})", facts, tables, self.notes)


class NoFormula(ModelError):
    """The refusal of a fit that the one-year formula doesn't hold for."""

    def __init__(self, cause: str, cure: str = "") -> None:
        super().__init__(cause, cure)
        self.cause = cause

    def _about(self, subject: str) -> "NoFormula":
        """Name what the refusal concerns. Only the advice to simulate holds for the whole."""
        return NoFormula(about(subject, self.cause), 'Use one_year(method="simulate").')
