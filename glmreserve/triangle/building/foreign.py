"""Tables and columns of polars and Arrow as pandas would hold them, without importing either.

Their own conversions turn some zoned times into UTC, and drop the order of categories.
"""

from typing import Any

import numpy as np
import pandas as pd


def foreign_frame(data: Any) -> pd.DataFrame | None:
    """Convert a table of polars or Arrow, or any that has ``to_pandas``. All else gives None."""
    if hasattr(data, "collect_schema") and hasattr(data, "collect"):  # polars' lazy frame
        data = data.collect()
    if hasattr(data, "get_columns"):  # polars' own conversion needs pyarrow
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if hasattr(data, "column_names") and hasattr(data, "from_arrays"):
        return arrow_frame(data)
    if hasattr(data, "to_pandas"):
        frame = data.to_pandas()
        if isinstance(frame, pd.DataFrame):
            return frame
    return None


def column_values(column: Any) -> Any:
    """Give the values of a column of any library, with their zone or their categories."""
    if isinstance(column, pd.Series | pd.Index):
        return column.array
    if isinstance(column, pd.api.extensions.ExtensionArray):
        return column
    library = type(column).__module__.partition(".")[0]
    if library == "polars":
        return _from_polars(column)
    if library == "pyarrow" and hasattr(column, "to_pandas"):
        return _with_times_decoded(column).to_pandas().array
    return np.atleast_1d(column)


def without_dictionary(column: pd.Series) -> pd.Series:
    """Convert a pandas column that holds an Arrow dictionary. Any other is returned as it is."""
    arrow_type = getattr(column.dtype, "pyarrow_dtype", None)
    if not hasattr(arrow_type, "index_type"):
        return column
    return pd.Series(column_values(column.array.__arrow_array__()), column.index, name=column.name)


def _from_polars(column: Any) -> Any:
    """Convert a polars column to an array that pandas can hold."""
    values = column.to_numpy()
    zone = getattr(column.dtype, "time_zone", None)
    if zone is not None:
        return pd.DatetimeIndex(values, tz="UTC").tz_convert(zone).array
    # A Categorical of polars sorts as text does, so only an Enum has an order of its own.
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(values, column.dtype.categories.to_list(), ordered=True)
    return values


def arrow_frame(table: Any) -> pd.DataFrame:
    """Convert an Arrow table or batch of records."""
    columns = table.columns
    decoded = [_with_times_decoded(column) for column in columns]
    if any(new is not old for new, old in zip(decoded, columns, strict=True)):
        # A batch has no set_column in the oldest pyarrow that is supported.
        table = table.from_arrays(decoded, table.column_names, metadata=table.schema.metadata)
    return table.to_pandas()


def _with_times_decoded(column: Any) -> Any:
    """Write out an Arrow dictionary of zoned times, whose zone is lost in a categorical."""
    is_dictionary = hasattr(column.type, "index_type")
    if is_dictionary and getattr(column.type.value_type, "tz", None):
        return column.cast(column.type.value_type)
    return column
