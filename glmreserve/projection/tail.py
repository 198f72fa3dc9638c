"""The tail: one more step, with its own factor, sigma and standard error, and a timing."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from typing import Literal, NamedTuple

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.projection.decay import (
    HORIZON_MONTHS,
    decaying,
    growths,
    timing_of,
    without_trifles,
)
from glmreserve.regression.ratios import log_line
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.labels import by_label
from glmreserve.triangle.time.axes import parse_age
from glmreserve.validation import check_choice, check_number
from glmreserve.warn import assumption_warning, extrapolation_warning

CURVES = ("exponential", "inverse_power")


class FittedTail(NamedTuple):
    """A tail on one triangle."""

    factor: float
    timing: Array  #: the share of it that is paid in each period
    notes: list[str]


def _slip(tail: float, factors: Array) -> list[str]:
    """Warn of a given tail that looks like a rate, as 0.05 or 5 for 1.05 does."""
    settled = len(factors) > 0 and np.abs(factors[-2:] - 1).max() < (tail - 1) / 50
    if tail >= 0.5 and not (tail >= 2 and settled):
        return []
    meant = tail if tail < 1 else tail / 100 - (tail > 100)
    return [
        assumption_warning(
            f"The tail multiplies every ultimate by {tail:g}. If {meant:.1%} more was meant, give "
            f"{1 + meant:g}."
        )
    ]


def tail_over_rest(tail: float, rest: float) -> list[str]:
    """Warn that a tail takes the place of what the given factors have past the last column."""
    text = (
        f"The given factors have {rest:.4f} left after this triangle's last age, and the tail of "
        f"{tail:.4f} takes the place of that. To keep their own development, leave out tail=."
    )
    return [assumption_warning(text)] if abs(tail - rest) > 1e-6 and abs(rest - 1) > 1e-6 else []


@dataclass(frozen=True)
class Tail:
    """Development past the last column, for the `tail` of a `ChainLadder`.

    Parameters
    ----------
    curve : {"exponential", "inverse_power"} or float, default "exponential"
        The curve to fit to the factors, along which the tail is then paid. A number is a given
        tail factor, which is paid as the last factors decay.
    start : label, optional
        The first step that is fitted, by its earlier age, as in `factors`. All by default.
    until : float, optional
        The last age, in the unit of the development labels: 240 for twenty years where they are
        12, 24, ..., and 20 where they count years. A hundred years past the data by default.

    Examples
    --------
    >>> tail = gr.Tail("inverse_power", start=3, until=20)
    >>> fit = gr.ChainLadder(gr.datasets.load("raa"), tail=tail).fit()
    >>> fit.by_calendar().index.tolist()[-1]  # origin 1990 in its twentieth year
    2009
    """

    curve: Literal["exponential", "inverse_power"] | float = "exponential"
    _: KW_ONLY
    start: Hashable = None
    until: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.curve, str):
            check_choice("tail", self.curve, CURVES)
        else:
            check_number("tail", self.curve, 0, strict=True)
        if self.until is not None:
            check_number("until (an age)", self.until, 0)

    def _from_start(self, factors: Array, grid: Grid) -> Array:
        """The factors, with NaN before `start`."""
        if self.start is None:
            return factors
        found = by_label(
            {self.start: 1}, grid.devs[: len(factors)], "start", "development", partial=True
        )
        return np.where(np.arange(len(factors)) >= np.nanargmax(found), factors, np.nan)

    def _periods(self, steps: int, grid: Grid) -> int:
        most = HORIZON_MONTHS // grid.dev_months
        if self.until is None:
            return most
        parsed = [parse_age(x) for x in grid.devs[: steps + 1][-2:]]
        ages = [age[0] for age in parsed if age] if all(parsed) else [steps, steps + 1]
        count = int((self.until - ages[-1]) / (ages[-1] - ages[0] or ages[-1] or 1) + 0.05)
        if not 1 <= count <= most:
            raise ModelError(
                f"until={self.until:g} must be an age past the last development, {ages[-1]:g}, in "
                "the same unit, and within a hundred years of it."
            )
        return count

    def _line(self, curve: str, factors: Array, grid: Grid) -> tuple[Array, Array, float]:
        """The growth of the steps that are fitted, a curve's in every step, and its slope."""
        steps = np.arange(1.0, len(factors) + 1 + self._periods(len(factors), grid))
        times = steps if curve == "exponential" else np.log(steps)
        known = times[: len(factors)]
        used = growths(self._from_start(factors, grid), known)
        first, second = np.log(log_line(used, np.array([0.0, 1.0]), known))
        return used, log_line(used, times, known), float(second - first)

    def _fitted(self, factors: Array, grid: Grid) -> FittedTail:
        if not isinstance(self.curve, str):
            periods = self._periods(len(factors), grid)
            chosen = self._from_start(factors, grid)
            timing, remarks = decaying(self.curve, chosen, grid.dev_months, periods)
            return FittedTail(self.curve, timing, [*_slip(self.curve, factors), *remarks])
        used, line, slope = self._line(self.curve, factors, grid)
        cure = "Give tail= a number" + (", or an earlier start" if self.start is not None else "")
        if np.isnan(slope):
            raise ModelError(f"A fitted tail needs two factors above 1. {cure}.")
        factor = float(np.prod(1 + line[len(factors) :]))
        if slope > -1e-9 or not np.isfinite(factor):
            raise ModelError(f"The factors don't decay, so no tail can be fitted. {cure}.")
        notes: list[str] = []
        if (flat := np.isnan(used) & (self._from_start(np.ones(len(used)), grid) == 1)).any():
            notes.append(
                extrapolation_warning(
                    f"The factor from development {listed(grid.devs[:-1][flat])} is not above 1, "
                    "or only by a trifle, and was left out of the tail curve. To avoid that, give "
                    "tail= a number."
                )
            )
        if self.until is None and (factor > 2 or (self.curve == "inverse_power" and slope >= -1)):
            notes.append(
                extrapolation_warning(
                    f"The fitted tail of {factor:.4g} decays slowly, and depends on being cut off "
                    "after 100 years. Check it, or give tail= a number. In Python, plot_tail() "
                    "draws it and Tail(curve, until=) ends it sooner."
                )
            )
        timing = timing_of(line[len(factors) :]) if factor > 1 else np.ones(1)
        return FittedTail(factor, timing, notes)


def tail_spread(tail: float, factors: Array, spread: Array) -> float:
    """Extend a sigma or a standard error to the tail, in the manner of Mack (1999).

    It is read off a log-linear trend, at the place where the factors' own trend equals the tail.
    """
    if tail == 1 or not np.nan_to_num(spread, nan=0.0).any():
        return 0.0 if tail == 1 or np.isfinite(spread).any() else np.nan
    spread = without_trifles(factors, spread)
    first, second = np.log(log_line(growths(factors), np.array([0.0, 1.0])))
    place = (np.log(abs(tail - 1)) - first) / (second - first) if second < first else len(factors)
    value = float(log_line(spread, max(place, 0.0)))
    largest = float(np.nanmax(spread))
    return largest if np.isnan(value) else min(value, largest)
