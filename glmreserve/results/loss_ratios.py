"""Loss ratios of sums of origins, where the parts of one line may each carry its premium."""

from collections import defaultdict
from typing import Any

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.notes import segment_name
from glmreserve.results.basis import Basis
from glmreserve.triangle.stack import Stack

_DIGITS = 9  # to which two exposures must agree


def _before_share(values: Array, shares: Array) -> bytes:
    """Divide values by their origins' shares, and give a key that is equal for equal results.

    They are rounded, since multiplying by a share and dividing again changes the last digits.
    """
    whole = np.nan_to_num(values) / np.where(shares > 0, shares, 1.0)
    fractions, exponents = np.frexp(whole)
    return np.ldexp(fractions.round(_DIGITS), exponents).tobytes()


def sharing_exposure(basis: Basis) -> list[list[Any]]:
    """Group the segments with the same exposure. As in a sum of triangles, they are one line."""
    stack = basis.grid
    if not isinstance(stack, Stack):
        return []
    lines = defaultdict(list)
    claims_seen = set()
    for name, grid in stack.parts.items():
        volumes = basis.volumes[stack.rows[name]]
        shares = basis.shares[stack.rows[name]]
        if not (volumes > 0).any():
            continue
        claims = _before_share(grid.latest, shares)
        if claims in claims_seen and (shares != 1).any():
            continue  # two shares of the same claims each have their share of the premium
        claims_seen.add(claims)
        # Two methods may read the exposure of a running origin differently.
        is_over = grid.unearned == 0
        settled = volumes * is_over if (volumes[is_over] > 0).any() else volumes
        lines[grid.origin_months, _before_share(settled, shares)].append(name)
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
    # Of a shared premium, the largest share counts. A running origin's is then least where a fit
    # says that it is the whole period's.
    priced = priced[np.lexsort((basis.volumes[priced], -basis.shares[priced]))]
    pairs = _premium_numbers(basis)[priced] * count + rows[priced]
    once = priced[np.unique(pairs, return_index=True)[1]]
    claims = np.bincount(rows[priced], ultimates[priced], count)
    premium = np.bincount(rows[once], basis.volumes[once], count)
    return claims / np.where(premium > 0, premium, np.nan)
