"""The user's own columns, joined to the long table."""

import pandas as pd

from glmreserve._text import listed
from glmreserve.errors import DataError
from glmreserve.triangle.building.frames import as_numbers, converted
from glmreserve.triangle.grid import DATA_COLUMNS, Grid

_KEYS = ("origin", "dev", "calendar", "segment")


def with_covariates(grid: Grid, covariates: pd.DataFrame) -> pd.DataFrame:
    """The long table, joined with the user's own columns."""
    if covariates is None:
        return grid.table
    given = converted(covariates.to_frame() if isinstance(covariates, pd.Series) else covariates)
    if given is None:
        raise DataError("covariates must be a DataFrame with an origin, dev or calendar column.")
    levels = [name for name in given.index.names if name in _KEYS and name not in given]
    given = given.reset_index(levels) if levels else given
    given = pd.DataFrame({name: as_numbers(column) for name, column in given.items()})
    keys = [key for key in _KEYS if key in given and key in grid.table]
    extra = [name for name in given.columns if name not in keys]
    if not keys:
        raise DataError(
            f"covariates has the columns {listed(given.columns)}, and needs one named origin, dev "
            "or calendar to join on."
        )
    if taken := [name for name in extra if name in DATA_COLUMNS]:
        raise DataError(f"The long table already has {listed(taken)}. Rename that covariate.")
    theirs, ours = [], []
    for key in keys:
        if pd.api.types.is_numeric_dtype(given[key]) and key != "segment":
            theirs.append(given[key].astype(float).round(3))
            ours.append(grid.table[key].astype(float).round(3))
            continue
        theirs.append(given[key].astype(str))
        ours.append(
            grid.table[key if key in ("calendar", "segment") else f"{key}_label"].astype(str)
        )
        if key == "calendar" and not theirs[-1].isin(ours[-1]).any():  # periods such as 2025Q1
            ours[-1] = pd.Series(grid.time.ravel()).map(grid.timeline.period_name)
    index = pd.MultiIndex.from_arrays(theirs)
    if index.has_duplicates:
        twice = given.loc[index.duplicated(), keys].iloc[0].to_dict()
        raise DataError(f"covariates has more than one row for {twice}. Keep one.")
    joined = given[extra].set_axis(index).reindex(pd.MultiIndex.from_arrays(ours))
    ours_alone = grid.table.drop(columns=extra, errors="ignore")  # the user's origin_year stays
    return pd.concat([ours_alone, joined.reset_index(drop=True)], axis=1)
