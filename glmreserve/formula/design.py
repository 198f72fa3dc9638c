"""Formulas to design matrices, through patsy."""

import ast
import re
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import ModelError, ReservingError
from glmreserve.formula import grammar
from glmreserve.formula.coding import coded
from glmreserve.formula.factors import (
    TERM_FUNCTIONS,
    Factor,
    formula_columns,
    formula_namespace,
    not_alone,
    translated,
)
from glmreserve.formula.limits import refuse_huge_factor
from glmreserve.formula.matrices import Matrix, is_sparse, without_rows
from glmreserve.formula.random_terms import RandomTerm
from glmreserve.formula.refusals import explained, require
from glmreserve.formula.terms import FutureTrend, TermFunctions
from glmreserve.formula.text import Term, factors_of, terms_of
from glmreserve.formula.variables import Scope
from glmreserve.notes import say
from glmreserve.triangle.grid import Grid

# What patsy, or the user's code within it, raises on a formula that can't be evaluated.
_FORMULA_ERRORS = (
    patsy.PatsyError,
    MemoryError,
    ValueError,
    SyntaxError,
    TypeError,
    AssertionError,
)
# Only so many rows of a sparse design are made dense to find the term that a refusal blames.
_MOST_ROWS_SEARCHED = 1000


@dataclass(frozen=True, eq=False)
class Design:
    """A design with one row per cell.

    It holds plain arrays, since patsy's own description can't be pickled.
    """

    columns: Matrix
    names: list[str]
    terms: list[Term]  #: the term that each column belongs to
    futures: list[FutureTrend]
    random: list[RandomTerm]  #: which are not among the `columns`


class _Evaluated(NamedTuple):
    """What a formula gives in some rows of the long table."""

    rows: Array  #: a mask of those rows
    info: Any  #: patsy's description of the fixed terms
    matrix: Matrix  #: the columns of the fixed terms, in those rows alone
    random: list[RandomTerm]


def term_name(term: Term) -> str:
    """Name a term as patsy does."""
    return ":".join(term) or "Intercept"


def build_design(
    formula: str, table: pd.DataFrame, fitted: Array, grid: Grid, scope: Scope
) -> Design:
    """Build the design of a right-hand side. Rows that are neither fitted nor future may be NaN."""
    terms = terms_of(formula)
    if not terms:
        raise ModelError(f'The formula "{formula}" has no terms. Try "C(origin) + C(dev)".')
    needed = fitted | grid.future.ravel()
    require(table, formula, needed, grid)

    functions = TermFunctions(grid, fitted)
    columns = formula_columns(formula, table, scope)
    names = formula_namespace(formula, table, scope, functions)
    # Every row is tried first, so that excluded cells get fitted values where the formula
    # reaches them.
    for rows in (np.ones_like(needed), needed):
        try:
            evaluated = _evaluate(terms, columns, names, rows, fitted)
            break
        except _FORMULA_ERRORS as error:
            if rows.sum() == needed.sum():
                raise explained(error, formula, table) from None
    _check_future_trends(terms, functions.futures)

    column_terms = _column_terms(evaluated.info)
    return Design(
        columns=_in_all_rows(evaluated, needed, column_terms, grid),
        names=_column_names(evaluated.info, functions.labels),
        terms=column_terms,
        futures=list(functions.futures.values()),
        random=evaluated.random,
    )


def _evaluate(
    terms: tuple[Term, ...],
    columns: dict[str, Any],
    names: dict[str, Any],
    rows: Array,
    fitted: Array,
) -> _Evaluated:
    """Evaluate the fixed and the random terms in some `rows` of the `columns`."""
    functions = tuple(name for name in TERM_FUNCTIONS if not callable(names.get(name)))
    fixed_terms, random_codes = _fixed_and_random(terms, functions)
    python = {code: translated(code, functions).python for code in factors_of(terms)}
    for code in python:
        refuse_huge_factor(python[code], code, names)

    fitted_rows = {name: column[fitted] for name, column in columns.items()}
    patsy_terms = [
        patsy.Term([Factor(code, python[code], fitted_rows) for code in term])
        for term in fixed_terms
    ]
    frame = pd.DataFrame({name: column[rows] for name, column in columns.items()})
    info, matrix = coded(patsy_terms, frame, names, int(fitted.sum()))
    random = _random_terms([python[code] for code in random_codes], frame, names)
    return _Evaluated(rows, info, matrix, random)


def _fixed_and_random(
    terms: tuple[Term, ...], functions: tuple[str, ...]
) -> tuple[list[Term], list[str]]:
    """Divide a formula into its fixed terms and the code of each of its random terms."""
    fixed = []
    random = []
    for term in terms:
        if any(translated(code, functions).is_random for code in term):
            random.append(term)
        else:
            fixed.append(term)
    for term in random:
        if len(term) > 1:
            raise not_alone(term_name(term))
    if not fixed:
        raise ModelError("A formula can't have only random terms. Keep its intercept.")
    return fixed, [code for (code,) in random]


def _random_terms(calls: list[str], frame: pd.DataFrame, names: dict[str, Any]) -> list[RandomTerm]:
    """Run the calls that make the random terms, which patsy knows nothing of."""
    if not calls:
        return []
    names = {**vars(patsy.builtins), **names, **dict(frame.items())}
    try:
        terms = [eval(call, names) for call in calls]
    except ReservingError:
        raise
    except Exception as error:  # the user's own code can raise anything
        raise patsy.PatsyError(f"{type(error).__name__}: {error}") from error
    _refuse_repeats(terms)
    return terms


def _refuse_repeats(terms: list[RandomTerm]) -> None:
    """Refuse a random term that stands twice, as when `update` adds it again with a prior."""
    codes_by_name: dict[str, str] = {}
    for term in terms:
        if term.name in codes_by_name:
            first = codes_by_name[term.name]
            raise ModelError(f"{first} and {term.code} are the same term. Remove one of them.")
        codes_by_name[term.name] = term.code


def _check_future_trends(terms: tuple[Term, ...], futures: dict[str, FutureTrend]) -> None:
    """Refuse a future trend that stands in an interaction, or that several terms set."""
    for term in terms:
        setting = [code for code in term if code in futures]
        if setting and len(term) > 1:
            raise ModelError(f"{setting[0]} must be a term of its own, in no interaction.")
    if len(futures) > 1:
        raise ModelError(
            f"Only one term can set the future trend, but {listed(futures)} each do. "
            "Remove all but one, and give that all the knots."
        )


def _column_terms(info: Any) -> list[Term]:
    """List the term that each column of patsy's design belongs to."""
    terms: list[Term] = []
    for term, columns in info.term_slices.items():
        codes = tuple(factor.name() for factor in term.factors)
        terms += [codes] * (columns.stop - columns.start)
    return terms


def _column_names(info: Any, labels_by_code: dict[str, list[str]]) -> list[str]:
    """Name the columns as patsy does, but give those of our own functions their labels."""
    names = list(info.column_names)
    for code, labels in labels_by_code.items():
        # The factor stands alone or between colons, and patsy may have numbered its column.
        pattern = re.compile(rf"(?<![^:]){re.escape(code)}(?:\[(\d+)\])?(?=:|$)")
        names = [pattern.sub(partial(_labelled, code, labels), name) for name in names]
    return names


def _labelled(code: str, labels: list[str], match: re.Match[str]) -> str:
    """Rename a column such as trend(calendar, knots=[2005])[0] to trend(calendar)[2001 to 2005]."""
    call = grammar.parsed(code)
    if not isinstance(call, ast.Call) or ast.unparse(call.func) not in TERM_FUNCTIONS:
        return match[0]
    label = labels[int(match[1] or 0)]
    if code.startswith("trend") and call.args:
        return f"trend({ast.unparse(call.args[0])})[{label}]"
    return f"{code}[{label}]"


def _in_all_rows(
    evaluated: _Evaluated, needed: Array, column_terms: list[Term], grid: Grid
) -> Matrix:
    """Give the design a row for every cell, with NaN in those that the formula doesn't reach.

    If one of those is `needed`, the formula is refused.
    """
    matrix = evaluated.matrix
    if not evaluated.rows.all():
        # A row that wasn't evaluated is a copy of a neighbour, until it is blanked below.
        matrix = matrix[np.maximum(np.cumsum(evaluated.rows) - 1, 0)]
    finite = np.isfinite(matrix @ np.ones(len(column_terms)))
    for term in evaluated.random:
        finite &= np.isfinite(term.columns.sum(axis=1))
    unreached = ~(finite & evaluated.rows)
    if (unreached & needed).any():
        raise _not_finite(matrix, evaluated.random, unreached & needed, column_terms, grid)
    if unreached.any():
        return without_rows(matrix, unreached, np.nan)
    return matrix


def _not_finite(
    matrix: Matrix, random: list[RandomTerm], faulty: Array, column_terms: list[Term], grid: Grid
) -> ModelError:
    """Make the refusal that names the first term that isn't finite in the `faulty` rows."""
    rows = np.flatnonzero(faulty)
    if is_sparse(matrix):
        rows = rows[:_MOST_ROWS_SEARCHED]
        fixed_values = matrix[rows].toarray()
    else:
        fixed_values = matrix[rows]
    random_sums = [term.columns[rows].sum(axis=1) for term in random]
    not_finite = ~np.isfinite(np.column_stack([fixed_values, *random_sums]))
    terms = column_terms + [(term.code,) for term in random]

    column = int(np.argmax(not_finite.any(axis=0)))
    cells = np.zeros_like(faulty)
    cells[rows[not_finite[:, column]]] = True
    name = term_name(terms[column])
    return ModelError(
        say("The term {} is not a finite number in {}.", name, grid.name_cells(cells)),
        "Change the term: dev starts at 1.",
    )
