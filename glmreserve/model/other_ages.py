"""Yearly factors and patterns, on a triangle that is valued at other ages."""

from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError, ModelError
from glmreserve.projection.interpolation import Curve
from glmreserve.results.results import Results
from glmreserve.triangle.averages import averages_of
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.time.axes import parse_age
from glmreserve.triangle.time.periods import plain
from glmreserve.warn import assumption_warning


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
        assumption_warning(
            f"{text}, which develop at another speed. Use a pattern of the same kind."
        ),
    )


def yearly_values(given: Any, grid: Grid) -> tuple[Array, Array, bool] | None:
    """The ages and values of what may be given by year, and whether it may be by step instead."""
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
    # 1, 2, 3 may as well count the triangle's own quarters or months.
    return (years, values, fits or grid.dev_months < 12) if (keys * 12 == years).all() else None


def refuse_other_ages(given: object, grid: Grid, name: str) -> None:
    """Refuse values by ages such as 6, 18, 30 on a triangle whose ages are 9, 21, 33."""
    if not isinstance(given, dict | pd.Series):
        return
    theirs, ours = ([parse_age(x) for x in list(labels)[:2]] for labels in (dict(given), grid.devs))
    a, b = ([age[0] for age in ages if age] for ages in (theirs, ours))
    if len(a) == len(b) == 2 and a[1] - a[0] == b[1] - b[0] > 1 and (a[0] - b[0]) % (a[1] - a[0]):
        raise ModelError(
            f"{name} is for the ages {a[0]:g}, {a[1]:g} and so on, and the triangle has {b[0]:g}, "
            f"{b[1]:g}. Give the fit itself, as in {name}=fit, and it is interpolated."
        )


def refuse_longer(given: object, grid: Grid) -> None:
    """Refuse the factors of a longer triangle, whose later ones would have no column."""
    steps = [plain(x) for x in grid.devs[:-1]]
    keys = [plain(x) for x in dict(given)] if isinstance(given, dict | pd.Series) else []
    if len(keys) > len(steps) > 0 and keys[: len(steps)] == steps:
        raise DataError(
            f"factors names development {listed(keys[len(steps) :], 3)}, past the triangle's last "
            "step. To borrow a longer triangle's factors, give its fit, as in factors=fit: the "
            "later ones then become the tail."
        )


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
        if fits and not looks_yearly(_by_step(given, grid), factors, grid):
            return None
        text = "The factors are taken as yearly, and are interpolated to the triangle's ages."
        cure = " To select single steps instead, give a list with one entry for each."
        notes.append(
            assumption_warning(text + cure)
            if fits or not isinstance(given, dict | pd.Series)
            else text
        )
    elif not same_ages(given._grid, grid):
        notes.append("The given fit's pattern is interpolated to the triangle's ages.")
    return factors, float(curve.developed[-1] / developed[-1])


def _by_step(given: Any, grid: Grid) -> Array:
    """Labelled factors as those of the triangle's own steps: by label, or else in order."""
    found = {plain(key): value for key, value in dict(given).items()}
    keys = [plain(dev) for dev in grid.devs[:-1]]
    if next(iter(found)) not in keys:
        found = dict(zip(keys, found.values(), strict=False))
    return np.array([found.get(key, np.nan) for key in keys], dtype=float)


def looks_yearly(direct: Array, interpolated: Array, grid: Grid) -> bool:
    """Whether the factors of the yearly reading are far nearer the data than the `direct` ones."""
    x, y = grid.cumulative[:, :-1], grid.cumulative[:, 1:]
    own = averages_of(grid, grid.wide(y / np.where(x == 0, np.nan, x))).iloc[0].to_numpy()
    both = np.isfinite(direct + interpolated) & (own > 0) & (direct > 0) & (interpolated > 0)
    as_steps, as_years = (np.abs(np.log(x[both] / own[both])).sum() for x in (direct, interpolated))
    return bool(as_years < as_steps / 2)
