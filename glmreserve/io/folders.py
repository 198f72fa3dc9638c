"""Finding the Parquet parts in a folder, as Spark, Dask, polars and pyarrow write them."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

from glmreserve.errors import DataError
from glmreserve.io.decoding import readable
from glmreserve.io.parquet import Part, is_parquet
from glmreserve.io.sheet import MAX_BYTES, check_bytes

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"  # how a folder's name spells a missing value
# The logs of Delta Lake and Hudi, whose folders keep the parts of earlier versions too.
_VERSION_LOGS = ("_delta_log", ".hoodie")
_CURE = "Name a file, or a folder that holds only the Parquet parts of one table."


def holds_parquet(path: str | os.PathLike[str]) -> bool:
    """Tell whether a path is a folder that seems to be meant as a Parquet table."""
    folder = Path(path)
    if not folder.is_dir():
        return False
    return any(folder.glob("*.parq*")) or any(folder.glob("*=*"))


def parts_in(folder: Path) -> list[Part]:
    """Read every part of the table in a folder, and refuse a folder that holds anything else."""
    shown = readable(str(folder))
    if any((folder / name).exists() for name in _VERSION_LOGS):
        raise DataError(
            f"{shown} holds a table with versions, whose old parts would be counted too. Load it "
            "with its own library, and use Triangle.from_long or Triangle.from_transactions."
        )
    paths = list(_files_in(folder))
    if not paths:
        raise DataError(f"{shown} is a folder with no Parquet parts.", _CURE)
    parts = []
    size = 0
    for path in paths:
        within = path.relative_to(folder)
        name = readable(within.as_posix())
        size += path.stat().st_size
        check_bytes("The folder has at least", size, MAX_BYTES)
        data = path.read_bytes() if path.is_file() else b""
        if not is_parquet(data):
            raise DataError(f"{shown} is a folder, and {name} in it is no Parquet file.", _CURE)
        parts.append(Part(data, name, tuple(map(_partition, within.parts[:-1]))))
    return parts


def _files_in(folder: Path) -> Iterator[Path]:
    """Yield what a folder and its partitions hold, without hidden files and writers' markers."""
    for path in sorted(folder.iterdir(), key=_natural_order):
        is_partition = "=" in path.name[1:] and path.is_dir()
        if path.name.startswith(".") or (path.name.startswith("_") and not is_partition):
            continue
        leads_back = is_partition and folder.resolve().is_relative_to(path.resolve())
        if is_partition and not leads_back:
            yield from _files_in(path)
        else:
            yield path


def _natural_order(path: Path) -> list[str | int]:
    """Give a key by which part-2 comes before part-10."""
    pieces = re.split(r"(\d+)", path.name)
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)]


def _partition(folder_name: str) -> tuple[str, str]:
    """Read the column and the value in a folder's name, such as line=motor."""
    column, _, value = readable(folder_name).partition("=")
    return unquote(column), "" if value == _NO_VALUE else unquote(value)
