"""When future cells are paid, and what they are worth today."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from glmreserve._types import Array, LabelValues
from glmreserve.errors import ModelError
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import parts_of
from glmreserve.validation import check_choice
from glmreserve.warn import assumption_warning, data_warning

Rate: TypeAlias = LabelValues | Callable[[float], float]
Timing = Literal["middle", "end", "start"]
_BEFORE_END = {"middle": 0.5, "end": 0.0, "start": 1.0}


def years_due(grid: Grid) -> Array:
    """The future year, counted from 1, in which each future cell falls due."""
    return _year_of(grid.due, grid)


def _year_of(periods: Array, grid: Grid) -> Array:
    return -(-periods * grid.dev_months // 12)


def outstanding(grid: Grid, mean: Array) -> Array:
    """The reserve at the start of each future year."""
    cells, _, shares = grid.instalments
    years = _year_of(grid.instalments_due, grid)
    return np.bincount(years - 1, mean[cells] * shares)[::-1].cumsum()[::-1]


def grain_notes(grid: Grid) -> list[str]:
    """Say so where the length of a period is an assumption, and warn where it looks wrong."""
    if grid.timeline.grain_known:
        return []
    kind = data_warning if grid.shape[1] - grid.tail > 20 else str
    return [
        kind(
            "The labels don't tell how long a period is, so an origin is taken as a year. If it "
            'is not, build the triangle with grain="Q" or "M".'
        )
    ]


def cash_notes(grid: Grid) -> list[str]:
    """Warn where the future cells aren't payments."""
    texts = {
        "incurred": "The amounts are incurred, so this is of the IBNR and is timed by when claims "
        "are reported. That isn't cash, and leaves out the case reserves. Use fit.unpaid(paid).",
        "count": "The triangle holds counts, which aren't cash. Use a fit of the paid amounts.",
    }
    return [assumption_warning(texts[grid.kind])] if grid.kind in texts else []


def _curve(rate: Rate) -> pd.Series:
    if isinstance(rate, pd.Series) and rate.index.equals(pd.RangeIndex(len(rate))):
        raise ValueError("this Series has no terms: index it by year, or pass its values")
    if isinstance(rate, dict | pd.Series):
        curve = pd.Series(rate, dtype=float)
        return curve.set_axis(curve.index.astype(float)).sort_index()
    values = np.atleast_1d(np.asarray(rate, dtype=float))
    return pd.Series(values, np.arange(1.0, len(values) + 1))


def discount_factors(rate: Rate, years: Array) -> tuple[Array, str]:
    """The worth of 1 after each of `years`, and the rates in words."""
    try:
        if callable(rate):
            terms, place = np.unique(years, return_inverse=True)
            given = np.array([rate(term) for term in terms.tolist()], dtype=float)
            spot, words = given[place], "the given spot rates"
        else:
            curve = _curve(rate)
            given, spot = curve.to_numpy(), np.interp(years, curve.index, curve)
            words = f"{100 * given[0]:.6g}% a year"
            if curve.index.min() < 0 or curve.index.max() > 200 or curve.index.has_duplicates:
                raise ValueError("terms are years from the valuation, each given once")
            if len(curve) > 1:
                ends = f"{curve.index[0]:g} to {curve.index[-1]:g}"
                words = f"spot rates that are linear from year {ends} and level outside that"
    except (TypeError, ValueError) as error:
        raise ModelError(
            "A rate is a number such as 0.03, spot rates for years 1, 2, ..., a Series of them by "
            f"term in years, or a function of the term ({error})."
        ) from None
    if (odd := ~(np.abs(given) < 0.6)).any():
        raise ModelError(
            f"A rate of {given[odd][0]:g} is not plausible. Give yearly spot rates as fractions, "
            "such as 0.03 for 3%, and not percentages or discount factors."
        )
    return (1 + spot) ** -years, words


def present_weights(grid: Grid, rate: Rate, timing: Timing) -> tuple[Array, list[str]]:
    """The discount factor of each future cell, and the assumptions behind them."""
    check_choice("timing", timing, _BEFORE_END)
    factors, rates = discount_factors(rate, grid.years_until(_BEFORE_END[timing]))
    parts = list(parts_of(grid).values())
    period = "year" if grid.dev_months == 12 else f"{grid.dev_months}-month period"
    if any(x.dev_months != grid.dev_months for x in parts):
        period = "segment's own periods"
    notes = [
        f"Discounted to the latest diagonal at {rates}, with payments at the {timing} of each "
        f"{period}."
    ]
    for part in parts:
        if part.tail_timing is not None:
            notes.append("The tail is paid as it decays.")
        elif part.tail and part.devs[-1] == "tail":
            notes.append("The whole tail is paid in one period, straight after the last.")
    return grid.cell_weights(factors), [
        *dict.fromkeys(notes),
        *cash_notes(grid),
        *grain_notes(grid),
    ]
