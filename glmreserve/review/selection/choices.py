"""The user's weights, overrides and reasons, as arrays by origin."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import label, listed, number
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.triangle.labels import by_label
from glmreserve.warn import assumption_warning

_SUM_TOLERANCE = 0.002  # so that rounded weights, such as three of 0.333, draw no warning


def _weights_by_fit(given: object, names: list[Any]) -> dict[Any, Any]:
    """Arrange weights by the name of each fit, whether they were given by fit or by origin."""
    known = set(names)
    if isinstance(given, pd.DataFrame):
        has_fits_in_rows = set(given.index) <= known and not set(given.columns) <= known
        given = dict(given.iterrows() if has_fits_in_rows else given.items())
    if not isinstance(given, Mapping | pd.Series):
        raise ModelError(
            f"weights must be by name, as in {{{names[0]!r}: 1}}, or a table with a row for each "
            "origin and a column for each name."
        )
    weights = dict(given)
    is_by_origin = all(isinstance(row, Mapping) and set(row) <= known for row in weights.values())
    if weights and is_by_origin:
        return {
            name: {origin: row.get(name, 0) for origin, row in weights.items()} for name in names
        }
    unknown = [name for name in weights if name not in names]
    if unknown:
        raise ModelError(f"weights names {listed(unknown)}. Choose from {listed(names, 20)}.")
    return weights


def weights_by_origin(given: object, names: list[Any], origins: pd.Index) -> Array:
    """Give the weights by origin and fit, unscaled. A fit or an origin that is left out gets 0."""
    if given is None:
        return np.full((len(origins), len(names)), 1 / len(names))
    by_fit = _weights_by_fit(given, names)
    columns = [
        by_label(by_fit.get(name, 0.0), origins, f"weights[{name!r}]", "origin", partial=True)
        for name in names
    ]
    weights = np.column_stack(columns)
    is_wrong = ((weights < 0) | np.isinf(weights)).any(axis=1)
    if is_wrong.any():
        raise ModelError(f"A weight is negative or infinite in origin {listed(origins[is_wrong])}.")
    return np.nan_to_num(weights)


def normalised(weights: Array, needed: Array, origins: pd.Index, notes: list[str]) -> Array:
    """Scale each origin's weights to sum to 1, and refuse a `needed` origin that has none."""
    sums = weights.sum(axis=1)
    has_none = needed & (sums == 0)
    if has_none.any():
        raise ModelError(
            f"Origin {listed(origins[has_none])} has no weight on any fit. Give it one, or an "
            "override."
        )
    is_whole = np.isclose(sums, 1, atol=_SUM_TOLERANCE) | np.isclose(sums, 100)  # or percentages
    is_odd = needed & ~is_whole
    if is_odd.any():
        notes.append(
            assumption_warning(
                f"The weights of origin {listed(origins[is_odd], 3)} sum to "
                f"{number(sums[is_odd][0])}, and were scaled to sum to 1. Check that none is "
                "missing."
            )
        )
    return weights / np.where(sums > 0, sums, 1.0)[:, None]


def split_overrides(given: object) -> tuple[dict[Any, Any], dict[Any, str]]:
    """Split the overrides into their ultimates, and the reasons that came in pairs with them."""
    if not isinstance(given, Mapping | pd.Series | None):
        raise ModelError('override must be by origin, as in {2023: 5e6} or {2023: (5e6, "why")}.')
    overrides = {} if given is None else dict(given)
    ultimates = {}
    reasons = {}
    for origin, override in overrides.items():
        if isinstance(override, tuple | list) and len(override) == 2:
            ultimates[origin] = override[0]
            reasons[origin] = str(override[1])
        else:
            ultimates[origin] = override
    return ultimates, reasons


def reasons_of(given: object, paired: dict[Any, str]) -> dict[str, str]:
    """Gather the reasons by the choice that each is for, with those `paired` with an override."""
    if isinstance(given, str):
        given = {"selection": given}
    if not isinstance(given, Mapping | None):
        raise ModelError('reasons must be text by choice, as in {"weights": "why", 2023: "why"}.')
    reasons: dict[str, str] = {}
    for choice, text in (*paired.items(), *(given or {}).items()):
        name = label(choice)
        reasons[name] = f"{reasons.get(name, '')} {text}".strip()
    return reasons
