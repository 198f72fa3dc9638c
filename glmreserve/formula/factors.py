"""The factors of a formula, made ready for patsy: their code, their data and their functions."""

import ast
import re
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.formula import grammar
from glmreserve.formula.evaluation import namespace
from glmreserve.formula.random_terms import KINDS, random_term, without_bar
from glmreserve.formula.terms import TermFunctions
from glmreserve.formula.variables import Scope
from glmreserve.triangle.building.frames import as_numbers
from glmreserve.triangle.time.timeline import TIME_COLUMNS

#: The functions that this package adds to formulas.
TERM_FUNCTIONS = ("trend", "poly", *KINDS)
_CELLS = f"{grammar.PREFIX}cells"  # a hidden column, which numbers the rows of the long table


class Translation(NamedTuple):
    """The Python that computes a factor, and whether the factor is a random term."""

    python: str
    is_random: bool


def not_alone(code: str) -> ModelError:
    """Make the refusal of a random term that stands within a call or an interaction."""
    # by= is an argument of the term, and no option of the model or of the command.
    return ModelError(
        f"The random term in {code} must stand alone. To multiply it, or to give each group its "
        "own, use by=, as in rw(dev, by=C(origin))."
    )


@lru_cache(maxsize=1024)
def translated(code: str, functions: tuple[str, ...]) -> Translation:
    """Translate a factor from our grammar into Python.

    `functions` are those of `TERM_FUNCTIONS` that no function of the user's hides. A call of one
    is given the factor's code and the numbers of the cells, before the user's arguments.
    """
    call_for_bar = without_bar(code)
    tree = grammar.parsed(call_for_bar or code)
    is_random = False
    for node in ast.walk(tree):
        if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
            continue
        # (1 | origin) is a random term even where the user has a function named re.
        stands_for_bar = call_for_bar is not None and node is tree
        if node.func.id not in functions and not stands_for_bar:
            continue
        if node.func.id in KINDS:
            if node is not tree:
                raise not_alone(code)
            is_random = True
        node.func.id = grammar.PREFIX + node.func.id
        node.args[:0] = [ast.Constant(code), ast.Name(_CELLS, ast.Load())]
    return Translation(grammar.rewritten(tree), is_random)


class Factor(patsy.EvalFactor):
    """A factor that is read in our grammar, and takes its state from the fitted rows alone.

    Its state is what patsy learns from the data, such as a spline's knots. Levels still come from
    every row, so a level seen only in the future gets a column of its own, and the forecast is
    found not to be estimable.
    """

    def __init__(self, code: str, python: str, fitted_rows: dict[str, Array]) -> None:
        super().__init__(python)
        self._name = code
        self._fitted_rows = fitted_rows

    def name(self) -> str:
        """Name the factor as the user wrote it."""
        return self._name

    def eval(self, state: Any, data: Any) -> Any:
        """Compute the factor, and take numbers that are held as objects for numbers."""
        return as_numbers(super().eval(state, data))

    def memorize_chunk(self, state: Any, which_pass: int, data: Any) -> None:
        """Learn the state from the fitted rows, whichever rows patsy offers."""
        super().memorize_chunk(state, which_pass, self._fitted_rows)


def formula_columns(formula: str, table: pd.DataFrame, scope: Scope) -> dict[str, Any]:
    """Collect the columns that a formula may use, in types that patsy accepts."""
    # A search of the text also finds the names within quotation marks, as in Q("my column").
    names = [name for name in scope.columns(table) if isinstance(name, str) and name in formula]
    columns = {name: _for_patsy(table[name]) for name in names}
    columns[_CELLS] = np.arange(len(table))
    return columns


def _for_patsy(column: pd.Series) -> Any:
    """Convert a column to a type that patsy accepts, which nullable and Period types are not."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
        return column.to_numpy()
    if column.name in TIME_COLUMNS and column.dtype.kind == "M":
        return column.array
    if isinstance(column.dtype, pd.CategoricalDtype) and not column.hasnans:
        return column.array
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan)
    return np.array([str(value) for value in column], dtype=object)


def formula_namespace(
    formula: str, table: pd.DataFrame, scope: Scope, functions: TermFunctions
) -> dict[str, Any]:
    """Collect all that a translated formula may name, apart from the columns."""
    names = namespace(table, scope)
    for name in patsy.builtins.__all__:
        if not re.search(rf"\b{name}\s*\(", formula):
            continue
        # Actuaries name their matrices C and I, so those two are patsy's whatever the user holds.
        if name in ("C", "I") or not callable(names.get(name)):
            names[name] = getattr(patsy.builtins, name)
    names[f"{grammar.PREFIX}trend"] = functions.trend
    names[f"{grammar.PREFIX}poly"] = functions.poly
    for kind in KINDS:
        names[grammar.PREFIX + kind] = partial(random_term, kind, len(table))
    return names
