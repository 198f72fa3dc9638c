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


def weights_by_origin(given: object, names: list[Any], origins: pd.Index) -> Array:
    """Origin by fit, as they were given. A fit or an origin that is left out has none."""
    if given is None:
        return np.full((len(origins), len(names)), 1 / len(names))
    if isinstance(given, pd.DataFrame):
        turned = set(given.index) <= set(names) and not set(given.columns) <= set(names)
        given = dict((given.T if turned else given).items())
    if not isinstance(given, Mapping | pd.Series):
        raise ModelError(
            f"weights must be by name, as in {{{names[0]!r}: 1}}, or a table with a row for each "
            "origin and a column for each name."
        )
    given = dict(given)
    if given and all(isinstance(x, Mapping) and set(x) <= set(names) for x in given.values()):
        given = {name: {k: x.get(name, 0) for k, x in given.items()} for name in names}
    if unknown := [name for name in given if name not in names]:
        raise ModelError(f"weights names {listed(unknown)}. Choose from {listed(names, 20)}.")
    columns = [
        by_label(given.get(name, 0.0), origins, f"weights[{name!r}]", "origin", partial=True)
        for name in names
    ]
    weights = np.column_stack(columns)
    if (bad := ((weights < 0) | np.isinf(weights)).any(axis=1)).any():
        raise ModelError(f"A weight is negative or infinite in origin {listed(origins[bad])}.")
    return np.nan_to_num(weights)


def normalised(weights: Array, needed: Array, origins: pd.Index, notes: list[str]) -> Array:
    """Weights that sum to 1 in each origin that has any. Those `needed` must have."""
    sums = weights.sum(axis=1)
    if (bare := needed & (sums == 0)).any():
        raise ModelError(
            f"Origin {listed(origins[bare])} has no weight on any fit. Give it one, or an override."
        )
    if (odd := needed & ~np.isclose(sums, 1, atol=0.002) & ~np.isclose(sums, 100)).any():
        notes.append(
            assumption_warning(
                f"The weights of origin {listed(origins[odd], 3)} sum to {number(sums[odd][0])}, "
                "and were scaled to sum to 1. Check that none is missing."
            )
        )
    return weights / np.where(sums > 0, sums, 1.0)[:, None]


def split_overrides(given: object) -> tuple[dict[Any, Any], dict[Any, str]]:
    """The ultimates, and the reasons that were given in pairs with them."""
    if not isinstance(given, Mapping | pd.Series | None):
        raise ModelError('override must be by origin, as in {2023: 5e6} or {2023: (5e6, "why")}.')
    items = {} if given is None else dict(given)
    pairs = {k: x for k, x in items.items() if isinstance(x, tuple | list) and len(x) == 2}
    return items | {k: x[0] for k, x in pairs.items()}, {k: str(x[1]) for k, x in pairs.items()}


def reasons_of(given: object, paired: dict[Any, str]) -> dict[str, str]:
    """Every reason, by the choice that it is for."""
    if isinstance(given, str):
        given = {"selection": given}
    if not isinstance(given, Mapping | None):
        raise ModelError('reasons must be text by choice, as in {"weights": "why", 2023: "why"}.')
    found: dict[str, str] = {}
    for key, text in (*paired.items(), *(given or {}).items()):
        found[label(key)] = f"{found.get(label(key), '')} {text}".strip()
    return found
