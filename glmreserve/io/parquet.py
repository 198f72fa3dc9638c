"""Reading the cells of a Parquet file, through pyarrow."""

import base64
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmreserve._text import label, listed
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


class Part(NamedTuple):
    """A Parquet file that holds a table, or some of its rows."""

    data: bytes
    name: str = ""  #: its path within its folder, if it is one of several
    partitions: tuple[tuple[str, str], ...] = ()  #: the columns and values that its path gives


def parquet_sheet(parts: Sequence[Part]) -> Sheet:
    """Read the parts of a Parquet table as a sheet whose first row holds the column names."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise DataError(
            "A Parquet file needs pyarrow. Install it with pip install pyarrow."
        ) from None
    files = []
    for part in parts:
        with _refusing_damage(part.name):
            files.append(pyarrow.parquet.ParquetFile(pyarrow.BufferReader(part.data)))
    _check_size([file.metadata for file in files], len(parts[0].partitions))
    frames = []
    for part, file in zip(parts, files, strict=True):
        with _refusing_damage(part.name):
            frame = arrow_frame(_with_stored_zones(file.read(), file.metadata))
            frames.append(_with_partitions(frame, part))
    with _refusing_damage(""):
        cells = _frame_cells(_joined(frames, parts))
    return Sheet.of(cells, {"format": "Parquet"})


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    """Turn the errors of reading a Parquet file into a refusal, with the `name` of a part."""
    import pyarrow

    try:
        yield
    except DataError:  # it is a ValueError too, and mustn't be caught below
        raise
    except (pyarrow.ArrowException, OSError, TypeError, ValueError) as error:
        cause = str(error)[:_CAUSE_LENGTH_SHOWN]
        file = f"The Parquet file {name}".rstrip()
        raise DataError(
            f"{file} is damaged, or isn't a flat table ({cause}). Write it again."
        ) from None


def _check_size(records: list[Any], partitions: int) -> None:
    """Refuse a table that is too large, by the metadata of its parts, before any is unpacked."""
    rows = sum(record.num_rows for record in records)
    check_cells(rows, max(record.num_columns for record in records) + partitions)
    groups = [record.row_group(k) for record in records for k in range(record.num_row_groups)]
    size = sum(group.total_byte_size for group in groups)
    check_bytes("The file unpacks to", size, MAX_UNPACKED_BYTES)


def _with_partitions(frame: pd.DataFrame, part: Part) -> pd.DataFrame:
    """Add the columns that a part's path gives, unless the part holds them itself."""
    for name, value in reversed(part.partitions):
        if name not in frame and name not in frame.index.names:
            frame.insert(0, name, value)
    return frame


def _joined(frames: list[pd.DataFrame], parts: Sequence[Part]) -> pd.DataFrame:
    """Put the rows of the parts one below another, and refuse parts whose columns differ."""
    filled = [(part, frame) for part, frame in zip(parts, frames, strict=True) if len(frame)]
    if not filled:
        return frames[0]
    first_part, first = filled[0]
    for part, frame in filled[1:]:
        odd = sorted(set(first.columns) ^ set(frame.columns), key=str)
        if odd:
            raise DataError(
                f"{first_part.name} and {part.name} aren't parts of one table: only one of them "
                f"has the column {listed(odd)}. Name one file, or give the table its own folder."
            )
    if len(filled) == 1:
        return first
    return pd.concat([frame for _, frame in filled])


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
