"""Loss ratios of sums of origins, where the parts of one line may each carry its premium."""

from collections import defaultdict
from typing import Any

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.notes import segment_name
from glmreserve.results.basis import Basis
from glmreserve.triangle.stack import Stack


def sharing_exposure(basis: Basis) -> list[list[Any]]:
    """Group the segments with the same exposure. As in a sum of triangles, they are one line."""
    stack = basis.grid
    if not isinstance(stack, Stack):
        return []
    lines = defaultdict(list)
    for name, grid in stack.parts.items():
        volumes = basis.volumes[stack.rows[name]]
        if (volumes > 0).any():
            # As it was given, since two methods may read that of a running origin differently.
            given = volumes if grid.exposure is None else grid.exposure
            lines[grid.origin_months, np.nan_to_num(given).tobytes()].append(name)
    return [names for names in lines.values() if len(names) > 1]


def exposure_notes(basis: Basis) -> list[str]:
    """Say which segments' exposure counts only once."""
    return [
        f"{listed(map(segment_name, names), 3)} have the same exposure, so they are taken as parts "
        "of one line, and it counts once in the loss ratio."
        for names in sharing_exposure(basis)
    ]


def _premium_numbers(basis: Basis) -> Array:
    """Number each origin's premium. Origins that share one have the same number."""
    numbers = np.arange(basis.grid.shape[0])
    if isinstance(basis.grid, Stack):
        rows = basis.grid.rows
        for first, *others in sharing_exposure(basis):
            for name in others:
                numbers[rows[name]] = numbers[rows[first]]
    return numbers


def loss_ratios(basis: Basis, ultimates: Array, rows: Array, count: int) -> Array:
    """Give the loss ratio in `count` rows of a table, where `rows` places each origin in one."""
    priced = np.flatnonzero((basis.volumes > 0) & np.isfinite(ultimates))
    # A running origin's premium is least where a fit says that it is the whole period's.
    priced = priced[np.argsort(basis.volumes[priced], kind="stable")]
    pairs = _premium_numbers(basis)[priced] * count + rows[priced]
    once = priced[np.unique(pairs, return_index=True)[1]]
    claims = np.bincount(rows[priced], ultimates[priced], count)
    premium = np.bincount(rows[once], basis.volumes[once], count)
    return claims / np.where(premium > 0, premium, np.nan)
