"""Yearly factors and patterns, on a triangle that is valued at other ages."""

from typing import Any

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.errors import AssumptionCaution, ModelError
from glmreserve.regression.interpolation import Curve
from glmreserve.results.base import Results
from glmreserve.triangle.averages import averages_of
from glmreserve.triangle.axes import parse_age
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.periods import plain


def curve_of(fit: Results) -> Curve:
    """A fit's pattern."""
    if not np.isfinite(shares := fit.pattern.to_numpy()).all():
        raise ModelError("The given fit's amounts develop to zero, so it has no pattern.")
    return Curve.of(fit._grid, shares)


def same_ages(theirs: Grid, ours: Grid) -> bool:
    """Whether two triangles' columns stand for the same stages of development."""
    a, b = theirs.timeline, ours.timeline
    return (a.origin_months, a.dev_months, a.first_age) == (
        b.origin_months,
        b.dev_months,
        b.first_age,
    )


def other_kind(theirs: Grid, ours: Grid) -> tuple[str, ...]:
    """Warn of a pattern that comes from another kind of amounts."""
    if not (theirs.kind and ours.kind and theirs.kind != ours.kind):
        return ()
    text = f"The pattern is of {theirs.kind} amounts, and the triangle of {ours.kind} ones"
    return (
        AssumptionCaution(
            f"{text}, which develop at another speed. Use a pattern of the same kind."
        ),
    )


def yearly_values(given: Any, grid: Grid) -> tuple[Array, Array, bool] | None:
    """The ages and values of what may be given by year, and whether it fits the columns too."""
    if given is None or (grid.dev_months == 12 and grid.timeline.first_age % 12 == 0):
        return None
    try:
        labelled = isinstance(given, dict | pd.Series)
        values = np.array(list(dict(given).values()) if labelled else given, dtype=float)
    except (TypeError, ValueError):
        return None
    if values.ndim != 1 or len(values) < 2 or not np.isfinite(values).all():
        return None
    years = 12.0 * np.arange(1, len(values) + 1)
    if not labelled:
        return (
            (years, values, False)
            if len(values) < grid.shape[1] - 1 > 12 / grid.dev_months > 1
            else None
        )
    parsed = [parse_age(key) for key in dict(given)]
    keys = np.array([x[0] if x and "tail" not in x[1] else np.nan for x in parsed])
    if np.isnan(keys[-1]):  # a tail follows the last age
        keys[-1] = 2 * keys[-2] - (keys[-3] if len(keys) > 2 else 0)
    fits = {plain(key) for key in dict(given)} <= {plain(x) for x in grid.devs}
    if (np.diff(keys) == 12).all() and keys[0] % 12 == 0 < keys[0]:
        return keys, values, fits
    return (years, values, fits) if (keys * 12 == years).all() else None


def refuse_book(fit: Results) -> None:
    """A book's pattern is a mixture, with no error of its own."""
    if fit.segments:
        raise ModelError(
            "A whole book gives no pattern. Take a segment's results, as in "
            f"fit[{fit.segments[0]!r}], or give the shares themselves, as fit.pattern."
        )


def on_other_ages(given: object, grid: Grid, notes: list[str]) -> tuple[Array, float] | None:
    """The factor of each step and the rest of the development, unless `given` is by column."""
    ages = grid.timeline.ages(grid.shape[1]) * 1.0
    if isinstance(given, Results):
        refuse_book(given)
        curve, start = curve_of(given), 0.0
        notes += other_kind(given._grid, grid)
    elif (found := yearly_values(given, grid)) is None or not (found[1] > 0).all():
        return None
    else:
        years, values, fits = found
        developed = 1 / np.cumprod(np.append(values, 1.0)[::-1])[::-1]
        curve = Curve(np.append(years, years[-1] + 12), developed, 12)
        start = 0.0 if years[0] == 12 else years[0]
    developed = curve.at(ages, grid.origin_months)
    last = curve.ages[-1] + (grid.origin_months - curve.origin_months) / 2
    factors = np.where(
        (ages[:-1] >= start) & (ages[:-1] < last), developed[1:] / developed[:-1], np.nan
    )
    if not isinstance(given, Results):
        if fits and not _looks_yearly(given, factors, grid):
            return None
        text = "The factors are taken as yearly, and are interpolated to the triangle's ages."
        cure = " To select single steps instead, give a list with one entry for each."
        notes.append(
            AssumptionCaution(text + cure)
            if fits or not isinstance(given, dict | pd.Series)
            else text
        )
    elif not same_ages(given._grid, grid):
        notes.append("The given fit's pattern is interpolated to the triangle's ages.")
    return factors, float(curve.developed[-1] / developed[-1])


def _looks_yearly(given: Any, interpolated: Array, grid: Grid) -> bool:
    """Whether factors whose labels suit both readings are far nearer the data as yearly ones."""
    x, y = grid.cumulative[:, :-1], grid.cumulative[:, 1:]
    own = averages_of(grid, grid.wide(y / np.where(x == 0, np.nan, x))).iloc[0].to_numpy()
    by_step = {plain(key): value for key, value in dict(given).items()}
    direct = np.array([by_step.get(plain(dev), np.nan) for dev in grid.devs[:-1]], dtype=float)
    both = np.isfinite(direct + interpolated) & (own > 0)
    as_steps, as_years = (np.abs(np.log(x[both] / own[both])).sum() for x in (direct, interpolated))
    return bool(as_years < as_steps / 2)
