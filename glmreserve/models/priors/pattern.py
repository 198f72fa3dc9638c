"""Development patterns, from a fit, from shares, or from the chain ladder."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.errors import Caution, ModelError
from glmreserve.models.chain_ladder.model import ChainLadder
from glmreserve.regression.decay import decaying_shares
from glmreserve.results.base import Results
from glmreserve.triangle.axes import parse_age
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.labels import by_label
from glmreserve.triangle.periods import plain
from glmreserve.triangle.triangle import Triangle


@dataclass(frozen=True, eq=False)
class Pattern:
    """The share of each development period. Shares past the triangle's width are a tail."""

    shares: Array
    fit: Results | None
    lump: bool = False  #: whether the tail is one column
    notes: tuple[str, ...] = ()
    timing: Array | None = None  #: of the last share, where that is a tail of several periods


def pattern_for(triangle: Triangle, given: Any) -> Pattern:
    """Read the `pattern` option."""
    grid = triangle._grid
    if given is None:
        fit, notes = ChainLadder(triangle)._pattern_fit()
        pattern = Pattern(fit.pattern.to_numpy(), fit, notes=tuple(notes))
    elif isinstance(given, Results):
        if given._grid.dev_months != grid.dev_months:
            raise ModelError(
                f"The pattern has periods of {given._grid.dev_months} months, and the triangle of "
                f"{grid.dev_months}. Fit the pattern on periods of the same length."
            )
        extra = given._grid.shape[1] - grid.shape[1]
        lump, remarks = extra == 1 and given._grid.devs[-1] == "tail", _unlike(given._grid, grid)
        timing = given._grid.tail_timing if extra > 0 else None
        pattern = Pattern(given.pattern.to_numpy(), given, lump, remarks, timing)
    else:
        pattern = _from_shares(given, grid)
    if len(pattern.shares) < grid.shape[1]:
        raise ModelError(
            f"The pattern has {len(pattern.shares)} periods, and the triangle {grid.shape[1]}. "
            "Give a share for every development period."
        )
    if not np.isfinite(pattern.shares).all():
        raise ModelError(
            "The pattern isn't finite, as its amounts develop to zero. Give pattern= the shares, "
            "or another fit."
        )
    return pattern


def _unlike(theirs: Grid, ours: Grid) -> tuple[str, ...]:
    """Warn of a fit's pattern that is of other ages, or of another kind of amounts."""
    notes = []
    first = [f"{grid.timeline.first_age:.3g} months" for grid in (theirs, ours)]
    cure = "Fit the pattern on data that are valued in the same month."
    if first[0] == first[1]:
        first = [plain(grid.devs[0]) for grid in (theirs, ours)]
        cure = "Give both the same labels if they are the same ages."
    if first[0] != first[1]:
        text = f"The pattern's periods start at {first[0]} and the triangle's at {first[1]}"
        notes.append(f"{text}, and they are matched in order. {cure}")
    if theirs.kind and ours.kind and theirs.kind != ours.kind:
        text = f"The pattern is of {theirs.kind} amounts, and the triangle of {ours.kind} ones"
        notes.append(f"{text}, which develop at another speed. Use a pattern of the same kind.")
    return tuple(map(Caution, notes))


def _age(label: Any) -> float:
    """For sorting. A tail comes last."""
    found = parse_age(label)
    return found[0] if found and "tail" not in found[1] else np.inf


def _timed(pattern: Pattern, grid: Grid) -> Pattern:
    """With its last share as a tail that decays as the shares before it do."""
    timing, notes = decaying_shares(pattern.shares[:-1], grid.dev_months, pattern.shares[-1])
    return replace(pattern, notes=(*pattern.notes, *notes), timing=timing)


def _from_shares(given: Any, grid: Grid) -> Pattern:
    devs = grid.devs
    try:
        if isinstance(given, dict | pd.Series):
            known = {plain(x) for x in devs}
            later = sorted((x for x in dict(given) if plain(x) not in known), key=_age)
            labels = pd.Index([*devs, *later])
            values = by_label(given, labels, "pattern", "development")
            if later and _age(later[0]) < _age(devs[-1]) < np.inf:
                raise ValueError(f"The triangle has no development {later[0]}.")
        else:
            values = np.array(given, dtype=float).ravel()
    except (TypeError, ValueError) as error:
        raise ModelError(
            f"pattern must be a fit, or one share per development period. {error}"
        ) from None
    total = float(values.sum())
    if abs(total - 1) <= 0.005:
        rounded = (f"The pattern's shares sum to {total:.6g}, and were scaled to sum to 1.",)
        pattern = Pattern(values / total, None, notes=rounded if abs(total - 1) > 1e-9 else ())
        named_tail = isinstance(given, dict | pd.Series) and "tail" in dict(given)
        return _timed(pattern, grid) if named_tail else pattern
    if total > 1 and values[0] <= values[-1] <= 1 + 1e-9 and values[-1] > 0.8 * values.max():
        shares = np.diff(values, prepend=0.0)
        if values[-1] > 1 - 1e-9:
            return Pattern(shares, None)
        note = f"The pattern ends at {values[-1]:.1%} developed. The rest is taken as a tail."
        shares = np.append(shares, 1 - values[-1])
        return _timed(Pattern(shares, None, len(values) == len(devs), (note,)), grid)
    raise ModelError(
        f"The pattern's shares sum to {number(total)}. Give each period's share, summing to 1, or "
        "the shares developed so far, rising to at most 1, which are 1 over the factors to "
        "ultimate. Factors go in a chain ladder: pattern=ChainLadder(tri, factors=...).fit()."
    )
