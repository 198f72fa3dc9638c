"""Estimates as tables, and a fit as a summary."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.errors import quietly
from glmreserve.results.estimate import Estimate
from glmreserve.results.summary import Summary

if TYPE_CHECKING:
    from glmreserve.results.base import Results


def error_table(estimates: Sequence[Estimate], index: pd.Index, **first: Array) -> pd.DataFrame:
    """One row per estimate, after the columns in `first`."""
    rows = np.array([(e.mean, e.se, e.process_se, e.parameter_se) for e in estimates])
    mean, se, process, parameter = rows.reshape(-1, 4).T
    cv = se / np.where(mean == 0, np.nan, np.abs(mean))
    values = np.column_stack([*first.values(), mean, se, process, parameter, cv])
    names = [*first, "reserve", "se", "process_se", "parameter_se", "cv"]
    return pd.DataFrame(values, index, names)


def total_row(fit: "Results") -> pd.DataFrame:
    """The total, with the columns of ``by_origin``."""
    latest, index = np.array([fit._latest]), pd.Index(["Total"], name="origin")
    return error_table([fit.total], index, latest=latest, ultimate=latest + fit.reserve)


def summary_of(fit: "Results") -> Summary:
    """The main figures and tables, with every note."""
    total, tables = fit.total, fit.tables
    facts = {**fit._facts(), "Reserve": number(total.mean)}
    if np.isnan(total.se):
        facts["Standard error"] = fit._no_error
    else:
        with quietly():
            low, high = total.interval()
        facts["Standard error"] = (
            f"{number(total.se)} (process {number(total.process_se)}, "
            f"parameter {number(total.parameter_se)})"
        )
        facts["95% interval"] = f"{number(low)} to {number(high)} ({fit._interval_name()})"
    facts["Next period"] = number(fit.next_period.mean)
    origins = pd.concat([tables.pop("by_origin"), total_row(fit)]).dropna(axis=1, how="all")
    del tables["by_calendar"]
    shown = {
        name.replace("_", " ").capitalize(): table
        for name, table in tables.items()
        if table.columns.name != "dev"  # whole squares are too wide
    }
    return Summary(
        fit._title, facts, {"By origin": origins, **shown}, [*fit._notes, *total._doubts()]
    )
