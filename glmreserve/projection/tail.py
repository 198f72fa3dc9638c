"""The tail: one more step, with its own factor, sigma and standard error, and a timing."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from typing import Literal, NamedTuple

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.notes import in_python, say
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

_LOW_TAIL = 0.5  # a given tail below this looks like a rate, as 0.05 for 1.05
_HIGH_TAIL = 2  # one from this on may be a percentage, and a fitted one above it is doubtful
_SETTLED_TIMES = 50  # it looks like one if it grows this many times as much as the last factors
_SAME_FACTOR = 1e-6  # factors that differ by no more than this differ only by rounding
_FLAT_SLOPE = -1e-9  # a line that falls by less than this is level but for rounding
_AGE_SLACK = 0.05  # of a period, so that a rounded age such as 0.33 still reaches its period


class FittedTail(NamedTuple):
    """The factor and the timing that a `Tail` has on one triangle, and the notes on them."""

    factor: float
    timing: Array  #: the share of it that is paid in each period
    notes: list[str]


def _slip_notes(tail: float, factors: Array) -> list[str]:
    """Warn of a given tail that looks like a rate, as 0.05, 5 or 105 for 1.05 does."""
    settled = len(factors) > 0 and np.abs(factors[-2:] - 1).max() < (tail - 1) / _SETTLED_TIMES
    if tail < _LOW_TAIL:
        meant = tail
    elif tail >= _HIGH_TAIL and settled:
        meant = tail / 100 - 1 if tail > 100 else tail / 100
    else:
        return []
    return [
        assumption_warning(
            f"The tail multiplies every ultimate by {tail:g}. If {meant:.1%} more was meant, give "
            f"{1 + meant:g}."
        )
    ]


def tail_over_rest(tail: float, rest: float) -> list[str]:
    """Warn that a tail takes the place of what the given factors have past the last column."""
    if not (abs(tail - rest) > _SAME_FACTOR and abs(rest - 1) > _SAME_FACTOR):
        return []
    return [
        assumption_warning(
            f"The given factors have {rest:.4f} left after this triangle's last age, and the tail "
            f"of {tail:.4f} takes the place of that.",
            say("To keep their own development, leave out {tail}."),
        )
    ]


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
        """Give the factors with NaN in the steps before `start`."""
        if self.start is None:
            return factors
        devs = grid.devs[: len(factors)]
        marked = by_label({self.start: 1}, devs, "start", "development", partial=True)
        return np.where(np.arange(len(factors)) >= np.nanargmax(marked), factors, np.nan)

    def _periods(self, steps: int, grid: Grid) -> int:
        """Count the periods of the tail, which follows so many `steps` and ends at `until`."""
        most = HORIZON_MONTHS // grid.dev_months
        if self.until is None:
            return most
        parsed = [parse_age(dev) for dev in grid.devs[: steps + 1][-2:]]
        # Labels that aren't ages count periods.
        ages = [age[0] for age in parsed if age] if all(parsed) else [steps, steps + 1]
        last_age = ages[-1]
        # A single column is as long as its age.
        period = (last_age - ages[0]) or last_age or 1
        count = int((self.until - last_age) / period + _AGE_SLACK)
        if not 1 <= count <= most:
            raise ModelError(
                say("{until:g} must be an age past the last development,", until=self.until),
                f"{last_age:g}, in the same unit, and within a hundred years of it.",
            )
        return count

    def _line(self, curve: str, factors: Array, grid: Grid) -> tuple[Array, Array, float]:
        """Fit a curve, which is a straight line through the logarithms of the factors' growth.

        It gives the growth of each step that was fitted (NaN in the others), the curve's growth
        in every step to the end of the tail, and the line's slope.
        """
        steps = np.arange(1.0, len(factors) + 1 + self._periods(len(factors), grid))
        times = steps if curve == "exponential" else np.log(steps)
        past_times = times[: len(factors)]
        used = growths(self._from_start(factors, grid), past_times)
        at_zero, at_one = np.log(log_line(used, np.array([0.0, 1.0]), past_times))
        return used, log_line(used, times, past_times), float(at_one - at_zero)

    def _fitted(self, factors: Array, grid: Grid) -> FittedTail:
        """Work out the tail that follows a triangle's factors."""
        if isinstance(self.curve, str):
            return self._along_curve(self.curve, factors, grid)
        periods = self._periods(len(factors), grid)
        chosen = self._from_start(factors, grid)
        timing, notes = decaying(self.curve, chosen, grid.dev_months, periods)
        return FittedTail(self.curve, timing, [*_slip_notes(self.curve, factors), *notes])

    def _along_curve(self, curve: str, factors: Array, grid: Grid) -> FittedTail:
        """Fit a curve to the factors, and take the tail and its timing from it."""
        used, line, slope = self._line(curve, factors, grid)
        if np.isnan(slope):
            raise self._refusal("A fitted tail needs two factors above 1.")
        growth = line[len(factors) :]
        factor = float(np.prod(1 + growth))
        if slope > _FLAT_SLOPE or not np.isfinite(factor):
            raise self._refusal("The factors don't decay, so no tail can be fitted.")

        notes: list[str] = []
        wanted = ~np.isnan(self._from_start(np.ones(len(used)), grid))
        left_out = wanted & np.isnan(used)
        if left_out.any():
            notes.append(
                extrapolation_warning(
                    f"The factor from development {listed(grid.devs[:-1][left_out])} is not above "
                    "1, or only by a trifle, and was left out of the tail curve.",
                    say("To avoid that, give {tail} a number."),
                )
            )
        diverges = curve == "inverse_power" and slope >= -1
        if self.until is None and (factor > _HIGH_TAIL or diverges):
            notes.append(
                extrapolation_warning(
                    f"The fitted tail of {factor:.4g} decays slowly, and depends on being cut off "
                    "after 100 years.",
                    say("Check it, or give {tail} a number."),
                    in_python("plot_tail() draws it and Tail(curve, until=) ends it sooner."),
                )
            )
        timing = timing_of(growth) if factor > 1 else np.ones(1)
        return FittedTail(factor, timing, notes)

    def _refusal(self, cause: str) -> ModelError:
        """Make the refusal of a curve that can't be fitted."""
        if self.start is None:
            return ModelError(cause, say("Give {tail} a number."))
        return ModelError(cause, say("Give {tail} a number, or an earlier start."))


def tail_spread(tail: float, factors: Array, spread: Array) -> float:
    """Extend a sigma or a standard error to the tail, in the manner of Mack (1999).

    It is read off a log-linear trend, at the place where the factors' own trend equals the tail,
    and is never above the largest of the steps'.
    """
    if tail == 1:
        return 0.0
    if not np.nan_to_num(spread, nan=0.0).any():
        return 0.0 if np.isfinite(spread).any() else np.nan
    spread = without_trifles(factors, spread)
    first, second = np.log(log_line(growths(factors), np.array([0.0, 1.0])))
    place = len(factors)  # the step after the last, unless the factors decay
    if second < first:
        place = (np.log(abs(tail - 1)) - first) / (second - first)
    value = float(log_line(spread, max(place, 0.0)))
    largest = float(np.nanmax(spread))
    return largest if np.isnan(value) else min(value, largest)
