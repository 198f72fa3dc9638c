"""The members of `Results` for a book of several segments."""

from itertools import combinations

import numpy as np
import pandas as pd

from glmreserve._lazy import special
from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.notes import segment_name
from glmreserve.results.core import Core
from glmreserve.results.summary import Table
from glmreserve.results.tables import summed_table
from glmreserve.validation import check_number

_MOST_PAIRED = 200  # segments


def _scaled_residuals(fit: Core) -> pd.DataFrame:
    """Of the first regression, by the grain and by each cell's age and time from the valuation."""
    fit = fit._judged
    found, grid = next(iter(fit._residuals().values())), fit._grid
    time = grid.time[found.rows, found.cols] - grid.now
    grain = f"{grid.origin_months} by {grid.dev_months}"
    index = pd.MultiIndex.from_arrays([[grain] * len(time), time, found.cols])
    values = found.pearson / np.sqrt(np.where(found.scale > 0, found.scale, np.nan))
    return pd.DataFrame({"value": values, "free": found.free}, index).dropna()


class Segments(Core):
    """Written once, on the future cells of all segments. A single triangle has none."""

    def _correlated(self, values: Array) -> Array:
        """The matrix of the correlations between the segments' reserves, times `values`."""
        owner = self._stack.owner[self._grid.future_cells[0]]
        sums = (owner == np.arange(len(values))[:, None]) * 1.0
        covariance = np.add(*self._covariances(sums))
        errors = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), np.inf))
        return covariance @ (values / errors) / errors

    def _allocated(self, whole: float, alone: Array) -> Array:
        """Euler's rule: each segment's part of a figure that grows as a standard error does."""
        if not np.isfinite(alone).all():
            return alone * np.nan
        parts = alone * self._correlated(alone)
        return whole * parts / (parts.sum() or 1.0)

    def by_segment(self) -> pd.DataFrame:
        """Reserves and errors by segment.

        Returns
        -------
        DataFrame
            The columns of `by_origin`, and ``allocated_se``: each segment's part of the total's
            error, in proportion to its covariance with the total.

        Examples
        --------
        >>> paid = gr.datasets.load("taylor_ashe")
        >>> fits = {"a": gr.ChainLadder(paid).fit(), "b": gr.GLM(paid / 2).fit()}
        >>> gr.combine(fits, correlation=0.25).by_segment().allocated_se.round().tolist()
        [2183010.0, 972866.0]
        """
        stack, found = self._stack, self._by_segment
        table = summed_table(self, found, stack.owner, stack.index)
        return table.assign(allocated_se=self._allocated(self.se, table["se"].to_numpy()))

    @property
    def diversification(self) -> float:
        """The sum of the segments' standard errors, less that of their total."""
        return sum(e.se for e in self._by_segment) - self.se

    def _segment_facts(self) -> dict[str, str]:
        if not self.segments or np.isnan(gain := self.diversification):
            return {}
        alone = gain + self.se
        words = f"{number(gain)}, or {gain / (alone or 1):.0%} of the segments' own errors"
        return {"Diversification": f"{words}, which sum to {number(alone)}"}

    def residual_correlation(self, level: float = 0.95) -> pd.DataFrame:
        """How the residuals of each two segments move together, as a guide to `combine`.

        It tells of the noise in the same cell. It can't show a shared change in inflation or in
        the law that has yet to come, which often matters more.

        Parameters
        ----------
        level : float, default 0.95
            The probability that an interval covers the true value.

        Returns
        -------
        DataFrame
            One row per pair: the ``correlation``, its interval (``low``, ``high``), and the
            ``cells`` that both have. A pair on different grains has none.
        """
        check_number("level (such as 0.95)", level, 0, 1, strict=True)
        if len(names := list(self._stack.parts)) > _MOST_PAIRED:
            raise ModelError(
                f"Pairs are listed for at most {_MOST_PAIRED} segments. Combine fewer."
            )
        with np.errstate(all="ignore"):
            cells = pd.concat(
                dict(enumerate(_scaled_residuals(self._segment(x)) for x in names)), axis=1
            )
            values, free = (np.nan_to_num(cells.iloc[:, k::2].to_numpy().T) for k in (0, 1))
            squares, shared = values**2 @ (free > 0).T, (free > 0) * 1 @ (free > 0).T
            df = np.sqrt(free) @ np.sqrt(free).T
            found = np.where(df > 3, values @ values.T / np.sqrt(squares * squares.T), np.nan)
            centre = np.arctanh(np.clip(found, -1, 1))
            half = special.ndtri((1 + level) / 2) / np.sqrt(df - 2)
        pairs, texts = np.triu_indices(len(names), 1), list(map(segment_name, names))
        index = pd.MultiIndex.from_tuples(list(combinations(texts, 2)), names=["segment", "with"])
        columns = {
            "correlation": found,
            "low": np.tanh(centre - half),
            "high": np.tanh(centre + half),
        }
        return Table({k: x[pairs] for k, x in (columns | {"cells": shared}).items()}, index)
