"""Reading the cells of a Parquet file, through pyarrow."""

import base64
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import label
from glmreserve._types import Array
from glmreserve.errors import DataError
from glmreserve.io.sheet import MAX_UNPACKED_BYTES, Sheet, check_bytes, check_cells
from glmreserve.triangle.building.foreign import arrow_frame
from glmreserve.triangle.building.frames import as_numbers

_SIGNATURE = b"PAR1"  # a Parquet file starts and ends with this
# A file that is cut short lacks its last signature. A zero byte near its start tells it from text.
_START_LENGTH = 200
# A refusal quotes this many characters of pyarrow's message, which may hold a whole schema.
_CAUSE_LENGTH_SHOWN = 100


def is_parquet(data: bytes) -> bool:
    """Tell whether a file is Parquet by its content, since file names mislead."""
    if not data.startswith(_SIGNATURE):
        return False
    return data.endswith(_SIGNATURE) or b"\0" in data[:_START_LENGTH]


def parquet_sheet(data: bytes) -> Sheet:
    """Read a Parquet file as a sheet whose first row holds the column names."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise DataError(
            "A Parquet file needs pyarrow. Install it with pip install pyarrow."
        ) from None
    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
        metadata = file.metadata
        check_cells(metadata.num_rows, metadata.num_columns)
        size = sum(metadata.row_group(k).total_byte_size for k in range(metadata.num_row_groups))
        check_bytes("The file unpacks to", size, MAX_UNPACKED_BYTES)
        cells = _frame_cells(arrow_frame(_with_stored_zones(file.read(), metadata)))
    except DataError:  # it is a ValueError too, and mustn't be caught below
        raise
    except (pyarrow.ArrowException, OSError, TypeError, ValueError) as error:
        cause = str(error)[:_CAUSE_LENGTH_SHOWN]
        raise DataError(
            f"The Parquet file is damaged, or isn't a flat table ({cause}). Write it again."
        ) from None
    return Sheet.of(cells, {"format": "Parquet"})


def _with_stored_zones(table: Any, metadata: Any) -> Any:
    """Give back its zone to each column that was a dictionary of times, which is read as UTC."""
    import pyarrow.ipc

    stored = (metadata.metadata or {}).get(b"ARROW:schema")
    if stored is None:
        return table
    schema = pyarrow.ipc.read_schema(pyarrow.py_buffer(base64.b64decode(stored)))
    if schema.names != table.column_names:
        return table
    for place, field in enumerate(schema):
        if pyarrow.types.is_dictionary(field.type) and getattr(field.type.value_type, "tz", None):
            zoned = table.column(place).cast(field.type.value_type)
            table = table.set_column(place, field.name, zoned)
    return table


def _frame_cells(frame: pd.DataFrame) -> Array:
    """Lay out a frame as cells under its column names, with its index first if that holds data."""
    if _index_holds_labels(frame):
        frame = frame.rename_axis([name or "origin" for name in frame.index.names]).reset_index()
    by_column = np.empty((frame.shape[1], len(frame) + 1), dtype=object)
    for cells, (name, column) in zip(by_column, frame.items(), strict=True):
        cells[0] = label(name)
        cells[1:] = _column_cells(column)
    return by_column.T


def _index_holds_labels(frame: pd.DataFrame) -> bool:
    """Tell whether a frame's index does more than number its rows."""
    if any(frame.index.names) or frame.index.dtype.kind != "i":
        return True
    # If every column is headed by an age, only the index can hold the origins.
    return all(str(name).isdigit() for name in frame.columns)


def _column_cells(column: pd.Series) -> Array:
    """Turn a column into cells, in which numbers stay numbers and all else becomes text."""
    column = as_numbers(column)
    if pd.api.types.is_numeric_dtype(column) and column.dtype.kind != "b":
        if column.dtype == np.float32:  # by its own digits, or 0.1 would be 0.10000000149
            column = column.astype(str).astype(float)
        return column.astype(object).where(column.notna(), "").to_numpy()
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # lists or records, which can only be passed over
        return np.full(len(column), "nested", dtype=object)
    # A missing value has the code -1, and so takes the blank at the end.
    return np.array([*map(label, values), ""], dtype=object)[codes]
