"""Files to triangles."""

from os import PathLike
from typing import Any

import pandas as pd

from glmreserve.errors import DataError
from glmreserve.triangle.triangle import Triangle


def read_triangle(path: str | PathLike[str], **options: Any) -> Triangle:
    """Read a triangle from a wide or a long CSV file.

    Parameters
    ----------
    path : str or path
        The file.
    **options
        The keywords of `Triangle` or of `Triangle.from_long`.

    Returns
    -------
    Triangle
    """
    try:
        table = pd.read_csv(path)
    except (OSError, ValueError) as error:
        raise DataError(f"{path} can't be read: {error}") from None
    if "value" in options or {"dev", "valuation"} & set(table):
        keys = {key: key for key in ("origin", "dev", "valuation", "exposure") if key in table}
        others = [name for name in table if name not in keys]
        if "value" not in options and len(others) != 1:
            raise DataError(f"Choose the amounts with value=, from {others}.")
        return Triangle.from_long(table, **{**keys, "value": others[0], **options})
    table = table.set_index(table.columns[0])
    if "exposure" in table:
        options["exposure"] = table.pop("exposure")
    return Triangle(table, **options)
