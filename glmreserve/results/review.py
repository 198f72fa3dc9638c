"""The members of `Results` that look a year ahead, or back from a later valuation."""

from collections.abc import Mapping
from typing import Any, Literal, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmreserve._types import Seed
from glmreserve.errors import ModelError
from glmreserve.projection.interpolation import Curve
from glmreserve.results.core import Core
from glmreserve.results.experience import ActualVsExpected, actual_vs_expected
from glmreserve.results.one_year import NoFormula, OneYear
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_choice, check_count
from glmreserve.warn import issue


class Review(Core):
    """Written once, on a fit's future cells and its model."""

    def _one_year_formula(self) -> OneYear:
        raise NoFormula("This fit has no one-year formula.", 'Use one_year(method="simulate").')

    def one_year(
        self,
        method: Literal["formula", "simulate"] = "formula",
        *,
        n: int = 10_000,
        seed: Seed = None,
        progress: bool = True,
    ) -> OneYear:
        """The error of next year's claims development result, and of each later year's.

        Parameters
        ----------
        method : {"formula", "simulate"}, default "formula"
            Merz and Wüthrich's formula needs a chain ladder with plain volume-weighted factors
            and no tail. Simulation draws the next year and reserves again, for any fit.
        n, seed, progress
            For simulation, as for `bootstrap`.

        Returns
        -------
        OneYear
            With ``total``, ``by_origin()`` and ``run_off()``.

        Examples
        --------
        >>> fit = gr.ChainLadder(gr.datasets.load("merz_wuthrich")).fit()
        >>> round(fit.one_year().total.se, 2)
        81080.55
        >>> round(fit.one_year("simulate", seed=1).total.se, -4)
        80000.0
        """
        check_choice("method", method, ("formula", "simulate"))
        check_count("n", n, 20)
        with np.errstate(all="ignore"):
            formula = method == "formula"
            view = (
                self._one_year_formula()
                if formula
                else self._model._year_ahead(self, n, seed, progress)
            )
        issue(note for note in view.notes if note not in self._notes)
        return view

    def pattern_at(self, months: ArrayLike) -> Any:
        """The share of the ultimate that is developed at any age.

        Parameters
        ----------
        months : float or sequence of float
            From the start of an origin period. Ages between the fit's own are interpolated: in
            the first periods as if claims occur evenly and are paid after a gamma lag, and then by
            a cubic.

        Returns
        -------
        float or Series

        Examples
        --------
        >>> fit = gr.ChainLadder(gr.datasets.load("raa")).fit()
        >>> fit.pattern_at([12, 15, 24]).round(2).tolist()
        [0.11, 0.17, 0.34]
        """
        ages = np.asarray(months)
        if ages.dtype.kind not in "fiu" or ages.ndim > 1 or not (ages >= 0).all():
            raise ModelError("months must be ages of at least 0, as in pattern_at([3, 15, 27]).")
        if not self.segments and not np.isfinite(shares := self.pattern.to_numpy()).all():
            raise ModelError("The fit's amounts develop to zero, so it has no pattern.")
        if self.segments:  # each has its own tail
            parts = [cast(Review, self._segment(name)) for name in self.segments]
            sizes = np.array([np.nansum(x._ultimates) for x in parts])
            return sum(
                x.pattern_at(months) * k for x, k in zip(parts, sizes / sizes.sum(), strict=True)
            )
        developed = Curve.of(self._grid, shares).at(ages * 1.0)
        if ages.ndim == 0:
            return float(developed)
        return pd.Series(developed, pd.Index(ages, name="age_months"), name="developed")

    def actual_vs_expected(
        self, new_triangle: Triangle | Mapping[Any, Triangle]
    ) -> ActualVsExpected:
        """Set what has come since against this fit's forecast, without fitting again.

        Parameters
        ----------
        new_triangle : Triangle
            The same amounts at a later valuation, on this grain or a finer one. It may stand at
            a quarter-end after a yearly fit. For a book, a `Portfolio` or triangles by name.

        Returns
        -------
        ActualVsExpected
            With ``by_origin()``, the totals, ``summary()`` and ``plot()``.

        Examples
        --------
        >>> tri = gr.datasets.load("taylor_ashe")
        >>> result = gr.ChainLadder(tri.as_of(2009)).fit().actual_vs_expected(tri)
        >>> round(result.actual), round(result.percentile, 2)
        (5649531, 0.89)
        """
        with np.errstate(all="ignore"):
            return actual_vs_expected(self, new_triangle)
