"""The columns of ``re()``, ``rw()`` and ``s()``, and what is given of their spread.

In the messages here, by=, sd= and prior= are arguments of a term. They are no options of the model
or of the command, so they stay plain text.
"""

import ast
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmreserve._text import label
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.formula.limits import MOST_ENTRIES
from glmreserve.triangle.building.frames import as_numbers
from glmreserve.validation import check_number

#: The random terms: independent effects, a random walk and a smooth.
KINDS = ("re", "rw", "s")
#: The standard deviation of the logarithm in a prior that gives only its median. It puts a factor
#: of two at one standard deviation.
PRIOR_SPREAD = 0.7
_WIDEST_PRIOR_SPREAD = 10  # a factor of 22,000, past which a prior says nothing
_FEWEST_LEVELS = {"re": 1, "rw": 2, "s": 3}  # with fewer, the term would have no column
_LEVEL_DECIMALS = 12  # so that floats which differ only by rounding are one level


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


class _Levels(NamedTuple):
    """The distinct values of a variable, and which of them each cell has."""

    values: Any  #: in order, as an array or an Index
    positions: Array  #: of each cell among the values, or -1 where it has none
    is_factor: bool


class _Basis(NamedTuple):
    """The columns of a random term, in the cells where it was evaluated."""

    columns: Array
    labels: list[str]
    slopes: dict[str, Array]  #: the straight lines that a smooth adds to the fixed terms


def without_bar(code: str) -> str | None:
    """Write the call that ``1 | origin`` stands for, or return None if `code` has no such form."""
    match = re.fullmatch(r"([\w +]+)\|([^|<>=]+)", code)
    if match is None:
        return None
    effect = match[1].strip()
    group = match[2].strip()
    if effect != "1":
        slope = effect.split("+")[-1].strip()
        raise ModelError(
            f"Of the terms with a bar, only (1|{group}) can be written so. For a slope in each "
            f"{group}, write re({group}, by={slope}). For a condition, write I({code})."
        )
    return f"re({group})"


@lru_cache(maxsize=256)
def short_name(code: str) -> str:
    """Write a random term without its ``sd=`` and ``prior=``."""
    python = without_bar(code) or code.replace("@", "").replace("`", "'")
    call = ast.parse(python, mode="eval").body
    if isinstance(call, ast.Call):
        call.keywords = [keyword for keyword in call.keywords if keyword.arg not in ("sd", "prior")]
    return ast.unparse(call)


def checked_prior(name: str, prior: object) -> tuple[float, float]:
    """Read a prior's median and spread, from either a pair of them or a median alone."""
    pair = tuple(prior) if isinstance(prior, tuple | list) else (prior, PRIOR_SPREAD)
    if len(pair) != 2:
        raise ModelError(
            f"{name} is a median such as 0.1, or that and the standard deviation of its "
            "logarithm, such as (0.1, 0.7)."
        )
    median, spread = pair
    check_number(f"{name} (a median such as 0.1)", median, 0, strict=True)
    check_number(f"The spread of {name}", spread, 0, _WIDEST_PRIOR_SPREAD, strict=True)
    return float(median), float(spread)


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
    """Build a random term from its variable `x` in some `cells` of a table with `count` rows.

    The user's own arguments start at `x`. The term is NaN in the other rows.
    """
    if sd is not None and prior is not None:
        raise ModelError(f"In {code}, give sd= to fix the standard deviation or prior=, not both.")
    if sd is not None:
        check_number(f"sd in {code}", sd, 0)
    if by is None:
        by = 1
    cells = np.asarray(cells)
    levels = _levels_of(x, len(cells))
    basis = _basis(kind, code, levels)
    groups = _levels_of(by, len(cells))

    effects = len(basis.labels)
    if groups.is_factor:
        effects *= len(groups.values)
    if count * effects > MOST_ENTRIES:
        raise ModelError(
            f"{code} has {effects:,} effects, too many for this triangle. Group "
            "the values, as origin_year and calendar_year do."
        )
    basis = _for_each_group(basis, groups) if groups.is_factor else _multiplied(basis, by)

    known = (levels.positions >= 0) & (groups.positions >= 0)
    in_all_rows = np.full((count, effects + len(basis.slopes)), np.nan)
    in_all_rows[cells[known]] = np.column_stack([basis.columns, *basis.slopes.values()])[known]
    slopes = dict(zip(basis.slopes, in_all_rows[:, effects:].T, strict=True))
    return RandomTerm(
        code=code,
        name=short_name(code),
        columns=in_all_rows[:, :effects],
        labels=basis.labels,
        slopes=slopes,
        sd=None if sd is None else float(sd),
        prior=None if prior is None else checked_prior(f"prior in {code}", prior),
    )


def _levels_of(variable: Any, count: int) -> _Levels:
    """Find the levels of a variable that has one value, or one for each of `count` cells."""
    is_boxed = type(variable).__name__ == "_CategoricalBox"  # what patsy's C() returns
    is_categorical = isinstance(getattr(variable, "dtype", None), pd.CategoricalDtype)
    data = variable.data if is_boxed else variable
    if isinstance(data, str):
        raise ModelError(f"In a random term, write {data} without quotation marks.")
    if np.ndim(data) == 0:
        data = np.full(count, data)
    values = as_numbers(np.asarray(data))
    if values.shape != (count,):
        raise ValueError("A random term takes one value for each cell.")
    if values.dtype.kind == "f":
        values = values.round(_LEVEL_DECIMALS)
    positions, distinct = pd.factorize(values, sort=True)
    if values.dtype.kind in "fiub":
        return _Levels(distinct, positions, is_factor=is_boxed or is_categorical)
    return _Levels(pd.Index(distinct), positions, is_factor=True)


def _basis(kind: str, code: str, levels: _Levels) -> _Basis:
    """Build the columns of one of the `KINDS` on the levels of its variable."""
    is_numeric = levels.values.dtype.kind in "fiub"
    is_ordered = is_numeric or levels.values.dtype.kind == "M"
    if (kind == "s" and not is_numeric) or (kind == "rw" and not is_ordered):
        raise ModelError(f"{code} needs a column of numbers, such as calendar or dev.")
    if len(levels.values) < _FEWEST_LEVELS[kind]:
        raise ModelError(f"{code} has too few values to vary over. Remove the term.")
    labels = [label(value) for value in levels.values.tolist()]
    positions = levels.positions[:, None]
    if kind == "re":
        indicators = positions == np.arange(len(labels))
        return _Basis(indicators.astype(float), labels, {})
    if kind == "rw":
        steps_taken = positions >= np.arange(1, len(labels))
        return _Basis(steps_taken.astype(float), labels[1:], {})
    # A smooth is a straight line that may bend at each of its inner values.
    knots = levels.values * 1.0
    bends = np.maximum(knots[positions] - knots[1:-1], 0.0)
    line = knots[levels.positions] - knots[0]
    return _Basis(bends, labels[1:-1], {"slope": line})


def _for_each_group(basis: _Basis, groups: _Levels) -> _Basis:
    """Give each group its own copy of the columns, and each after the first its own slope."""
    members = (groups.positions[:, None] == np.arange(len(groups.values))).astype(float)
    columns = (members[:, :, None] * basis.columns[:, None]).reshape(len(members), -1)
    group_labels = [label(group) for group in groups.values]
    labels = [f"{name}, {group}" for group in group_labels for name in basis.labels]
    slopes = dict(basis.slopes)
    for name, line in basis.slopes.items():
        for k in range(1, len(group_labels)):
            slopes[f"{name}, {group_labels[k]}"] = line * members[:, k]
    return _Basis(columns, labels, slopes)


def _multiplied(basis: _Basis, by: Any) -> _Basis:
    """Multiply the columns and the slope by a number, or by one number for each cell."""
    multipliers = np.asarray(by, dtype=float).ravel()
    slopes = {name: line * multipliers for name, line in basis.slopes.items()}
    return _Basis(multipliers[:, None] * basis.columns, basis.labels, slopes)
