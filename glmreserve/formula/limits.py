"""The limits on the size of a design, which turn a slip into a refusal before memory runs out."""

import ast
from collections.abc import Sized
from typing import Any

from glmreserve.errors import ModelError

#: The covariance of this many parameters takes 128 MB, and its cost grows with their cube.
MOST_COLUMNS = 4000
#: This many entries of a design take about half a gigabyte.
MOST_ENTRIES = 60_000_000
# A design with up to this many columns is built even if it has fewer cells to fit, so that its
# refusal can name the cells that it can't forecast.
_COLUMNS_ALWAYS_BUILT = 500
# patsy builds the columns of a spline one by one, before anything can count them.
_MOST_SPLINE_COLUMNS = 500
_MOST_BY_KEYWORD = {
    "df": _MOST_SPLINE_COLUMNS,
    "degree": _MOST_SPLINE_COLUMNS,
    "knots": _MOST_SPLINE_COLUMNS,
    "levels": MOST_COLUMNS,
}


def refuse_huge_factor(python: str, code: str, names: dict[str, Any]) -> None:
    """Refuse a spline or a factor with too many columns, before patsy starts to build them.

    `code` is the factor as the user wrote it, and `python` computes it from the `names`.
    """
    for node in ast.walk(ast.parse(python, mode="eval")):
        if not isinstance(node, ast.keyword) or node.arg not in _MOST_BY_KEYWORD:
            continue
        try:
            value = eval(ast.unparse(node.value), dict(names))
            size = len(value) if isinstance(value, Sized) else int(value)
        except Exception:  # it names a column, or patsy will explain it
            continue
        most = _MOST_BY_KEYWORD[node.arg]
        if size > most:
            raise ModelError(f"In {code}, {node.arg} is {size:,}, and the limit is {most:,}.")


def refuse_many_columns(info: Any, fitted_count: int) -> None:
    """Refuse patsy's description of a design that has far more columns than can be estimated."""
    count = len(info.column_names)
    if count <= min(max(fitted_count, _COLUMNS_ALWAYS_BUILT), MOST_COLUMNS):
        return
    if count > fitted_count:
        limit = f"the {fitted_count:,} cells to fit"
    else:
        limit = f"the limit of {MOST_COLUMNS:,}"
    slices = info.term_name_slices
    widest = max(slices, key=lambda name: slices[name].stop - slices[name].start)
    raise ModelError(
        f"The formula has {count:,} parameters, more than {limit}. Most belong to {widest}: "
        "remove that term, or use a curve or a longer grain in its place."
    )


def refuse_many_entries(count: float) -> None:
    """Refuse a design that has too many entries to hold, even without its zeros."""
    if count > MOST_ENTRIES:
        raise ModelError(
            f"The design has {count:,.0f} entries that aren't zero, past the limit "
            f"of {MOST_ENTRIES:,}. Use fewer knots, or a longer grain."
        )
