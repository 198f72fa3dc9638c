"""When future cells are paid, and what they are worth today."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from glmreserve._types import Array, LabelValues
from glmreserve.errors import ModelError
from glmreserve.notes import say
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import parts_of
from glmreserve.validation import check_choice
from glmreserve.warn import assumption_warning, data_warning

Rate: TypeAlias = LabelValues | Callable[[float], float]
Timing = Literal["middle", "end", "start"]
# How long before the end of its period a payment is made, as a share of the period.
_BEFORE_END = {"middle": 0.5, "end": 0.0, "start": 1.0}
_MOST_LIKELY_YEARS = 20  # a triangle with more columns may well be of quarters or months
_LONGEST_TERM = 200  # years, which guards against a curve that is indexed by calendar year
_RATE_LIMIT = 0.6  # guards against percentages and discount factors given as rates

_NOT_CASH = {
    "incurred": "The amounts are incurred, so this is of the IBNR and is timed by when claims "
    "are reported. That isn't cash, and leaves out the case reserves. Use fit.unpaid(paid).",
    "count": "The triangle holds counts, which aren't cash. Use a fit of the paid amounts.",
}


def years_due(grid: Grid) -> Array:
    """Give the future year, counted from 1, in which each future cell falls due."""
    return _year_of(grid.due, grid)


def _year_of(periods: Array, grid: Grid) -> Array:
    """Turn numbers of development periods into years, rounded up."""
    return (periods * grid.dev_months + 11) // 12


def outstanding(grid: Grid, mean: Array) -> Array:
    """Give the reserve at the start of each future year, from the `mean` of each future cell."""
    cells, _, shares = grid.instalments
    years = _year_of(grid.instalments_due, grid)
    payments = np.bincount(years - 1, mean[cells] * shares)
    return payments[::-1].cumsum()[::-1]


def grain_notes(grid: Grid) -> list[str]:
    """Say so where the length of a period is an assumption, and warn where it looks wrong."""
    if grid.timeline.grain_known:
        return []
    remark = say(
        "The labels don't tell how long a period is, so an origin is taken as a year. If it "
        'is not, build the triangle with {grain} or "M".',
        grain="Q",
    )
    if grid.shape[1] - grid.tail > _MOST_LIKELY_YEARS:
        return [data_warning(remark)]
    return [remark]


def cash_notes(grid: Grid) -> list[str]:
    """Warn where the future cells aren't payments."""
    if grid.kind in _NOT_CASH:
        return [assumption_warning(_NOT_CASH[grid.kind])]
    return []


def _curve(rate: Rate) -> pd.Series:
    """Read rates that aren't a function as a Series by term in years, in the order of the terms."""
    if isinstance(rate, pd.Series) and rate.index.equals(pd.RangeIndex(len(rate))):
        raise ValueError("this Series has no terms: index it by year, or pass its values")
    if isinstance(rate, dict | pd.Series):
        curve = pd.Series(rate, dtype=float)
        return curve.set_axis(curve.index.astype(float)).sort_index()
    values = np.atleast_1d(np.asarray(rate, dtype=float))
    return pd.Series(values, np.arange(1.0, len(values) + 1))


def _spot_rates(rate: Rate, years: Array) -> tuple[Array, Array, str]:
    """Give the rates as the user gave them, the spot rate for each of `years`, and their words."""
    if callable(rate):
        distinct, place = np.unique(years, return_inverse=True)
        given = np.array([rate(term) for term in distinct.tolist()], dtype=float)
        return given, given[place], "the given spot rates"
    curve = _curve(rate)
    terms = curve.index
    given = curve.to_numpy()
    spot = np.interp(years, terms, given)
    if terms.min() < 0 or terms.max() > _LONGEST_TERM or terms.has_duplicates:
        raise ValueError("terms are years from the valuation, each given once")
    if len(curve) > 1:
        ends = f"{terms[0]:g} to {terms[-1]:g}"
        return given, spot, f"spot rates that are linear from year {ends} and level outside that"
    return given, spot, f"{100 * given[0]:.6g}% a year"


def discount_factors(rate: Rate, years: Array) -> tuple[Array, str]:
    """Give the present value of 1 that is paid after each of `years`, and the rates in words."""
    try:
        given, spot, words = _spot_rates(rate, years)
    except (TypeError, ValueError) as error:
        raise ModelError(
            "A rate is a number such as 0.03, spot rates for years 1, 2, ..., a Series of them by "
            f"term in years, or a function of the term ({error})."
        ) from None
    implausible = ~(np.abs(given) < _RATE_LIMIT)
    if implausible.any():
        raise ModelError(
            f"A rate of {given[implausible][0]:g} is not plausible. Give yearly spot rates as "
            "fractions, such as 0.03 for 3%, and not percentages or discount factors."
        )
    return (1 + spot) ** -years, words


def _period_name(grid: Grid) -> str:
    """Name the period within which payments are timed, to follow the word "each"."""
    if any(part.dev_months != grid.dev_months for part in parts_of(grid).values()):
        return "segment's own periods"
    if grid.dev_months == 12:
        return "year"
    return f"{grid.dev_months}-month period"


def _tail_notes(grid: Grid) -> list[str]:
    """Say when the tail is paid, once for each way that the segments have."""
    notes = []
    for part in parts_of(grid).values():
        if part.tail_timing is not None:
            notes.append("The tail is paid as it decays.")
        elif part.tail and part.devs[-1] == "tail":
            notes.append("The whole tail is paid in one period, straight after the last.")
    return list(dict.fromkeys(notes))


def present_weights(grid: Grid, rate: Rate, timing: Timing) -> tuple[Array, list[str]]:
    """Give the discount factor of each future cell, and the assumptions behind them."""
    check_choice("timing", timing, _BEFORE_END)
    factors, rates = discount_factors(rate, grid.years_until(_BEFORE_END[timing]))
    basis = (
        f"Discounted to the latest diagonal at {rates}, with payments at the {timing} of each "
        f"{_period_name(grid)}."
    )
    notes = [basis, *_tail_notes(grid), *cash_notes(grid), *grain_notes(grid)]
    return grid.cell_weights(factors), notes
