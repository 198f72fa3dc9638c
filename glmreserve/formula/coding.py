"""From patsy's description of a design to its numbers, within the limits on its size."""

import ast
import math
from collections.abc import Sized
from typing import Any

import numpy as np
import pandas as pd
import patsy

from glmreserve._lazy import sparse
from glmreserve.errors import ModelError
from glmreserve.formula.matrices import LARGE, Matrix, row_products

MOST_COLUMNS, MOST_ENTRIES = 4000, 60_000_000
_FEW = 500  # columns, up to which a design is built and its refusal names the cells


def _filled(info: Any, subterm: Any) -> float:
    """About how many of a row's entries in some columns are not zero."""
    codings = subterm.contrast_matrices
    return math.prod(
        np.count_nonzero(codings[x].matrix) / len(codings[x].matrix)
        if x in codings
        else info.factor_infos[x].num_columns
        for x in subterm.factors
    )


def _factor(about: Any, frame: pd.DataFrame, missing: Any) -> Any:
    """The numbers of a factor, or the place of each row among its levels."""
    values = about.factor.eval(about.state, frame)
    if about.type == "categorical":
        return np.asarray(patsy.categorical.categorical_to_int(values, about.categories, missing))
    return np.asarray(values, dtype=float).reshape(len(frame), -1)


def _sparse(info: Any, frame: pd.DataFrame, missing: Any) -> Matrix:
    values = {x: _factor(about, frame, missing) for x, about in info.factor_infos.items()}
    blocks = []
    for subterm in (x for subterms in info.term_codings.values() for x in subterms):
        block = sparse.csr_array(np.ones((len(frame), 1)))
        for x in subterm.factors:
            coding = subterm.contrast_matrices.get(x)
            own = values[x] if coding is None else sparse.csr_array(coding.matrix)[values[x]]
            block = row_products(own, block)
        blocks.append(block)
    return sparse.csr_array(sparse.hstack(blocks))


def coded(
    terms: list[Any], frame: pd.DataFrame, space: dict[str, Any], fitted: int
) -> tuple[Any, Matrix]:
    """The description and the matrix of patsy's terms, for a regression on `fitted` cells."""
    environment, keep_all = patsy.EvalEnvironment([space]), patsy.NAAction(NA_types=[])
    (info,) = patsy.design_matrix_builders([terms], lambda: iter([frame]), environment, keep_all)
    count = len(info.column_names)
    filled = sum(_filled(info, x) for subterms in info.term_codings.values() for x in subterms)
    if count > min(max(fitted, _FEW), MOST_COLUMNS):
        limit = (
            f"the {fitted:,} cells to fit" if count > fitted else f"the limit of {MOST_COLUMNS:,}"
        )
        slices = info.term_name_slices
        name = max(slices, key=lambda x: slices[x].stop - slices[x].start)
        raise ModelError(
            f"The formula has {count:,} parameters, more than {limit}. Most belong to {name}: "
            "remove that term, or use a curve or a longer grain in its place."
        )
    if filled * len(frame) > MOST_ENTRIES:
        raise ModelError(
            f"The design has {filled * len(frame):,.0f} entries that aren't zero, past the limit "
            f"of {MOST_ENTRIES:,}. Use fewer knots, or a longer grain."
        )
    if count * len(frame) > LARGE and filled < count / 4:
        return info, _sparse(info, frame, keep_all)
    return info, np.asarray(patsy.build_design_matrices([info], frame, keep_all)[0])


def refuse_huge(python: str, code: str, space: dict[str, Any]) -> None:
    """Refuse a spline or a factor with too many columns, before patsy starts to build them."""
    for node in ast.walk(ast.parse(python, mode="eval")):
        if isinstance(node, ast.keyword) and node.arg in ("df", "degree", "knots", "levels"):
            try:
                value = eval(ast.unparse(node.value), dict(space))
                size = len(value) if isinstance(value, Sized) else int(value)
            except Exception:  # it names a column, or patsy will explain it
                continue
            if size > (most := MOST_COLUMNS if node.arg == "levels" else _FEW):
                raise ModelError(f"In {code}, {node.arg} is {size:,}, and the limit is {most:,}.")
