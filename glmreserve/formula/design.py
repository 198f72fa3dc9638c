"""Formulas to design matrices, through patsy."""

import ast
import re
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError, ModelError, ReservingError
from glmreserve.formula import grammar
from glmreserve.formula.coding import coded, refuse_huge
from glmreserve.formula.expressions import doubts, namespace, ranges
from glmreserve.formula.matrices import Matrix, is_sparse, without_rows
from glmreserve.formula.random_terms import KINDS, RandomTerm, random_term, without_bar
from glmreserve.formula.terms import FutureTrend, TermFunctions
from glmreserve.formula.text import Term, terms_of
from glmreserve.formula.variables import Scope, names_in
from glmreserve.triangle.building.frames import as_numbers
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.time.timeline import TIME_COLUMNS
from glmreserve.warn import assumption_warning, data_warning

_CELLS = "_gr_cells"
_OURS = ("trend", "poly", *KINDS)
_ALONE = (
    "The random term in {} must stand alone. To multiply it, or to give each group its own, use "
    "by=, as in rw(dev, by=C(origin))."
)
_HINTS = {
    r"outermost knots|outside bounds": "bs() can't reach past the fitted cells. Use cr(), which "
    "extrapolates in a straight line.",
    r"'(?:factor|as|as_factor)' is not defined": "A factor is written C(origin).",
    r"'offset' is not defined": 'An offset is a keyword: offset="np.log(exposure)".',
    r"'ns' is not defined": 'A natural spline is written cr(dev, df=4, constraints="center").',
    r"'p(?:min|max)' is not defined|truth value": "For each cell's own, write np.minimum, "
    "np.maximum or np.where.",
    r"random_term\(\) (?:got|takes|missing)": "re(), rw() and s() take one variable, and "
    "by=, sd= or prior=. They choose their own smoothness.",
    r"'c' is not defined": "A list is written [2005, 2008].",
}


@dataclass(frozen=True, eq=False)
class Design:
    """A design with one row per cell. Plain arrays, as patsy's own description can't be pickled."""

    columns: Matrix
    names: list[str]
    terms: list[Term]  #: the term that each column belongs to
    futures: list[FutureTrend]
    random: list[RandomTerm]  #: which are not among the `columns`


def term_name(term: Term) -> str:
    """A term as patsy names it."""
    return ":".join(term) or "Intercept"


@lru_cache(maxsize=1024)
def _python(code: str, ours: tuple[str, ...]) -> tuple[str, bool]:
    """What computes a factor, and whether that is a random term."""
    barred, random = without_bar(code), False
    tree = grammar.parsed(barred or code)
    for node in ast.walk(tree):
        if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
            continue
        if node.func.id in ours or (barred and node is tree):
            if node.func.id in KINDS and node is not tree:
                raise ModelError(_ALONE.format(code))
            random |= node.func.id in KINDS
            node.func.id = f"_gr_{node.func.id}"
            node.args[:0] = [ast.Constant(code), ast.Name(_CELLS, ast.Load())]
    return grammar.rewritten(tree), random


class _Factor(patsy.EvalFactor):
    """Is read in our grammar, and takes its state, such as a spline's knots, from the fitted rows.

    Levels still come from every row, so a level seen only in the future gets a column of its own
    and the forecast is found not to be estimable.
    """

    def __init__(self, code: str, ours: tuple[str, ...], fitted_rows: dict[str, Array]) -> None:
        super().__init__(_python(code, ours)[0])
        self._name, self._fitted_rows = code, fitted_rows

    def name(self) -> str:
        return self._name

    def eval(self, state: Any, data: Any) -> Any:
        return as_numbers(super().eval(state, data))

    def memorize_chunk(self, state: Any, which_pass: int, data: Any) -> None:
        super().memorize_chunk(state, which_pass, self._fitted_rows)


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


def _namespace(formula: str, table: pd.DataFrame, scope: Scope) -> dict[str, Any]:
    space = namespace(table, scope)
    for name in patsy.builtins.__all__:
        called = re.search(rf"\b{name}\s*\(", formula)
        if called and (name in ("C", "I") or not callable(space.get(name))):
            space[name] = getattr(patsy.builtins, name)
    return space


def _explain(error: BaseException, formula: str, table: pd.DataFrame) -> ReservingError:
    cause = error.__cause__ or error
    if isinstance(cause, ReservingError):
        return cause
    if isinstance(cause, grammar.Slip):
        return ModelError(
            f'In "{formula}", {cause.about(formula)}'
            + (", with the power within I()." if "^" in formula and "I(" not in formula else ".")
        )
    text = getattr(error, "message", None) or str(error)
    text = re.sub(r"TermFunctions\.|Error evaluating factor: ", "", text)
    usual = (
        f"A formula may use the columns {listed(table.columns, 20)}, np, and your own variables, "
        "which variables= can name."
    )
    advice = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, text)), usual)
    return ModelError(f'The formula "{formula}" can\'t be evaluated. {text}\n{advice}')


def require(table: pd.DataFrame, text: str, needed: Array, grid: Grid) -> None:
    """Refuse a formula or expression that mentions a column with gaps in the `needed` rows."""
    for name in sorted(names_in(text) & set(table.columns)):
        if (lacking := table[name].isna().to_numpy() & needed).any():
            cure = {
                "exposure": "Give the triangle an exposure for every origin.",
                "incremental": "Amounts are not known in advance, so leave it out.",
                "cumulative": "Amounts are not known in advance: for link ratios, use ChainLadder.",
            }.get(name, "covariates must cover future cells too.")
            if not table[name].notna().any() and name not in grid.table:
                cure = (
                    f"No row of covariates matches. {ranges({'origin', 'dev', 'calendar'}, table)}"
                )
            first = table["calendar"].to_numpy()[lacking].min()
            raise DataError(
                f'"{text}" uses {name}, which is missing from calendar {first:g}, in '
                f"{grid.name_cells(lacking, 2)}. {cure}"
            )


def _labelled(code: str, labels: list[str], found: re.Match[str]) -> str:
    """A column's name, where trend(calendar, knots=[2005])[0] is trend(calendar)[2001 to 2005]."""
    call = grammar.parsed(code)
    if not isinstance(call, ast.Call) or ast.unparse(call.func) not in _OURS:
        return found[0]
    short = (
        f"trend({ast.unparse(call.args[0])})" if code.startswith("trend") and call.args else code
    )
    return f"{short}[{labels[int(found[1] or 0)]}]"


def _evaluated(
    terms: tuple[Term, ...], data: dict[str, Any], rows: Array, fitted: Array, space: dict[str, Any]
) -> tuple[Any, Matrix, list[RandomTerm]]:
    """Patsy's description and matrix of the fixed terms in some rows, and the random terms."""
    ours = tuple(name for name in _OURS if not callable(space.get(name)))
    random = [term for term in terms if any(_python(code, ours)[1] for code in term)]
    if joined := [term for term in random if len(term) > 1]:
        raise ModelError(_ALONE.format(term_name(joined[0])))
    if len(random) == len(terms):
        raise ModelError("A formula can't have only random terms. Keep its intercept.")
    for code in dict.fromkeys(code for term in terms for code in term):
        refuse_huge(_python(code, ours)[0], code, space)
    fitted_rows = {name: column[fitted] for name, column in data.items()}
    parts = [
        patsy.Term([_Factor(x, ours, fitted_rows) for x in t]) for t in terms if t not in random
    ]
    frame = pd.DataFrame({name: column[rows] for name, column in data.items()})
    info, built = coded(parts, frame, space, int(fitted.sum()))
    space = {**vars(patsy.builtins), **space, **dict(frame.items())} if random else {}
    try:
        return info, built, _distinct([eval(_python(code, ours)[0], space) for (code,) in random])
    except ReservingError:
        raise
    except Exception as error:  # the user's own code can raise anything
        raise patsy.PatsyError(f"{type(error).__name__}: {error}") from error


def _in_all_rows(
    built: Matrix,
    rows: Array,
    needed: Array,
    random: list[RandomTerm],
    owners: list[Term],
    grid: Grid,
) -> Matrix:
    """The design with NaN in the rows that it doesn't reach. A `needed` one is refused."""
    matrix = built if rows.all() else built[np.maximum(np.cumsum(rows) - 1, 0)]
    sums = np.column_stack(
        [matrix @ np.ones(len(owners)), *(x.columns.sum(axis=1) for x in random)]
    )
    lost = ~np.isfinite(sums).all(axis=1) | ~rows
    if len(cells := np.flatnonzero(lost & needed)):
        own = matrix[cells[:1000]].toarray() if is_sparse(matrix) else matrix[cells]
        bad = ~np.isfinite(np.column_stack([own, sums[cells[: len(own)], 1:]]))
        column = int(np.argmax(bad.any(axis=0)))
        name = term_name([*owners, *((x.code,) for x in random)][column])
        where = grid.name_cells(np.isin(np.arange(len(rows)), cells[: len(own)][bad[:, column]]))
        raise ModelError(
            f"The term {name} is not a finite number in {where}. Change the term: dev starts at 1."
        )
    return without_rows(matrix, lost, np.nan) if lost.any() else matrix


def build_design(
    formula: str, table: pd.DataFrame, fitted: Array, grid: Grid, scope: Scope
) -> Design:
    """The design of a right-hand side. Rows that are neither fitted nor future may be NaN."""
    needed, terms = fitted | grid.future.ravel(), terms_of(formula)
    if not terms:
        raise ModelError(f'The formula "{formula}" has no terms. Try "C(origin) + C(dev)".')
    require(table, formula, needed, grid)
    quoted = [name for name in scope.columns(table) if isinstance(name, str) and name in formula]
    data = {name: _plain(table[name]) for name in quoted} | {_CELLS: np.arange(len(table))}
    functions, space = TermFunctions(grid, fitted), _namespace(formula, table, scope)
    space |= {"_gr_trend": functions.trend, "_gr_poly": functions.poly}
    space |= {f"_gr_{kind}": partial(random_term, kind, len(table)) for kind in KINDS}
    # Excluded cells get fitted values where the formula reaches them.
    for rows in (np.ones_like(needed), needed):
        try:
            info, built, random = _evaluated(terms, data, rows, fitted, space)
            break
        except (
            patsy.PatsyError,
            MemoryError,
            ValueError,
            SyntaxError,
            TypeError,
            AssertionError,
        ) as error:
            if rows.sum() == needed.sum():
                raise _explain(error, formula, table) from None
    for term in terms:
        if len(term) > 1 and (set_by_user := functions.futures.keys() & set(term)):
            raise ModelError(f"{set_by_user.pop()} must be a term of its own, in no interaction.")
    if len(functions.futures) > 1:
        raise ModelError(
            f"Only one term can set the future trend, but {listed(functions.futures)} each do. "
            "Remove all but one, and give that all the knots."
        )
    names = list(info.column_names)
    for code, labels in functions.labels.items():
        pattern = re.compile(rf"(?<![^:]){re.escape(code)}(?:\[(\d+)\])?(?=:|$)")
        names = [pattern.sub(partial(_labelled, code, labels), name) for name in names]
    owners = [
        tuple(factor.name() for factor in term.factors)
        for term, at in info.term_slices.items()
        for _ in range(at.start, at.stop)
    ]
    return Design(
        _in_all_rows(built, rows, needed, random, owners, grid),
        names,
        owners,
        list(functions.futures.values()),
        random,
    )


def _distinct(terms: list[RandomTerm]) -> list[RandomTerm]:
    """Refuse a random term that stands twice, as when `update` adds it again with a prior."""
    for k, term in enumerate(terms):
        if twin := next((x for x in terms[:k] if x.name == term.name), None):
            raise ModelError(f"{twin.code} and {term.code} are the same term. Remove one of them.")
    return terms


def formula_doubts(formula: str, table: pd.DataFrame, scope: Scope, whole: str) -> list[str]:
    """Warn of what a formula may not mean: stray constants, and numbers that are held as text."""
    notes: list[str] = []
    for code in dict.fromkeys(code for term in terms_of(formula) for code in term):
        notes += doubts(code, table, scope, whole)
        if found := re.fullmatch(r"(?:re|rw|s)\(.*\bby ?= ?(origin|calendar) *[,)].*", code):
            notes.append(
                assumption_warning(
                    f"In {code}, by={found[1]} multiplies the term by that number. To give each "
                    f"{found[1]} its own, write by=C({found[1]})."
                )
            )
        text = code in table and not pd.api.types.is_numeric_dtype(table[code])
        if text and table[code].dropna().astype(str).str.fullmatch(r"[-+]?[\d.,]+%?").all():
            notes.append(
                data_warning(
                    f"{code} holds numbers as text, so it counts as a factor. For a slope, convert "
                    f"it with pd.to_numeric. To confirm the factor, write C({code})."
                )
            )
    return notes
