"""Why a formula can't be evaluated, in words that say what to write instead."""

import re

import pandas as pd

from glmreserve._types import Array
from glmreserve.errors import DataError, ModelError, ReservingError
from glmreserve.formula import grammar
from glmreserve.formula.evaluation import usable_names
from glmreserve.formula.places import ranges
from glmreserve.formula.variables import names_in
from glmreserve.notes import say
from glmreserve.triangle.grid import Grid

# The advice for an error of patsy's or Python's, by a pattern in its text. Most are habits from R.
_HINTS = {
    r"outermost knots|outside bounds": (
        "bs() can't reach past the fitted cells. Use cr(), which extrapolates in a straight line."
    ),
    r"'(?:factor|as|as_factor)' is not defined": "A factor is written C(origin).",
    r"'offset' is not defined": say("An offset is a keyword: {offset}.", offset="np.log(exposure)"),
    r"'ns' is not defined": 'A natural spline is written cr(dev, df=4, constraints="center").',
    r"'p(?:min|max)' is not defined|truth value": (
        "For each cell's own, write np.minimum, np.maximum or np.where."
    ),
    r"random_term\(\) (?:got|takes|missing)": (
        "re(), rw() and s() take one variable, and by=, sd= or prior=. They choose their own "
        "smoothness."
    ),
    r"'c' is not defined": "A list is written [2005, 2008].",
}
_CURES_FOR_GAPS = {
    "exposure": "Give the triangle an exposure for every origin.",
    "incremental": "Amounts are not known in advance, so leave it out.",
    "cumulative": "Amounts are not known in advance: for link ratios, use ChainLadder.",
}


def explained(error: BaseException, formula: str, table: pd.DataFrame) -> ReservingError:
    """Turn whatever a formula raised into a refusal with advice."""
    cause = error.__cause__ or error
    if isinstance(cause, ReservingError):
        return cause
    if isinstance(cause, grammar.Slip):
        advice = cause.advice_for(formula)
        if "^" in formula and "I(" not in formula:
            advice += ", with the power within I()"
        return ModelError(f'In "{formula}", {advice}.')
    reason = getattr(error, "message", None) or str(error)
    reason = re.sub(r"TermFunctions\.|Error evaluating factor: ", "", reason)
    hint = _hint(reason, table)
    return ModelError(say('The formula "{}" can\'t be evaluated. {}\n{}', formula, reason, hint))


def _hint(reason: str, table: pd.DataFrame) -> str:
    """Choose the advice for the text of an error, or else say what a formula may use."""
    for pattern, hint in _HINTS.items():
        if re.search(pattern, reason):
            return hint
    return say("A formula may use {}.", usable_names(table))


def require(table: pd.DataFrame, text: str, needed: Array, grid: Grid) -> None:
    """Refuse a formula or expression that mentions a column with gaps in the `needed` rows."""
    for name in sorted(names_in(text) & set(table.columns)):
        missing = table[name].isna().to_numpy()
        lacking = missing & needed
        if not lacking.any():
            continue
        if missing.all() and name not in grid.table:
            extent = ranges({"origin", "dev", "calendar"}, table)
            cure = f"No row of covariates matches. {extent}"
        else:
            cure = _CURES_FOR_GAPS.get(name, "covariates must cover future cells too.")
        first = table["calendar"].to_numpy()[lacking].min()
        cells = grid.name_cells(lacking, 2)
        raise DataError(
            f'"{text}" uses {name}, which is missing from calendar {first:g},',
            say("in {}.", cells),
            cure,
        )
