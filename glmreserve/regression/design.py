"""Formulas to design matrices, through patsy."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError, ModelError
from glmreserve.triangle.expressions import Scope, names_in
from glmreserve.triangle.grid import DATA_COLUMNS, Grid
from glmreserve.triangle.timeline import TIME_COLUMNS

_KEYS = ("origin", "dev", "calendar")


@dataclass(frozen=True, eq=False)
class Design:
    """A design with one row per cell. Plain arrays, as patsy's own description can't be pickled."""

    matrix: Array
    names: list[str]
    terms: list[str]  #: the term that each column belongs to


class _Factor(patsy.EvalFactor):
    """Takes its state, such as a spline's knots, from the fitted rows alone.

    Levels still come from every row, so a level seen only in the future gets a column of its own
    and the forecast is found not to be estimable.
    """

    def __init__(self, factor: Any, fitted_rows: dict[str, Array]) -> None:
        super().__init__(factor.code, factor.origin)
        self._fitted_rows = fitted_rows

    def memorize_chunk(self, state: Any, which_pass: int, data: Any) -> None:
        super().memorize_chunk(state, which_pass, self._fitted_rows)


def with_covariates(grid: Grid, covariates: pd.DataFrame | None) -> pd.DataFrame:
    """The long table, joined with the user's own columns."""
    if covariates is None:
        return grid.table
    if isinstance(covariates, pd.Series):
        covariates = covariates.to_frame()
    if not isinstance(covariates, pd.DataFrame):
        raise DataError("covariates must be a DataFrame with an origin, dev or calendar column.")
    levels = [name for name in covariates.index.names if name in _KEYS and name not in covariates]
    given = covariates.reset_index(levels) if levels else covariates
    keys = [key for key in _KEYS if key in given]
    extra = [name for name in given.columns if name not in keys]
    if not keys:
        raise DataError(
            f"covariates has the columns {listed(given.columns)}, and needs one named origin, dev "
            "or calendar to join on."
        )
    if taken := [name for name in extra if name in DATA_COLUMNS]:
        raise DataError(f"The long table already has {listed(taken)}. Rename that covariate.")
    theirs, ours = [], []
    for key in keys:
        if pd.api.types.is_numeric_dtype(given[key]):
            theirs.append(given[key].astype(float).round(3))
            ours.append(grid.table[key].astype(float).round(3))
        else:
            theirs.append(given[key].astype(str))
            ours.append(grid.table[key if key == "calendar" else f"{key}_label"].astype(str))
    index = pd.MultiIndex.from_arrays(theirs)
    if index.has_duplicates:
        twice = given.loc[index.duplicated(), keys].iloc[0].to_dict()
        raise DataError(f"covariates has more than one row for {twice}. Keep one.")
    joined = given[extra].set_axis(index).reindex(pd.MultiIndex.from_arrays(ours))
    ours_alone = grid.table.drop(columns=extra, errors="ignore")  # the user's origin_year stays
    return pd.concat([ours_alone, joined.reset_index(drop=True)], axis=1)


def right_hand_side(formula: str) -> str:
    """The formula without a leading ``incremental ~``."""
    if not isinstance(formula, str):
        raise ModelError('formula must be text, such as "C(origin) + C(dev)".')
    found = re.fullmatch(r"([^~(]*|[\w.]+\(\w+\)\s*)~(.*)", formula, flags=re.DOTALL)
    if found and found[1].strip() not in ("", "incremental"):
        raise ModelError(
            f"The response is always the increment, not {found[1].strip()!r}. Give only the "
            f'right-hand side, "{found[2].strip()}".'
        )
    return " ".join((found[2] if found else formula).split())


def _plain(column: pd.Series) -> Any:
    """A column in a type that patsy accepts."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
        return column.to_numpy()
    if column.name in TIME_COLUMNS and column.dtype.kind == "M":
        return column.array
    if isinstance(column.dtype, pd.CategoricalDtype) and not column.hasnans:
        return column.array
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan)
    return np.array([str(x) for x in column], dtype=object)


def _namespace(formula: str, scope: Scope) -> dict[str, Any]:
    space = scope.variables
    for name in patsy.builtins.__all__:
        called = re.search(rf"\b{name}\s*\(", formula)
        if called and (name in ("C", "I") or not callable(space.get(name))):
            space[name] = getattr(patsy.builtins, name)
    return space


def _matrix(formula: str, data: dict[str, Any], rows: Array, fitted: Array, scope: Scope) -> Any:
    fitted_rows = {name: column[fitted] for name, column in data.items()}
    terms = [
        patsy.Term([_Factor(factor, fitted_rows) for factor in term.factors])
        for term in patsy.ModelDesc.from_formula(formula).rhs_termlist
    ]
    if not terms:
        raise ModelError(f'The formula "{formula}" has no terms. Try "C(origin) + C(dev)".')
    chosen = pd.DataFrame({name: column[rows] for name, column in data.items()})
    environment = patsy.EvalEnvironment([_namespace(formula, scope)])
    keep_rows = patsy.NAAction(NA_types=[])
    return patsy.dmatrix(patsy.ModelDesc([], terms), chosen, environment, keep_rows)


def _explain(error: Exception, formula: str, table: pd.DataFrame) -> ModelError:
    advice = f"A formula may use the columns {listed(table.columns, 20)}, np, and your variables."
    if "outermost knots" in str(error) or "outside bounds" in str(error):
        advice = (
            "bs() can't reach past the fitted cells. Use cr(), which extrapolates in a straight "
            "line, or set lower_bound and upper_bound."
        )
    return ModelError(f'The formula "{formula}" can\'t be evaluated. {error}\n{advice}')


def require(table: pd.DataFrame, text: str, needed: Array, grid: Grid) -> None:
    """Refuse a formula or expression that mentions a column with gaps in the `needed` rows."""
    for name in sorted(names_in(text) & set(table.columns)):
        if (lacking := table[name].isna().to_numpy() & needed).any():
            cure = {
                "exposure": "Give the triangle an exposure for every origin.",
                "incremental": "Amounts are not known in advance, so leave it out.",
                "cumulative": "Amounts are not known in advance: for link ratios, use ChainLadder.",
            }.get(name, "covariates must cover future cells too.")
            first = table["calendar"].to_numpy()[lacking].min()
            raise DataError(
                f'"{text}" uses {name}, which is missing from calendar {first:g}, in '
                f"{grid.name_cells(lacking, 2)}. {cure}"
            )


def build_design(
    formula: str, table: pd.DataFrame, fitted: Array, grid: Grid, scope: Scope
) -> Design:
    """The design of a right-hand side. Rows that are neither fitted nor future may be NaN."""
    needed = fitted | grid.future.ravel()
    require(table, formula, needed, grid)
    quoted = {name for name in scope.columns(table) if isinstance(name, str) and name in formula}
    data = {name: _plain(table[name]) for name in quoted | {"dev"}}
    # Excluded cells get fitted values where the formula reaches them.
    for rows in (np.ones_like(needed), needed):
        try:
            built = _matrix(formula, data, rows, fitted, scope)
            break
        except ModelError:
            raise
        except (patsy.PatsyError, ValueError, SyntaxError, TypeError, AssertionError) as error:
            if rows.sum() == needed.sum():
                raise _explain(error, formula, table) from None
    info = built.design_info
    terms = [name for name, at in info.term_name_slices.items() for _ in range(at.start, at.stop)]
    matrix = np.full((len(table), built.shape[1]), np.nan)
    matrix[rows] = built
    bad = ~np.isfinite(matrix)
    if bad[needed].any():
        column = int(np.argmax(bad[needed].any(axis=0)))
        raise ModelError(
            f"The term {terms[column]} is not a finite number in "
            f"{grid.name_cells(bad[:, column] & needed)}. Change the term: dev starts at 1."
        )
    matrix[bad.any(axis=1)] = np.nan
    return Design(matrix, list(info.column_names), terms)
