"""The columns of ``re()``, ``rw()`` and ``s()``, and what is given of their spread."""

import ast
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import label
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.triangle.building.frames import as_numbers
from glmreserve.validation import check_number

KINDS = ("re", "rw", "s")
PRIOR_SPREAD = 0.7  #: of the logarithm of a standard deviation, unless one is given
_MOST_ENTRIES = 60_000_000


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """Columns whose coefficients are independent and normal, with one standard deviation."""

    code: str
    name: str  #: the code without ``sd=`` and ``prior=``
    columns: Array  #: with a row for every cell
    labels: list[str]
    slopes: dict[str, Array]  #: the columns that a smooth adds to the fixed terms
    sd: float | None
    prior: tuple[float, float] | None  #: a median, and the standard deviation of the logarithm


def without_bar(code: str) -> str | None:
    """The call that ``1 | origin`` stands for, or None if `code` is not of that form."""
    found = re.fullmatch(r"([\w +]+)\|([^|<>=]+)", code)
    if found is None:
        return None
    left, group = found[1].strip(), found[2].strip()
    if left != "1":
        slope = left.split("+")[-1].strip()
        raise ModelError(
            f"Of the terms with a bar, only (1|{group}) can be written so. For a slope in each "
            f"{group}, write re({group}, by={slope}). For a condition, write I({code})."
        )
    return f"re({group})"


@lru_cache(maxsize=256)
def short_name(code: str) -> str:
    """A term without its ``sd=`` and ``prior=``."""
    call = ast.parse(without_bar(code) or code.replace("@", "").replace("`", "'"), mode="eval").body
    if isinstance(call, ast.Call):
        call.keywords = [x for x in call.keywords if x.arg not in ("sd", "prior")]
    return ast.unparse(call)


def checked_prior(name: str, prior: object) -> tuple[float, float]:
    """A median and a spread, from either a pair of them or a median alone."""
    pair = tuple(prior) if isinstance(prior, tuple | list) else (prior, PRIOR_SPREAD)
    if len(pair) != 2:
        raise ModelError(
            f"{name} is a median such as 0.1, or that and the standard deviation of its "
            "logarithm, such as (0.1, 0.7)."
        )
    check_number(f"{name} (a median such as 0.1)", pair[0], 0, strict=True)
    check_number(f"The spread of {name}", pair[1], 0, 10, strict=True)
    return float(pair[0]), float(pair[1])


def _levels(x: Any, count: int) -> tuple[Array, Any, bool]:
    """Each row's place among the sorted values or -1, those values, and whether it is a factor."""
    boxed = type(x).__name__ == "_CategoricalBox"  # what patsy's C() returns
    data = x.data if boxed else x
    boxed |= isinstance(getattr(x, "dtype", None), pd.CategoricalDtype)
    if isinstance(data, str):
        raise ModelError(f"In a random term, write {data} without quotation marks.")
    values = as_numbers(np.full(count, data) if np.ndim(data) == 0 else np.asarray(data))
    if values.shape != (count,):
        raise ValueError("A random term takes one value for each cell.")
    numbers = values.dtype.kind in "fiub"
    place, levels = pd.factorize(
        values.round(12) if values.dtype.kind == "f" else values, sort=True
    )
    return place, levels if numbers else pd.Index(levels), boxed or not numbers


def _basis(kind: str, code: str, place: Array, levels: Any) -> tuple[Array, list[str], Array]:
    """The columns, their labels, and the variable as numbers from its first value."""
    if kind != "re" and levels.dtype.kind not in ("fiub" if kind == "s" else "fiubM"):
        raise ModelError(f"{code} needs a column of numbers, such as calendar or dev.")
    names, steps = [label(level) for level in levels.tolist()], np.arange(len(levels))
    if len(levels) < {"re": 1, "rw": 2, "s": 3}[kind]:
        raise ModelError(f"{code} has too few values to vary over. Remove the term.")
    if kind == "re":
        return (place[:, None] == steps) * 1.0, names, place * 1.0
    if kind == "rw":
        return (place[:, None] >= steps[1:]) * 1.0, names[1:], place * 1.0
    knots = levels * 1.0
    return np.maximum(knots[place, None] - knots[1:-1], 0.0), names[1:-1], knots[place] - knots[0]


def random_term(
    kind: str,
    count: int,
    code: str,
    cells: Any,
    x: Any,
    by: Any = None,
    sd: Any = None,
    prior: Any = None,
) -> RandomTerm:
    """A term from its values in some `cells` of the `count`. In the others it is NaN."""
    if sd is not None and prior is not None:
        raise ModelError(f"In {code}, give sd= to fix the standard deviation or prior=, not both.")
    if sd is not None:
        check_number(f"sd in {code}", sd, 0)
    cells = np.asarray(cells)
    own, values, _ = _levels(x, len(cells))
    columns, labels, line = _basis(kind, code, own, values)
    place, levels, is_factor = _levels(1 if by is None else by, len(cells))
    if count * (effects := len(labels) * (len(levels) if is_factor else 1)) > _MOST_ENTRIES:
        raise ModelError(
            f"{code} has {effects:,} effects, too many for this triangle. Group "
            "the values, as origin_year and calendar_year do."
        )
    if is_factor:
        copies = (place[:, None] == np.arange(len(levels))) * 1.0
        slopes = {
            f"slope, {label(x)}": line * copy for x, copy in zip(levels, copies.T, strict=True)
        }
        slopes = {"slope": line} | dict(list(slopes.items())[1:])
        labels = [f"{name}, {label(level)}" for level in levels for name in labels]
    else:
        copies = np.asarray(1 if by is None else by, dtype=float).reshape(-1, 1)
        slopes = {"slope": line * copies[:, 0]}
    whole = np.full((count, len(labels) + len(slopes)), np.nan)
    known = (own >= 0) & (place >= 0)
    spread = (copies[:, :, None] * columns[:, None]).reshape(len(cells), -1)
    whole[cells[known]] = np.column_stack([spread, *slopes.values()])[known]
    return RandomTerm(
        code,
        short_name(code),
        whole[:, : len(labels)],
        labels,
        dict(zip(slopes, whole[:, len(labels) :].T, strict=True)) if kind == "s" else {},
        None if sd is None else float(sd),
        None if prior is None else checked_prior(f"prior in {code}", prior),
    )
