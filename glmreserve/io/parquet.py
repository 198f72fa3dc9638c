"""Parquet files to cells, through pyarrow."""

from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import label
from glmreserve.errors import DataError
from glmreserve.io.sheet import MAX_UNPACKED_BYTES, Sheet, check_cells, too_large
from glmreserve.triangle.building.frames import as_numbers


def is_parquet(data: bytes) -> bool:
    """By content, since file names mislead."""
    return data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data[:200])


def _cells(column: pd.Series) -> Any:
    """Numbers stay numbers, and all else becomes text."""
    column = as_numbers(column)
    if pd.api.types.is_numeric_dtype(column) and column.dtype.kind != "b":
        if column.dtype == np.float32:  # by its own digits, or 0.1 would be 0.10000000149
            column = column.astype(str).astype(float)
        return column.astype(object).where(column.notna(), "").to_numpy()
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # lists or records, which can only be passed over
        return np.full(len(column), "nested", dtype=object)
    return np.array([*map(label, values), ""], dtype=object)[codes]


def parquet_sheet(data: bytes) -> Sheet:
    """The table, under a row of its column names."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise DataError(
            "A Parquet file needs pyarrow. Install it with pip install pyarrow."
        ) from None
    try:
        about = (file := pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))).metadata
        check_cells(about.num_rows, about.num_columns)
        size = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        if size > MAX_UNPACKED_BYTES:
            raise too_large("The file unpacks to", size / 1e6, MAX_UNPACKED_BYTES / 1e6, "MB")
        frame = file.read().to_pandas()
        if any(frame.index.names) or frame.index.dtype.kind != "i" or _by_age(frame):
            frame = frame.rename_axis([x or "origin" for x in frame.index.names]).reset_index()
        cells = np.empty((frame.shape[1], len(frame) + 1), dtype=object)
        for row, (name, column) in zip(cells, frame.items(), strict=True):
            row[0], row[1:] = label(name), _cells(column)
    except DataError:
        raise
    except (pyarrow.ArrowException, OSError, TypeError, ValueError) as error:
        raise DataError(
            f"The Parquet file is damaged, or isn't a flat table ({str(error)[:100]}). Write it "
            "again."
        ) from None
    return Sheet.of(cells.T, {"format": "Parquet"})


def _by_age(frame: pd.DataFrame) -> bool:
    """Whether every column is headed by a number, so that the index must hold the origins."""
    return all(str(name).isdigit() for name in frame.columns)
