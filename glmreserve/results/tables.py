"""Estimates as tables, and a fit as a summary."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmreserve._text import capital, number
from glmreserve._types import Array
from glmreserve.errors import DataError, quietly
from glmreserve.results.estimate import Estimate
from glmreserve.results.summary import Summary

if TYPE_CHECKING:
    from glmreserve.results.base import Results

#: That ``by_origin`` may have of its own.
COLUMNS = {"latest", "ultimate", "reserve", "se", "process_se", "parameter_se", "cv"}
COLUMNS |= {"paid", "case", "ibnr", "loss_ratio", "selected", "override"}


def error_table(estimates: Sequence[Estimate], index: pd.Index, **first: Array) -> pd.DataFrame:
    """One row per estimate, after the columns in `first`."""
    rows = np.array([(e.mean, e.se, e.process_se, e.parameter_se) for e in estimates])
    mean, se, process, parameter = rows.reshape(-1, 4).T
    cv = se / np.where(mean == 0, np.nan, np.abs(mean))
    values = np.column_stack([*first.values(), mean, se, process, parameter, cv])
    names = [*first, "reserve", "se", "process_se", "parameter_se", "cv"]
    return pd.DataFrame(values, index, names)


def with_ibnr(table: pd.DataFrame, fit: "Results") -> pd.DataFrame:
    """A table of reserves, with them under their own name too where they are IBNR."""
    return table.assign(ibnr=table["reserve"]) if fit._noun == "IBNR" else table


def _described(
    table: pd.DataFrame, fit: "Results", case: Array | None, ratio: Array
) -> pd.DataFrame:
    if case is not None:
        table = table.assign(paid=table["latest"], case=case, ibnr=table["reserve"] - case)
    table = with_ibnr(table, fit)
    shown = not np.isnan(fit._volumes).all() and fit._grid.kind != "count"
    return table.assign(loss_ratio=ratio) if shown else table


def summed_table(
    fit: "Results", estimates: Sequence[Estimate], rows: Array, index: pd.Index
) -> pd.DataFrame:
    """With the columns of ``by_origin``, for sums of origins. `rows` places each origin."""
    grid, count = fit._grid, len(index)

    def summed(values: Array, counted: Array) -> Array:
        sums = np.bincount(rows[counted], values[counted], count)
        return np.where(np.bincount(rows[counted], minlength=count) > 0, sums, np.nan)

    latest = summed(grid.latest, ~grid.absent)
    table = error_table(
        estimates, index, latest=latest, ultimate=latest + [e.mean for e in estimates]
    )
    ratio, ultimates = latest * np.nan, fit._ultimates
    if (known := (fit._volumes > 0) & np.isfinite(ultimates)).any():
        ratio = summed(ultimates, known) / summed(fit._volumes, known)
    case = None if fit._case is None else summed(fit._case, np.isfinite(fit._case))
    return _described(table, fit, case, ratio)


def origin_table(fit: "Results") -> pd.DataFrame:
    """The table of ``by_origin``."""
    table, more = summed_table(fit, fit._origins, *fit._grid.origin_groups), fit._beside()
    return table if more is None else pd.concat([table, more], axis=1)


def total_row(fit: "Results") -> pd.DataFrame:
    """The total, with the columns of ``by_origin``."""
    rows, index = np.zeros(fit._grid.shape[0], dtype=int), pd.Index(["Total"], name="origin")
    return summed_table(fit, [fit.total], rows, index)


def as_named(table: pd.DataFrame, noun: str) -> pd.DataFrame:
    """A table for people, whose column of reserves says what they are."""
    if noun == "IBNR":
        return table.drop(columns="ibnr", errors="ignore").rename(columns={"reserve": "IBNR"})
    if noun == "unpaid" and "paid" in table:
        first = ["paid", "case", "ibnr", "ultimate"]
        table = table[first + [x for x in table if x not in (*first, "latest")]]
        table = table.rename(columns={"ibnr": "IBNR"})
    return table.rename(columns={"reserve": noun})


def summary_of(fit: "Results") -> Summary:
    """The main figures and tables, with every note."""
    total, tables, grid, noun = fit.total, fit.tables, fit._grid, fit._noun
    facts = {"Valuation": grid.valuation} if grid.timeline.dated else {}
    facts |= {"Amounts": grid.kind} if grid.kind and fit._case is None else {}
    facts |= {**fit._facts(), capital(noun): number(total.mean)}
    if fit._part_earned:
        facts[capital(noun)] += " (whole origin periods)"
    if fit._case is not None:
        case = float(np.nansum(fit._case))
        facts["Made up of"] = f"case reserves {number(case)}, IBNR {number(total.mean - case)}"
    if np.isnan(total.se):
        facts["Standard error"] = fit._no_error
    else:
        with quietly():
            low, high = total.interval()
        how = "; ".join(filter(None, [fit._interval_name(), fit._caveat]))
        facts["Standard error"] = (
            f"{number(total.se)} (process {number(total.process_se)}, "
            f"parameter {number(total.parameter_se)})"
        )
        facts["95% interval"] = f"{number(low)} to {number(high)} ({how})"
    facts |= fit._segment_facts()
    if fit._part_earned:
        earned = earned_total(fit)
        error = "" if np.isnan(earned.se) else f", standard error {number(earned.se)}"
        facts[f"Earned {noun}"] = f"{number(earned.mean)} (claims that have occurred{error})"
    facts["Next period"] = number(fit.next_period.mean)
    if grid.timeline.start is not None:
        facts["Next period"] += f" ({grid.timeline.period_name(grid.now + grid.dev_months)})"
    total_line = total_row(fit)
    origins = pd.concat([tables.pop("by_origin")[total_line.columns], total_line]).dropna(
        axis=1, how="all"
    )
    del tables["by_calendar"]
    shown = {
        name.replace("_", " ").capitalize(): table
        for name, table in tables.items()
        if table.columns.name != "dev"  # whole squares are too wide
    }
    shown = {"By origin": as_named(origins, noun), **shown}
    if fit.segments:
        shown = {
            "By segment": as_named(shown.pop("By segment").dropna(axis=1, how="all"), noun),
            **shown,
        }
    return Summary(fit._title, facts, shown, [*fit._notes, *total._doubts()])


def earned_total(fit: "Results") -> Estimate:
    """The reserve for the claims that have occurred, and NaN where a gap leaves it unknown."""
    try:
        with quietly():
            return fit.earned().total
    except DataError:
        return Estimate(np.nan, np.nan, np.nan)
