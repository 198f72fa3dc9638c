"""The value of an expression in each row of the long table."""

import ast
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.formula import grammar
from glmreserve.formula.variables import Scope, names_in
from glmreserve.notes import Note, Option, say

_MOST_COLUMNS_LISTED = 20  # enough for the long table's own columns and a few covariates


def namespace(table: pd.DataFrame, scope: Scope) -> dict[str, Any]:
    """Collect all that a rewritten expression may name, apart from the columns."""
    variables = scope.variables
    marked = {grammar.USER_VARIABLE + name: value for name, value in variables.items()}
    return {**variables, **marked, **grammar.HELPERS, grammar.QUOTED_COLUMN: table.__getitem__}


def value_of(tree: ast.expr, table: pd.DataFrame, scope: Scope) -> Any:
    """Compute a parsed expression, or a part of one, on whole columns."""
    python = grammar.rewritten(tree)
    columns = {name: table[name] for name in names_in(python) & set(scope.columns(table))}
    with np.errstate(all="ignore"):
        return eval(python, {**namespace(table, scope), **columns})


def evaluate(text: str, table: pd.DataFrame, scope: Scope, name: str) -> Array:
    """Compute a number for every row of the long table, from the text of the option `name`."""
    try:
        values = np.asarray(value_of(grammar.parsed(text), table, scope), dtype=float)
        return np.broadcast_to(values, len(table))
    except grammar.Slip as slip:
        option = Option(name, text, repr(text))
        raise ModelError(say("In {}, {}.", option, slip.advice_for(text))) from None
    except Exception as error:  # the user's own code can raise anything
        option = Option(name, text, repr(text))
        reason = getattr(error, "msg", error)
        raise ModelError(
            say("{} can't be evaluated: {}.", option, reason),
            say("It may use {}.", usable_names(table)),
        ) from None


def usable_names(table: pd.DataFrame) -> Note:
    """Say what a formula or an expression may name, as the end of a sentence."""
    columns = listed(table.columns, _MOST_COLUMNS_LISTED)
    return say("the columns {}, np, and your own variables, which {variables} can name", columns)


def alternatives(text: str) -> list[str]:
    """Split a condition into the parts that ``|`` joins. Any other condition is its only part."""
    tree = grammar.parsed(text)
    if isinstance(tree, ast.BoolOp) and isinstance(tree.op, ast.Or):
        return [ast.unparse(part) for part in tree.values]
    return [text]
