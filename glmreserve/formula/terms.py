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


@dataclass(frozen=True, eq=False)
class FutureTrend:
    """A slope that the user has set for the future, on the log scale."""

    code: str
    shift: Array  #: what it adds to the predictor of each cell
    spread: Array  #: the standard deviation of that, which is one error for all cells
    words: str


@dataclass(eq=False)
class TermFunctions:
    """Each is called with the code of its factor and the numbers of its cells before the rest."""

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
        """A broken line, whose coefficients are its slopes."""
        rows, values = np.asarray(cells), _numbers(x, code)
        bends = np.unique(np.asarray([] if knots is None else knots, dtype=float))
        check_number("future_se (such as 0.02)", future_se, 0, 0.5)
        if future is not None:
            values = self._held(code, rows, values, future, future_se)
        elif future_se:
            raise ModelError(f"In {code}, future_se is the error of future=. Give that rate too.")
        seen = values[self.fitted[rows]]
        edges = [-np.inf, *bends, np.inf]
        ends = [min([seen.min(), *bends]), *bends, max([seen.max(), *bends])]
        self.labels[code] = [f"{a:g} to {b:g}" for a, b in pairwise(ends)]
        return np.column_stack(
            [
                np.clip(values, a, b) - start
                for (a, b), start in zip(pairwise(edges), ends, strict=False)
            ]
        )

    def _held(self, code: str, rows: Array, values: Array, rate: float, error: float) -> Array:
        """The values up to the latest diagonal, and level from there, where the rate takes over."""
        check_number("future (a yearly rate, such as 0.05)", rate, -1, 1, strict=True)
        time, now = self.grid.time.ravel(), self.grid.now
        order = np.argsort(time[rows], kind="stable")
        steps, apart = np.diff(values[order]), np.diff(time[rows][order]) > 0
        if (steps < -1e-9).any() or (np.abs(steps[~apart]) > 1e-9).any():
            raise ModelError(
                f"In {code}, future= sets the trend from the latest diagonal on, so the variable "
                "must be calendar. Leave future= out for a trend in origin or dev."
            )
        years = np.maximum(time - now, 0) / 12
        words = f"{rate:.2%} a year" + (f", with a standard error of {error:.2%}" if error else "")
        self.futures[code] = FutureTrend(
            code, np.log1p(rate) * years, error / (1 + rate) * years, words
        )
        return np.minimum(values, values[time[rows] <= now].max())

    def poly(self, code: str, cells: ArrayLike, x: ArrayLike, degree: int = 1) -> Array:
        """Polynomials that are orthonormal over the fitted cells, as R's are."""
        check_count("The degree of poly", degree, 1)
        values, seen = _numbers(x, code), self.fitted[np.asarray(cells)]
        if degree >= (count := len(np.unique(values[seen]))):
            raise ModelError(f"{code} has only {count} values to fit. Use a degree below that.")
        values = (values - values[seen].mean()) / values[seen].std()
        columns = np.full((len(values), 1), seen.sum() ** -0.5)
        for _ in range(degree):
            new = values * columns[:, -1]
            for _ in range(2):  # the second pass removes the rounding of the first
                new = new - columns @ (new[seen] @ columns[seen])
            columns = np.column_stack([columns, new / np.linalg.norm(new[seen])])
        self.labels[code] = [str(k + 1) for k in range(degree)]
        return columns[:, 1:]


def _numbers(x: ArrayLike, code: str) -> Array:
    values = np.asarray(x)
    if values.dtype.kind not in "fiub" or values.ndim != 1:
        raise ModelError(f"{code} needs a column of numbers, such as calendar or dev.")
    return values.astype(float)
