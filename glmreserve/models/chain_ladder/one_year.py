"""The one-year view of Merz and Wüthrich (2008, 2014)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import capital, listed, number
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.models.chain import MackChain
from glmreserve.regression.ratios import RatioFit
from glmreserve.results.discounting import grain_notes, outstanding, years_due
from glmreserve.results.estimate import Estimate
from glmreserve.results.summary import Summarised, Summary
from glmreserve.results.tables import as_named, error_table

_MEANING = "The year's payments plus the closing reserve. Its error is that of the year's result."


def refuse_options(model: Any, chain: MackChain) -> None:
    """Say which options the formula doesn't hold for."""
    unfit = {
        f"a variance power of {chain.power:g}": chain.power != 1,
        "weights other than 0 and 1": (chain.weights != 1).any(),
        "last=": model.last is not None,
        "drop_high_low=": model.drop_high_low,
        "selected factors": np.isfinite(model._selected("factors")).any(),
        "a tail": chain.grid.tail,
    }
    if options := [name for name, used in unfit.items() if used]:
        raise ModelError(
            "The one-year formula assumes that next year's factors are volume-weighted averages "
            f"of today's ratios and the new ones, so it doesn't hold with {listed(options)}. Fit "
            "ChainLadder without that."
        )


def _year(chain: MackChain, volume: Array, seen: Array, later: Array) -> tuple[Array, Array]:
    """Process and parameter variances of a year's result: each origin's, and then the total's.

    The steps in `seen` are made during the year, and those in `later` after it. The variance is
    the fall in Mack's over the year, which is Merz and Wüthrich's formula for any shape.
    """
    base, factor = chain.path[:, :-1], np.nan_to_num(chain.factor, nan=1.0)
    onward = np.append(np.cumprod(factor[:0:-1])[::-1], 1.0)
    added = np.abs(base * seen).sum(axis=0)
    credibility = np.where(added > 0, added / (volume + added), 0.0)
    now, rest, noise = (
        np.vstack([part, part.sum(axis=0)])
        for part in (base * onward * seen, base * onward * later, np.abs(base) * onward**2 * seen)
    )

    def weighted(parts: Array, variance: Array) -> Array:
        return np.where(parts == 0, 0.0, parts * variance).sum(axis=1)

    whole = weighted(noise, chain.variance)
    whole += weighted(now**2 + 2 * now * rest + credibility * rest**2, chain.factor_variance)
    parameter = weighted((now + credibility * rest) ** 2, chain.factor_variance)
    return np.maximum(whole - parameter, 0.0), parameter


class OneYear(Summarised):
    """The error of the claims development result, next year and in each later one.

    Each `Estimate` is of a year's payments plus the closing reserve, so its mean is the opening
    reserve and its `se` is that of the result. Made by the chain ladder's ``one_year()``.

    Attributes
    ----------
    total : Estimate
        Next year, for all origins together.
    notes : tuple of str
        Remarks and warnings.
    """

    total: Estimate
    notes: tuple[str, ...]

    def __init__(self, chain: MackChain, fit: RatioFit, mean: Array, notes: list[str]) -> None:
        self._grid = grid = chain.grid
        self.notes = (*notes, *grain_notes(grid))
        year, opening = grid.filled(years_due(grid))[:, 1:], outstanding(grid, mean)
        self._years: list[Estimate] = []
        for t, reserve in enumerate(opening if len(opening) else [0.0], 1):
            past = np.abs(chain.path[:, :-1]).sum(axis=0, where=(year > 0) & (year < t))
            information = np.nan_to_num(fit.information)
            kept = np.where(information > 0, information / (information + past), 0.0)
            then = replace(chain, factor_variance=chain.factor_variance * kept)
            errors = np.sqrt(_year(then, information + past, year == t, year > t)).T.tolist()
            self._years.append(Estimate(float(reserve), errors[-1][0], errors[-1][1], _MEANING))
            if t == 1:
                reserves = grid.filled(mean).sum(axis=1).tolist()
                self._origins = [Estimate(r, *e) for r, e in zip(reserves, errors, strict=False)]
        self.total = self._years[0]

    def by_origin(self) -> pd.DataFrame:
        """Next year's error for each origin.

        Returns
        -------
        DataFrame
            ``reserve``, ``se``, ``process_se``, ``parameter_se`` and ``cv``.
        """
        return error_table(self._origins, self._grid.origins.rename("origin"))

    def run_off(self) -> pd.DataFrame:
        """The opening reserve and the error of each future year, counted from 1.

        Returns
        -------
        DataFrame
            The columns of `by_origin`. The squares of ``se`` add up to the square of Mack's.
        """
        return error_table(self._years, pd.RangeIndex(1, len(self._years) + 1, name="year"))

    def summary(self) -> Summary:
        """The figures and both tables.

        Returns
        -------
        Summary
        """
        noun = "IBNR" if self._grid.kind == "incurred" else "reserve"
        facts = {capital(noun): number(self.total.mean), "One-year error": number(self.total.se)}
        tables = {"By origin": self.by_origin(), "Run-off": self.run_off()}
        tables = {name: as_named(table, noun) for name, table in tables.items()}
        return Summary("One-year view (Merz and Wüthrich)", facts, tables, self.notes)
