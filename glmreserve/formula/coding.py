"""From patsy's description of a design to its numbers, which are sparse where that pays."""

from typing import Any

import numpy as np
import pandas as pd
import patsy

from glmreserve._lazy import sparse
from glmreserve._types import Array
from glmreserve.formula.limits import refuse_many_columns, refuse_many_entries
from glmreserve.formula.matrices import LARGE, SPARSE_SHARE, Matrix, row_products


def coded(
    terms: list[Any], frame: pd.DataFrame, names: dict[str, Any], fitted_count: int
) -> tuple[Any, Matrix]:
    """Build patsy's description of some terms, and their matrix in the rows of `frame`.

    The terms may use the `names` beside the columns. The regression has `fitted_count` cells.
    """
    environment = patsy.EvalEnvironment([names])
    keep_all_rows = patsy.NAAction(NA_types=[])
    (info,) = patsy.design_matrix_builders(
        [terms], lambda: iter([frame]), environment, keep_all_rows
    )
    refuse_many_columns(info, fitted_count)
    entries_per_row = sum(_entries_per_row(info, subterm) for subterm in _subterms(info))
    refuse_many_entries(entries_per_row * len(frame))

    width = len(info.column_names)
    if width * len(frame) > LARGE and entries_per_row < SPARSE_SHARE * width:
        return info, _sparse_matrix(info, frame, keep_all_rows)
    (matrix,) = patsy.build_design_matrices([info], frame, keep_all_rows)
    return info, np.asarray(matrix)


def _subterms(info: Any) -> list[Any]:
    """List the blocks of columns into which patsy divides a design, from left to right."""
    return [subterm for subterms in info.term_codings.values() for subterm in subterms]


def _entries_per_row(info: Any, subterm: Any) -> float:
    """Estimate how many entries of a row aren't zero in one block of columns."""
    count = 1.0
    for factor in subterm.factors:
        contrast = subterm.contrast_matrices.get(factor)
        if contrast is None:
            count *= info.factor_infos[factor].num_columns
        else:
            count *= np.count_nonzero(contrast.matrix) / len(contrast.matrix)
    return count


def _factor_values(factor_info: Any, frame: pd.DataFrame, on_missing: Any) -> Array:
    """Compute a numeric factor's columns, or the place of each row among a factor's levels."""
    values = factor_info.factor.eval(factor_info.state, frame)
    if factor_info.type == "categorical":
        places = patsy.categorical.categorical_to_int(values, factor_info.categories, on_missing)
        return np.asarray(places)
    return np.asarray(values, dtype=float).reshape(len(frame), -1)


def _sparse_matrix(info: Any, frame: pd.DataFrame, on_missing: Any) -> Matrix:
    """Build the matrix that patsy would, without ever holding its zeros."""
    values = {
        factor: _factor_values(factor_info, frame, on_missing)
        for factor, factor_info in info.factor_infos.items()
    }
    blocks = []
    for subterm in _subterms(info):
        block = sparse.csr_array(np.ones((len(frame), 1)))
        for factor in subterm.factors:
            contrast = subterm.contrast_matrices.get(factor)
            if contrast is None:
                columns = values[factor]
            else:
                columns = sparse.csr_array(contrast.matrix)[values[factor]]
            block = row_products(columns, block)
        blocks.append(block)
    return sparse.csr_array(sparse.hstack(blocks))
