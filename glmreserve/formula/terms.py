"""The functions that formulas may call beside patsy's own: broken lines and polynomials."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.triangle.grid import Grid
from glmreserve.validation import check_count, check_number

_LARGEST_FUTURE_SE = 0.5  # a larger one is most likely a percentage, such as 2 for 0.02
_ROUNDING = 1e-9  # values of a variable that are closer than this are the same period


@dataclass(frozen=True, eq=False)
class FutureTrend:
    """A slope that the user has set for the future, on the log scale."""

    code: str
    shift: Array  #: what it adds to the predictor of each cell
    spread: Array  #: the standard deviation of that, which is one error for all cells
    words: str  #: the rate and its error, as a summary shows them


@dataclass(eq=False)
class TermFunctions:
    """The ``trend`` and ``poly`` of one design, which record what they learn as patsy calls them.

    Each is given the code of its factor and the numbers of its cells, before the user's arguments.
    """

    grid: Grid
    fitted: Array
    labels: dict[str, list[str]] = field(default_factory=dict)  #: of a factor's columns
    futures: dict[str, FutureTrend] = field(default_factory=dict)

    def trend(
        self,
        code: str,
        cells: ArrayLike,
        x: ArrayLike,
        knots: Sequence[float] | float | None = None,
        future: float | None = None,
        future_se: float = 0.0,
    ) -> Array:
        """Build the columns of a broken line, whose coefficients are its slopes."""
        rows = np.asarray(cells)
        values = _numbers(x, code)
        bends = np.unique(np.asarray([] if knots is None else knots, dtype=float))
        check_number("future_se (such as 0.02)", future_se, 0, _LARGEST_FUTURE_SE)
        if future is not None:
            check_number("future (a yearly rate, such as 0.05)", future, -1, 1, strict=True)
            values = self._level_in_future(code, rows, values)
            self.futures[code] = self._future_trend(code, future, future_se)
        elif future_se:
            raise ModelError(f"In {code}, future_se is the error of future=. Give that rate too.")

        fitted_values = values[self.fitted[rows]]
        first = min([fitted_values.min(), *bends])
        last = max([fitted_values.max(), *bends])
        pieces = pairwise([first, *bends, last])
        self.labels[code] = [f"{start:g} to {end:g}" for start, end in pieces]
        # The first piece and the last run on past the fitted values.
        limits = pairwise([-np.inf, *bends, np.inf])
        columns = [
            np.clip(values, low, high) - start
            for (low, high), start in zip(limits, [first, *bends], strict=True)
        ]
        return np.column_stack(columns)

    def _level_in_future(self, code: str, rows: Array, values: Array) -> Array:
        """Hold a calendar variable level after the latest diagonal, where a set rate takes over."""
        time = self.grid.time.ravel()[rows]
        order = np.argsort(time, kind="stable")
        steps = np.diff(values[order])
        on_one_diagonal = np.diff(time[order]) == 0
        falls = (steps < -_ROUNDING).any()
        varies_on_a_diagonal = (np.abs(steps[on_one_diagonal]) > _ROUNDING).any()
        if falls or varies_on_a_diagonal:
            raise ModelError(
                f"In {code}, future= sets the trend from the latest diagonal on, so the variable "
                "must be calendar. Leave future= out for a trend in origin or dev."
            )
        latest = values[time <= self.grid.now].max()
        return np.minimum(values, latest)

    def _future_trend(self, code: str, rate: float, rate_se: float) -> FutureTrend:
        """Work out what a yearly rate and its error add to each cell after the latest diagonal."""
        years_ahead = np.maximum(self.grid.time.ravel() - self.grid.now, 0) / 12
        words = f"{rate:.2%} a year"
        if rate_se:
            words += f", with a standard error of {rate_se:.2%}"
        shift = np.log1p(rate) * years_ahead
        spread = rate_se / (1 + rate) * years_ahead
        return FutureTrend(code, shift, spread, words)

    def poly(self, code: str, cells: ArrayLike, x: ArrayLike, degree: int = 1) -> Array:
        """Build polynomials that are orthonormal over the fitted cells, as R's are."""
        check_count("The degree of poly", degree, 1)
        values = _numbers(x, code)
        fitted = self.fitted[np.asarray(cells)]
        count = len(np.unique(values[fitted]))
        if degree >= count:
            raise ModelError(f"{code} has only {count} values to fit. Use a degree below that.")
        standardised = (values - values[fitted].mean()) / values[fitted].std()
        columns = np.full((len(values), 1), fitted.sum() ** -0.5)
        for _ in range(degree):
            higher = standardised * columns[:, -1]
            for _ in range(2):  # the second pass removes the rounding of the first
                higher = higher - columns @ (higher[fitted] @ columns[fitted])
            columns = np.column_stack([columns, higher / np.linalg.norm(higher[fitted])])
        self.labels[code] = [str(power) for power in range(1, degree + 1)]
        return columns[:, 1:]


def _numbers(x: ArrayLike, code: str) -> Array:
    """Convert the variable of a term to floats, and refuse anything but a column of numbers."""
    values = np.asarray(x)
    if values.dtype.kind not in "fiub" or values.ndim != 1:
        raise ModelError(f"{code} needs a column of numbers, such as calendar or dev.")
    return values.astype(float)
