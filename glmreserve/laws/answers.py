"""What results answer to the usual questions, and whether two sets of answers are the same."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmreserve.errors import ReservingError
from glmreserve.forecast.estimate import Estimate
from glmreserve.results.results import Results
from glmreserve.review.risk_margin import risk_margin

#: For each question, its figures in the unit of the amounts, or its refusal.
Answers: TypeAlias = dict[str, pd.DataFrame | ReservingError]

ROUNDING = 1e-7  #: of the largest figure in an answer, by which the same answer may differ
_RATE = 0.03


def require(holds: object, fault: str) -> None:
    """Raise an `AssertionError` that names a fault, unless a condition holds."""
    if not holds:
        raise AssertionError(fault)


def require_close(
    found: ArrayLike, expected: ArrayLike, fault: str, size: float = 0.0, share: float = ROUNDING
) -> None:
    """Require figures to differ by at most a `share` of their largest, or of a larger `size`."""
    largest = max(size, np.abs(np.nan_to_num(expected)).max(initial=0.0))
    is_close = np.allclose(found, expected, rtol=0, atol=share * largest, equal_nan=True)
    require(is_close, f"{fault} It gives {np.ravel(found)[:8]} for {np.ravel(expected)[:8]}.")


def size_of(fit: Results) -> float:
    """Give a size of the amounts, beside which a reserve that is zero has only rounding."""
    return float(np.nansum(np.abs(fit._grid.latest)) + np.abs(fit._forecast.mean).sum()) / 1000


def _figures(estimate: Estimate) -> pd.DataFrame:
    return pd.DataFrame({"reserve": [estimate.mean], "se": [estimate.se]})


def _by_origin(fit: Results) -> pd.DataFrame:
    return fit.by_origin().filter(["latest", "ultimate", "reserve", "se", "case"])


def _margin(fit: Results) -> pd.DataFrame:
    return pd.DataFrame({"margin": [risk_margin(fit, discount=_RATE).margin]})


QUESTIONS: dict[str, Callable[[Results], pd.DataFrame]] = {
    "total": lambda fit: _figures(fit.total),
    "next_period": lambda fit: _figures(fit.next_period),
    "by_origin()": _by_origin,
    "by_calendar()": lambda fit: fit.by_calendar()[["reserve", "se"]],
    "present_value()": lambda fit: _figures(fit.present_value(_RATE)),
    "earned()": lambda fit: _figures(fit.earned().total),
    "one_year()": lambda fit: fit.one_year().run_off()[["reserve", "se"]],
    "risk_margin()": _margin,
}


def answers_of(
    fit: Results, questions: Mapping[str, Callable[[Results], pd.DataFrame]] = QUESTIONS
) -> Answers:
    """Ask results each question. Any exception but a refusal of ours is left to rise."""
    answers: Answers = {}
    for name, question in questions.items():
        try:
            answers[name] = question(fit)
        except ReservingError as refusal:
            answers[name] = refusal
    return answers


def require_same(
    found: Answers,
    expected: Answers,
    change: str,
    size: float,
    *,
    factor: Any = 1.0,
    share: float = ROUNDING,
) -> None:
    """Require that a `change` left every answer as it was, or a `factor` times that.

    A refusal may turn into an answer, and an error that wasn't known into one that is.
    """
    for name, before in expected.items():
        after = found[name]
        if isinstance(before, ReservingError):
            continue
        if isinstance(after, ReservingError):
            raise AssertionError(f"{change}, {name} is refused: {after}")
        require(len(after) == len(before), f"{change}, {name} has other rows.")
        for column in before:
            require(column in after, f"{change}, {name} has no {column}.")
            values = factor * before[column].to_numpy(dtype=float)
            known = ~np.isnan(values)
            fault = f"{change}, {name} has another {column}."
            require_close(after[column].to_numpy()[known], values[known], fault, size, share)
