"""Development patterns, from a fit, from shares, or from the chain ladder."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.errors import ModelError, ReservingError
from glmreserve.methods.chain_ladder.model import ChainLadder
from glmreserve.model.other_ages import (
    curve_of,
    looks_yearly,
    other_kind,
    refuse_book,
    refuse_other_ages,
    same_ages,
    yearly_values,
)
from glmreserve.notes import say
from glmreserve.projection.decay import decaying_shares
from glmreserve.projection.interpolation import Curve
from glmreserve.results.results import Results
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.labels import by_label
from glmreserve.triangle.time.axes import parse_age
from glmreserve.triangle.time.periods import plain
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import assumption_warning

_ROUNDING = 1e-9  # shares this near 1 are all of the ultimate
_NO_TAIL = 1e-12  # a smaller rest of an interpolated pattern is zero but for rounding
_DECIMALS = 14  # the same for each of its shares
_TYPED_ROUNDING = 0.005  # by which shares that were typed with few digits may miss a sum of 1
_LEAST_OF_PEAK = 0.8  # the shares developed so far may fall back, but to no less of their peak
_STEP = 1e-4  # of the numerical derivative of the interpolation


@dataclass(frozen=True, eq=False)
class Pattern:
    """The share of each development period. Shares past the triangle's width are a tail."""

    shares: Array
    fit: Results | None  #: that the shares come from, or None where they were given
    lump: bool = False  #: whether the tail is one column
    notes: tuple[str, ...] = ()
    timing: Array | None = None  #: of the last share, where that is a tail of several periods
    #: Where the fit has other ages: the ages at which these shares end, and their origins' length.
    ends: tuple[Array, int] | None = None

    def conversion(self) -> Array | None:
        """Give the derivatives of these shares by the fit's own, if they are interpolated."""
        if self.fit is None or self.ends is None:
            return None
        theirs = self.fit.pattern.to_numpy()
        moved = []
        for all_in_one in np.eye(len(theirs)):
            curve = Curve.of(self.fit._grid, theirs + _STEP * (all_in_one - theirs))
            moved.append(np.diff(curve.at(*self.ends), prepend=0.0))
        return (np.array(moved) - self.shares).T / _STEP

    def noting(self, *notes: str) -> "Pattern":
        """Give the same pattern with more notes."""
        return replace(self, notes=(*self.notes, *notes))


def pattern_for(triangle: Triangle, given: object) -> Pattern:
    """Read the option `pattern` for a triangle. By default it is that of its chain ladder."""
    grid = triangle._grid
    if given is None:
        fit, notes = ChainLadder(triangle)._pattern_fit()
        pattern = Pattern(fit.pattern.to_numpy(), fit, notes=tuple(notes))
    elif isinstance(given, Results):
        pattern = _from_fit(given, grid)
    else:
        pattern = _from_yearly_shares(given, grid) or _from_shares(given, grid)
    if len(pattern.shares) < grid.shape[1]:
        raise ModelError(
            f"The pattern has {len(pattern.shares)} periods, and the triangle {grid.shape[1]}. "
            "Give a share for every development period."
        )
    if not np.isfinite(pattern.shares).all():
        raise ModelError(
            "The pattern isn't finite, as its amounts develop to zero.",
            say("Give {pattern} the shares, or another fit."),
        )
    return pattern


def _from_fit(fit: Results, grid: Grid) -> Pattern:
    """Take a fit's pattern column by column, or interpolate it if it lacks some of the ages."""
    refuse_book(fit)
    theirs = fit._grid
    has_lump = theirs.devs[-1] == "tail"
    periods = theirs.shape[1]
    if has_lump or theirs.tail_timing is not None:  # a tail in one column is no period of ours
        periods -= 1
    notes = other_kind(theirs, grid)
    if not same_ages(theirs, grid) or periods < grid.shape[1]:
        return _interpolated(curve_of(fit), grid, fit, notes)

    their_first = plain(theirs.devs[0])
    our_first = plain(grid.devs[0])
    if their_first != our_first:
        warning = assumption_warning(
            f"The pattern's periods start at {their_first} and the triangle's at {our_first}, and "
            "they are matched in order. Give both the same labels if they are the same ages."
        )
        notes = (warning, *notes)
    extra = theirs.shape[1] - grid.shape[1]
    timing = theirs.tail_timing if extra > 0 else None
    return Pattern(fit.pattern.to_numpy(), fit, has_lump and extra == 1, notes, timing)


def _interpolated(curve: Curve, grid: Grid, fit: Results | None, notes: tuple[str, ...]) -> Pattern:
    """Read a curve at the triangle's ages. What is left after the last is a tail along it."""
    width = grid.shape[1]
    last_age = grid.timeline.ages(width)[-1]
    periods_left = int((curve.ages[-1] - last_age) / grid.dev_months)
    ages = grid.timeline.ages(width + max(0, periods_left + 2))  # to safely past the curve's end
    by_period = np.diff(curve.at(ages.astype(float), grid.origin_months), prepend=0.0)

    rest = np.trim_zeros(by_period[width:].round(_DECIMALS), "b")
    has_tail = bool(abs(rest.sum()) > _NO_TAIL)
    ends = ages[:width].astype(float)
    timing = None
    if has_tail:
        ends = np.append(ends, ages[-1])
        timing = np.abs(rest) / np.abs(rest).sum()
    shares = np.add.reduceat(by_period, np.arange(len(ends)))

    notes = (*notes, "The pattern is interpolated to the triangle's ages.")
    curve_end = curve.ages[-1] + (grid.origin_months - curve.origin_months) / 2
    if curve_end <= last_age - 12:
        warning = assumption_warning(
            f"The pattern ends at {curve.ages[-1]:g} months, before the triangle does, so nothing "
            "is expected after that. Give it a tail."
        )
        notes = (*notes, warning)
    return Pattern(shares, fit, has_tail, notes, timing, (ends, grid.origin_months))


def _from_yearly_shares(given: object, grid: Grid) -> Pattern | None:
    """Interpolate shares that are given by year to a triangle with other ages. Else give None."""
    yearly = yearly_values(given, grid)
    if yearly is None:
        return None
    ages, values, may_be_by_period = yearly
    if ages[0] != 12:
        return None
    yearly_grid = replace(grid, timeline=replace(grid.timeline, dev_months=12, first_age=12.0))
    by_year = _from_shares(values, yearly_grid)
    shares = by_year.shares
    if by_year.timing is not None:
        shares = np.append(shares[:-1], shares[-1] * by_year.timing)
    curve = Curve(12.0 * np.arange(1, len(shares) + 1), shares.cumsum(), 12)

    width = grid.shape[1]
    if may_be_by_period and len(values) >= width:
        direct = by_year.shares.cumsum()[:width]
        interpolated = curve.at(grid.timeline.ages(width).astype(float), grid.origin_months)
        if not looks_yearly(_factors(direct), _factors(interpolated), grid):
            return None
        if {plain(x) for x in grid.devs} <= {plain(x) for x in pd.Series(given).index}:
            warning = assumption_warning(
                "The pattern is matched to the triangle's periods by its labels, but it looks like "
                "a yearly one. If it is, label it 12, 24 and so on, or give the fit itself."
            )
            return _from_shares(given, grid).noting(warning)

    note = f"The pattern's {len(values)} values are taken as yearly."
    if may_be_by_period or not isinstance(given, dict | pd.Series):  # then that is a guess
        cure = f"If they aren't, give one for each of the {width} development periods."
        note = assumption_warning(note, cure)
    return _interpolated(curve, grid, None, (*by_year.notes, note))


def _factors(developed: Array) -> Array:
    """Turn the shares developed so far into factors, with NaN where nothing is developed."""
    return developed[1:] / np.where(developed[:-1] > 0, developed[:-1], np.nan)


def _from_shares(given: object, grid: Grid) -> Pattern:
    """Read each period's share, or the shares developed so far, whichever the values are."""
    refuse_other_ages(given, grid, "pattern")
    values = _values(given, grid.devs)
    total = float(values.sum())
    if abs(total - 1) <= _TYPED_ROUNDING:
        pattern = Pattern(values / total, None)
        if abs(total - 1) > _ROUNDING:
            note = f"The pattern's shares sum to {total:.6g}, and were scaled to sum to 1."
            pattern = pattern.noting(note)
        has_named_tail = isinstance(given, dict | pd.Series) and "tail" in dict(given)
        return _with_timed_tail(pattern, grid) if has_named_tail else pattern

    if not (total > 1 and _rises_to_one_at_most(values)):
        raise ModelError(
            f"The pattern's shares sum to {number(total)}. Give each period's share, summing to 1, "
            "or the shares developed so far, rising to at most 1, which are 1 over the factors to "
            "ultimate.",
            say("Factors go in a chain ladder: {pattern}ChainLadder(tri, factors=...).fit()."),
        )
    shares = np.diff(values, prepend=0.0)
    if values[-1] > 1 - _ROUNDING:
        return Pattern(shares, None)
    note = f"The pattern ends at {values[-1]:.1%} developed. The rest is taken as a tail."
    shares = np.append(shares, 1 - values[-1])
    pattern = Pattern(shares, None, lump=len(values) == len(grid.devs), notes=(note,))
    return _with_timed_tail(pattern, grid)


def _rises_to_one_at_most(values: Array) -> bool:
    """Tell whether values can be the shares developed so far."""
    last = values[-1]
    return bool(values[0] <= last <= 1 + _ROUNDING and last > _LEAST_OF_PEAK * values.max())


def _values(given: object, devs: pd.Index) -> Array:
    """Put the values of a pattern in the order of the periods, with any later ones after those."""
    try:
        if not isinstance(given, dict | pd.Series):
            return np.array(given, dtype=float).ravel()
        known = {plain(x) for x in devs}
        later = sorted((x for x in dict(given) if plain(x) not in known), key=_age)
        values = by_label(given, pd.Index([*devs, *later]), "pattern", "development")
        if later and _age(later[0]) < _age(devs[-1]) < np.inf:
            raise ValueError(f"The triangle has no development {later[0]}.")
    except (TypeError, ValueError) as error:
        cause = error._note if isinstance(error, ReservingError) else str(error)
        raise ModelError(
            "pattern must be a fit, or one share per development period.", cause
        ) from None
    return values


def _age(label: Hashable) -> float:
    """Give the age by which a label is sorted. A tail comes last."""
    parsed = parse_age(label)
    if not parsed or "tail" in parsed[1]:
        return np.inf
    return parsed[0]


def _with_timed_tail(pattern: Pattern, grid: Grid) -> Pattern:
    """Take the last share as a tail that decays as the shares before it do."""
    timing, notes = decaying_shares(pattern.shares[:-1], grid.dev_months, pattern.shares[-1])
    return replace(pattern, timing=timing).noting(*notes)
