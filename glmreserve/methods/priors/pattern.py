"""Development patterns, from a fit, from shares, or from the chain ladder."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.errors import ModelError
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
from glmreserve.projection.decay import decaying_shares
from glmreserve.projection.interpolation import Curve
from glmreserve.results.results import Results
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.labels import by_label
from glmreserve.triangle.time.axes import parse_age
from glmreserve.triangle.time.periods import plain
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import assumption_warning

_BY_LABEL = (
    "The pattern is matched to the triangle's periods by its labels, but it looks like a yearly "
    "one. If it is, label it 12, 24 and so on, or give the fit itself."
)


@dataclass(frozen=True, eq=False)
class Pattern:
    """The share of each development period. Shares past the triangle's width are a tail."""

    shares: Array
    fit: Results | None
    lump: bool = False  #: whether the tail is one column
    notes: tuple[str, ...] = ()
    timing: Array | None = None  #: of the last share, where that is a tail of several periods
    #: Where the fit has other ages: the ages at which these shares end, and their origins' length.
    ends: tuple[Array, int] | None = None

    def conversion(self) -> Array | None:
        """What turns a change in the fit's own shares into one in these, if they differ."""
        if self.fit is None or self.ends is None:
            return None
        own, step = self.fit.pattern.to_numpy(), 1e-4
        moved = (Curve.of(self.fit._grid, own + step * (x - own)) for x in np.eye(len(own)))
        shares = np.array([np.diff(curve.at(*self.ends), prepend=0.0) for curve in moved])
        return (shares - self.shares).T / step


def pattern_for(triangle: Triangle, given: object) -> Pattern:
    """Read the `pattern` option."""
    grid = triangle._grid
    if isinstance(given, Results):
        refuse_book(given)
    if given is None:
        fit, notes = ChainLadder(triangle)._pattern_fit()
        pattern = Pattern(fit.pattern.to_numpy(), fit, notes=tuple(notes))
    elif isinstance(given, Results) and not _by_column(given, grid):
        pattern = _interpolated(curve_of(given), grid, given, other_kind(given._grid, grid))
    elif isinstance(given, Results):
        extra = given._grid.shape[1] - grid.shape[1]
        lump, remarks = extra == 1 and given._grid.devs[-1] == "tail", _unlike(given._grid, grid)
        timing = given._grid.tail_timing if extra > 0 else None
        pattern = Pattern(given.pattern.to_numpy(), given, lump, remarks, timing)
    elif (yearly := _yearly(given, grid)) is not None:
        pattern = yearly
    else:
        pattern = _from_shares(given, grid)
    if len(pattern.shares) < grid.shape[1]:
        raise ModelError(
            f"The pattern has {len(pattern.shares)} periods, and the triangle {grid.shape[1]}. "
            "Give a share for every development period."
        )
    if not np.isfinite(pattern.shares).all():
        raise ModelError(
            "The pattern isn't finite, as its amounts develop to zero. Give pattern= the shares, "
            "or another fit."
        )
    return pattern


def _by_column(fit: Results, grid: Grid) -> bool:
    """Whether a fit has a share for each of our columns. A tail in one column is none of them."""
    theirs = fit._grid
    width = theirs.shape[1] - (theirs.tail_timing is not None or theirs.devs[-1] == "tail")
    return same_ages(theirs, grid) and width >= grid.shape[1]


def _unlike(theirs: Grid, ours: Grid) -> tuple[str, ...]:
    """Warn of a fit's pattern that has other labels, or is of another kind of amounts."""
    first, notes = [plain(grid.devs[0]) for grid in (theirs, ours)], other_kind(theirs, ours)
    if first[0] == first[1]:
        return notes
    text = (
        f"The pattern's periods start at {first[0]} and the triangle's at {first[1]}, and they are "
        "matched in order. Give both the same labels if they are the same ages."
    )
    return assumption_warning(text), *notes


def _interpolated(curve: Curve, grid: Grid, fit: Results | None, notes: tuple[str, ...]) -> Pattern:
    """On the triangle's ages. What is left after its last is a tail, timed along the curve."""
    width, step = grid.shape[1], grid.dev_months
    ages = grid.timeline.ages(
        width + max(0, int((curve.ages[-1] - grid.timeline.ages(width)[-1]) / step) + 2)
    )

    shares = np.diff(curve.at(ages * 1.0, grid.origin_months), prepend=0.0)
    rest = np.trim_zeros(shares[width:].round(14), "b")
    tail = bool(abs(rest.sum()) > 1e-12)
    timing = np.abs(rest) / np.abs(rest).sum() if tail else None
    ends = np.append(ages[:width], [ages[-1]] * tail), grid.origin_months
    notes = (*notes, "The pattern is interpolated to the triangle's ages.")
    if curve.ages[-1] + (grid.origin_months - curve.origin_months) / 2 <= ages[width - 1] - 12:
        text = f"The pattern ends at {curve.ages[-1]:g} months, before the triangle does"
        notes += (
            assumption_warning(f"{text}, so nothing is expected after that. Give it a tail."),
        )
    return Pattern(np.add.reduceat(shares, np.arange(width + tail)), fit, tail, notes, timing, ends)


def _yearly(given: object, grid: Grid) -> Pattern | None:
    """Shares that are given by year, for a triangle with other ages."""
    found = yearly_values(given, grid)
    if found is None or found[0][0] != 12:
        return None
    yearly = replace(grid, timeline=replace(grid.timeline, dev_months=12, first_age=12.0))
    read = _from_shares(found[1], yearly)
    shares = read.shares
    if read.timing is not None:
        shares = np.append(shares[:-1], shares[-1] * read.timing)
    curve = Curve(12.0 * np.arange(1, len(shares) + 1), shares.cumsum(), 12)
    if found[2] and len(found[1]) >= (width := grid.shape[1]):  # enough for one in each column
        ends = (
            read.shares.cumsum()[:width],
            curve.at(grid.timeline.ages(width) * 1.0, grid.origin_months),
        )
        direct, interpolated = (x[1:] / np.where(x[:-1] > 0, x[:-1], np.nan) for x in ends)
        if not looks_yearly(direct, interpolated, grid):
            return None
        if {plain(x) for x in grid.devs} <= {plain(x) for x in pd.Series(given).index}:
            own = _from_shares(given, grid)
            return replace(own, notes=(*own.notes, assumption_warning(_BY_LABEL)))
    text = f"The pattern's {len(found[1])} values are taken as yearly."
    guessed = found[2] or not isinstance(given, dict | pd.Series)
    cure = f" If they aren't, give one for each of the {grid.shape[1]} development periods."
    return _interpolated(
        curve, grid, None, (*read.notes, assumption_warning(text + cure) if guessed else text)
    )


def _age(label: Hashable) -> float:
    """For sorting. A tail comes last."""
    found = parse_age(label)
    return found[0] if found and "tail" not in found[1] else np.inf


def _timed(pattern: Pattern, grid: Grid) -> Pattern:
    """With its last share as a tail that decays as the shares before it do."""
    timing, notes = decaying_shares(pattern.shares[:-1], grid.dev_months, pattern.shares[-1])
    return replace(pattern, notes=(*pattern.notes, *notes), timing=timing)


def _from_shares(given: object, grid: Grid) -> Pattern:
    devs = grid.devs
    refuse_other_ages(given, grid, "pattern")
    try:
        if isinstance(given, dict | pd.Series):
            known = {plain(x) for x in devs}
            later = sorted((x for x in dict(given) if plain(x) not in known), key=_age)
            labels = pd.Index([*devs, *later])
            values = by_label(given, labels, "pattern", "development")
            if later and _age(later[0]) < _age(devs[-1]) < np.inf:
                raise ValueError(f"The triangle has no development {later[0]}.")
        else:
            values = np.array(given, dtype=float).ravel()
    except (TypeError, ValueError) as error:
        raise ModelError(
            f"pattern must be a fit, or one share per development period. {error}"
        ) from None
    total = float(values.sum())
    if abs(total - 1) <= 0.005:
        rounded = (f"The pattern's shares sum to {total:.6g}, and were scaled to sum to 1.",)
        pattern = Pattern(values / total, None, notes=rounded if abs(total - 1) > 1e-9 else ())
        named_tail = isinstance(given, dict | pd.Series) and "tail" in dict(given)
        return _timed(pattern, grid) if named_tail else pattern
    if total > 1 and values[0] <= values[-1] <= 1 + 1e-9 and values[-1] > 0.8 * values.max():
        shares = np.diff(values, prepend=0.0)
        if values[-1] > 1 - 1e-9:
            return Pattern(shares, None)
        note = f"The pattern ends at {values[-1]:.1%} developed. The rest is taken as a tail."
        shares = np.append(shares, 1 - values[-1])
        return _timed(Pattern(shares, None, len(values) == len(devs), (note,)), grid)
    raise ModelError(
        f"The pattern's shares sum to {number(total)}. Give each period's share, summing to 1, or "
        "the shares developed so far, rising to at most 1, which are 1 over the factors to "
        "ultimate. Factors go in a chain ladder: pattern=ChainLadder(tri, factors=...).fit()."
    )
