"""The columns that every table of reserves has, and their names for people."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.forecast.estimate import Estimate

#: The names that ``by_origin`` and a selection's tables may use, so that a fit's name must not.
COLUMNS = {"latest", "ultimate", "reserve", "se", "process_se", "parameter_se", "cv"}
COLUMNS |= {"paid", "case", "ibnr", "loss_ratio", "selected", "override"}


def error_table(estimates: Sequence[Estimate], index: pd.Index, **first: Array) -> pd.DataFrame:
    """Give each estimate a row with its mean and its errors, after the columns in `first`."""
    rows = np.array([(e.mean, e.se, e.process_se, e.parameter_se) for e in estimates])
    mean, se, process, parameter = rows.reshape(-1, 4).T
    cv = se / np.where(mean == 0, np.nan, np.abs(mean))
    values = np.column_stack([*first.values(), mean, se, process, parameter, cv])
    names = [*first, "reserve", "se", "process_se", "parameter_se", "cv"]
    return pd.DataFrame(values, index, names)


def as_named(table: pd.DataFrame, noun: str) -> pd.DataFrame:
    """Name a table's column of reserves for what they are, so that people can read it."""
    if noun == "IBNR":
        return table.drop(columns="ibnr", errors="ignore").rename(columns={"reserve": "IBNR"})
    if noun == "unpaid" and "paid" in table:
        first = ["paid", "case", "ibnr", "ultimate"]
        rest = [name for name in table if name not in (*first, "latest")]
        table = table[first + rest].rename(columns={"ibnr": "IBNR"})
    return table.rename(columns={"reserve": noun})
