"""The user's own columns, joined to the long table."""

import pandas as pd

from glmreserve._text import listed
from glmreserve.errors import DataError
from glmreserve.triangle.building.foreign import without_dictionary
from glmreserve.triangle.building.frames import as_numbers, converted
from glmreserve.triangle.grid import DATA_COLUMNS, Grid

_KEYS = ("origin", "dev", "calendar", "segment")
# A key may be a fraction, such as a twelfth, which the user can only have typed roughly.
_KEY_DECIMALS = 3


def with_covariates(grid: Grid, covariates: pd.DataFrame) -> pd.DataFrame:
    """Join the user's own columns to the long table. A cell that no row matches gets NaN."""
    if covariates is None:
        return grid.table
    given = _as_frame(covariates)
    keys = [key for key in _KEYS if key in given and key in grid.table]
    if not keys:
        raise DataError(
            f"covariates has the columns {listed(given.columns)}, and needs one named origin, dev "
            "or calendar to join on."
        )
    added = [name for name in given.columns if name not in keys]
    taken = [name for name in added if name in DATA_COLUMNS]
    if taken:
        raise DataError(f"The long table already has {listed(taken)}. Rename that covariate.")

    pairs = [_comparable(key, given[key], grid) for key in keys]
    given_index = pd.MultiIndex.from_arrays([given_key for given_key, _ in pairs])
    if given_index.has_duplicates:
        repeated = given.loc[given_index.duplicated(), keys].iloc[0].to_dict()
        raise DataError(f"covariates has more than one row for {repeated}. Keep one.")
    cell_index = pd.MultiIndex.from_arrays([cell_key for _, cell_key in pairs])
    joined = given[added].set_axis(given_index).reindex(cell_index)
    # A covariate that is named origin_year, say, takes the place of ours.
    table = grid.table.drop(columns=added, errors="ignore")
    return pd.concat([table, joined.reset_index(drop=True)], axis=1)


def _as_frame(covariates: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """Make the covariates a pandas frame that has its keys among its columns."""
    if isinstance(covariates, pd.Series):
        covariates = covariates.to_frame()
    frame = converted(covariates)
    if frame is None:
        raise DataError("covariates must be a DataFrame with an origin, dev or calendar column.")
    keys_in_index = [name for name in frame.index.names if name in _KEYS and name not in frame]
    if keys_in_index:
        frame = frame.reset_index(keys_in_index)
    columns = {name: without_dictionary(column) for name, column in frame.items()}
    return pd.DataFrame({name: as_numbers(column) for name, column in columns.items()})


def _comparable(key: str, given: pd.Series, grid: Grid) -> tuple[pd.Series, pd.Series]:
    """Write a key of the covariates and that of the long table in one form, so that they match."""
    if key != "segment" and pd.api.types.is_numeric_dtype(given):
        cell_numbers = grid.table[key].astype(float).round(_KEY_DECIMALS)
        return given.astype(float).round(_KEY_DECIMALS), cell_numbers
    column = key if key in ("calendar", "segment") else f"{key}_label"
    given_labels = given.astype(str)
    cell_labels = grid.table[column].astype(str)
    if key == "calendar" and not given_labels.isin(cell_labels).any():
        # The user has named the periods, as in 2025Q1.
        cell_labels = pd.Series(grid.time.ravel()).map(grid.timeline.period_name)
    return given_labels, cell_labels
