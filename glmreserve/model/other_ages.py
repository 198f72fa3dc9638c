"""Yearly factors and patterns, on a triangle that is valued at other ages."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError, ModelError
from glmreserve.notes import Option, say
from glmreserve.projection.interpolation import Curve
from glmreserve.results.results import Results
from glmreserve.triangle.averages import averages_of
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.time.axes import parse_age
from glmreserve.triangle.time.periods import plain
from glmreserve.warn import assumption_warning

# A yearly reading wins only if its distance from the data is below this share of the other's.
_CLEARLY_NEARER = 0.5


class YearlyValues(NamedTuple):
    """Factors or shares that may have been given for whole years."""

    ages: Array  #: in months
    values: Array
    may_be_by_step: bool  #: whether their labels could also be the triangle's own


def curve_of(fit: Results) -> Curve:
    """Give a fit's pattern as a curve that can be read at any age."""
    shares = fit.pattern.to_numpy()
    if not np.isfinite(shares).all():
        raise ModelError("The given fit's amounts develop to zero, so it has no pattern.")
    return Curve.of(fit._grid, shares)


def same_ages(theirs: Grid, ours: Grid) -> bool:
    """Tell whether two triangles' columns stand for the same stages of development."""
    return (
        theirs.timeline.origin_months == ours.timeline.origin_months
        and theirs.timeline.dev_months == ours.timeline.dev_months
        and theirs.timeline.first_age == ours.timeline.first_age
    )


def other_kind(theirs: Grid, ours: Grid) -> tuple[str, ...]:
    """Warn of a pattern that comes from another kind of amounts."""
    if not theirs.kind or not ours.kind or theirs.kind == ours.kind:
        return ()
    warning = assumption_warning(
        f"The pattern is of {theirs.kind} amounts, and the triangle of {ours.kind} ones, which "
        "develop at another speed. Use a pattern of the same kind."
    )
    return (warning,)


def _labels(given: object) -> list[Any]:
    """List the labels of a dict or a Series. Anything else has none."""
    return list(dict(given)) if isinstance(given, dict | pd.Series) else []


def _finite_values(given: Any) -> Array | None:
    """Read two or more finite numbers from a list, a dict or a Series, or else give None."""
    try:
        if isinstance(given, dict | pd.Series):
            given = list(dict(given).values())
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        return None
    if values.ndim != 1 or len(values) < 2 or not np.isfinite(values).all():
        return None
    return values


def _ages_of(labels: list[Any]) -> Array:
    """Read the number in each label, or NaN. A last one with none is a tail, one step on."""
    ages = np.full(len(labels), np.nan)
    for k, age in enumerate(map(parse_age, labels)):
        if age is not None and "tail" not in age[1]:
            ages[k] = age[0]
    if np.isnan(ages[-1]):
        before = ages[-3] if len(ages) > 2 else 0
        ages[-1] = 2 * ages[-2] - before
    return ages


def yearly_values(given: Any, grid: Grid) -> YearlyValues | None:
    """Read values as yearly ones, if they can be and the triangle isn't valued at whole years."""
    is_yearly = grid.dev_months == 12 and grid.timeline.first_age % 12 == 0
    if given is None or is_yearly:
        return None
    values = _finite_values(given)
    if values is None:
        return None
    year_ends = 12.0 * np.arange(1, len(values) + 1)
    labels = _labels(given)
    if not labels:
        # A list is yearly if it is too short for a triangle of short steps that passes a year.
        steps = grid.shape[1] - 1
        steps_in_year = 12 / grid.dev_months
        if len(values) < steps and 1 < steps_in_year < steps:
            return YearlyValues(year_ends, values, may_be_by_step=False)
        return None
    ages = _ages_of(labels)
    are_our_labels = set(map(plain, labels)) <= set(map(plain, grid.devs))
    if ages[0] > 0 and ages[0] % 12 == 0 and (np.diff(ages) == 12).all():
        return YearlyValues(ages, values, are_our_labels)
    if (ages * 12 == year_ends).all():
        # 1, 2, 3 may as well count the triangle's own quarters or months.
        return YearlyValues(year_ends, values, are_our_labels or grid.dev_months < 12)
    return None


def _first_two_ages(labels: list[Any]) -> list[float]:
    """Read the numbers in the first two labels, where they have any."""
    return [age[0] for age in map(parse_age, labels[:2]) if age is not None]


def refuse_other_ages(given: object, grid: Grid, name: str) -> None:
    """Refuse values by ages such as 6, 18, 30 on a triangle whose ages are 9, 21, 33."""
    theirs = _first_two_ages(_labels(given))
    if len(theirs) < 2:
        return
    ours = _first_two_ages(list(grid.devs))
    if len(ours) < 2:
        return
    step = theirs[1] - theirs[0]
    is_same_step = step > 1 and step == ours[1] - ours[0]
    if is_same_step and (theirs[0] - ours[0]) % step != 0:
        raise ModelError(
            f"{name} is for the ages {theirs[0]:g}, {theirs[1]:g} and so on, and the triangle has "
            f"{ours[0]:g}, {ours[1]:g}.",
            say("Give the fit itself, as in {}fit, and it is interpolated.", Option(name)),
        )


def refuse_longer(given: object, grid: Grid) -> None:
    """Refuse the factors of a longer triangle, whose later ones would have no column."""
    ours = [plain(dev) for dev in grid.devs[:-1]]
    theirs = [plain(dev) for dev in _labels(given)]
    extra = theirs[len(ours) :]
    if ours and extra and theirs[: len(ours)] == ours:
        raise DataError(
            f"factors names development {listed(extra, 3)}, past the triangle's last step.",
            say(
                "To borrow a longer triangle's factors, give its fit, as in {factors}fit: the "
                "later ones then become the tail."
            ),
        )


def refuse_book(fit: Results) -> None:
    """Refuse the fit of a whole book, whose pattern is a mixture with no error of its own."""
    if fit.segments:
        raise ModelError(
            "A whole book gives no pattern. Take a segment's results, as in "
            f"fit[{fit.segments[0]!r}], or give the shares themselves, as fit.pattern."
        )


def _interpolated(curve: Curve, grid: Grid, youngest: float = 0.0) -> tuple[Array, float]:
    """Read from a curve the factor of each of the grid's steps, and that of all after them.

    A step has NaN if it starts before the age `youngest`, or where the curve has ended.
    """
    ages = grid.timeline.ages(grid.shape[1]).astype(float)
    developed = curve.at(ages, grid.origin_months)
    # The claims of a longer origin period are younger at the same age, by half the difference.
    oldest = curve.ages[-1] + (grid.origin_months - curve.origin_months) / 2
    covered = (ages[:-1] >= youngest) & (ages[:-1] < oldest)
    factors = np.where(covered, developed[1:] / developed[:-1], np.nan)
    return factors, float(curve.developed[-1] / developed[-1])


def _from_fit(fit: Results, grid: Grid, notes: list[str]) -> tuple[Array, float]:
    """Read another fit's pattern at the grid's ages."""
    refuse_book(fit)
    curve = curve_of(fit)
    notes += other_kind(fit._grid, grid)
    if not same_ages(fit._grid, grid):
        notes.append("The given fit's pattern is interpolated to the triangle's ages.")
    return _interpolated(curve, grid)


def on_other_ages(given: object, grid: Grid, notes: list[str]) -> tuple[Array, float] | None:
    """Turn a fit, or yearly factors, into the factor of each step and that of all after them.

    It gives None where `given` is to be read as the factors of the triangle's own steps. How it
    was read is added to `notes`.
    """
    if isinstance(given, Results):
        return _from_fit(given, grid, notes)
    yearly = yearly_values(given, grid)
    if yearly is None or not (yearly.values > 0).all():
        return None
    to_ultimate = np.cumprod(np.append(yearly.values, 1.0)[::-1])[::-1]
    curve = Curve(np.append(yearly.ages, yearly.ages[-1] + 12), 1 / to_ultimate, 12)
    # Factors that start with the first year also tell of the ages within it.
    youngest = 0.0 if yearly.ages[0] == 12 else yearly.ages[0]
    factors, rest = _interpolated(curve, grid, youngest)
    if yearly.may_be_by_step and not looks_yearly(_by_step(given, grid), factors, grid):
        return None
    remark = "The factors are taken as yearly, and are interpolated to the triangle's ages."
    if yearly.may_be_by_step or not _labels(given):
        cure = "To select single steps instead, give a list with one entry for each."
        notes.append(assumption_warning(remark, cure))
    else:
        notes.append(remark)
    return factors, rest


def _by_step(given: Any, grid: Grid) -> Array:
    """Read labelled factors as those of the triangle's own steps: by label, or else in order."""
    factors = {plain(dev): factor for dev, factor in dict(given).items()}
    steps = [plain(dev) for dev in grid.devs[:-1]]
    if next(iter(factors)) not in steps:
        factors = dict(zip(steps, factors.values(), strict=False))
    return np.array([factors.get(step, np.nan) for step in steps], dtype=float)


def looks_yearly(direct: Array, interpolated: Array, grid: Grid) -> bool:
    """Tell whether the `interpolated` factors are far nearer the data than the `direct` ones."""
    earlier = grid.cumulative[:, :-1]
    later = grid.cumulative[:, 1:]
    link_ratios = grid.wide(later / np.where(earlier == 0, np.nan, earlier))
    volume_weighted = averages_of(grid, link_ratios).iloc[0].to_numpy()
    positive = (volume_weighted > 0) & (direct > 0) & (interpolated > 0)
    compared = positive & np.isfinite(direct + interpolated)

    def distance(factors: Array) -> float:
        return float(np.abs(np.log(factors[compared] / volume_weighted[compared])).sum())

    return distance(interpolated) < _CLEARLY_NEARER * distance(direct)
