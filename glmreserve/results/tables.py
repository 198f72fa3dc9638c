"""Estimates as tables, and a fit as a summary."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.forecast.estimate import Estimate
from glmreserve.results.core import Core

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


def with_ibnr(table: pd.DataFrame, fit: Core) -> pd.DataFrame:
    """A table of reserves, with them under their own name too where they are IBNR."""
    return table.assign(ibnr=table["reserve"]) if fit._noun == "IBNR" else table


def _described(table: pd.DataFrame, fit: Core, case: Array | None, ratio: Array) -> pd.DataFrame:
    if case is not None:
        table = table.assign(paid=table["latest"], case=case, ibnr=table["reserve"] - case)
    table = with_ibnr(table, fit)
    shown = not np.isnan(fit._volumes).all() and fit._grid.kind != "count"
    return table.assign(loss_ratio=ratio) if shown else table


def summed_table(
    fit: Core, estimates: Sequence[Estimate], rows: Array, index: pd.Index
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


def origin_table(fit: Core) -> pd.DataFrame:
    """The table of ``by_origin``."""
    table, more = summed_table(fit, fit._origins, *fit._grid.origin_groups), fit._beside()
    return table if more is None else pd.concat([table, more], axis=1)


def total_row(fit: Core) -> pd.DataFrame:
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
