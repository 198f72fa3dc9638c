"""A share of some results, such as that which is kept under a quota share."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import listed, number
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.cell_maps import CellMap
from glmreserve.results.basis import scaled_grid
from glmreserve.results.core import Core
from glmreserve.results.views.base import Change, View, viewed
from glmreserve.triangle.labels import by_label
from glmreserve.triangle.triangle import Triangle


@dataclass(frozen=True, eq=False)
class Scaled(View):
    """Every amount of each origin times a factor: past, future, case reserves and exposure."""

    step = "scaled"

    factor: float | pd.Series  #: one for all origins, or one for each by its label

    @classmethod
    def example(cls, source: Core) -> "Scaled":
        """Give a share that falls from origin to origin, or one share for a whole book."""
        if source._basis.segments:
            return cls(0.8)
        return cls(source._grid.by_origin(np.linspace(1.0, 0.5, source._grid.shape[0])))

    def applies_to(self, source: Core) -> bool:
        """Tell whether the factor is any other than the number 1."""
        return isinstance(self.factor, pd.Series) or self.factor != 1

    def code(self, source: str, arguments: str) -> str:
        """Write the multiplication."""
        factor = self.factor.to_dict() if isinstance(self.factor, pd.Series) else self.factor
        return f"({source} * {factor!r})"

    def _factors(self, origins: pd.Index) -> Array:
        """Give each origin's factor, and refuse any that is missing or negative."""
        factors = by_label(self.factor, origins, "The factor", "origin")
        is_wrong = ~(np.isfinite(factors) & (factors >= 0))
        if is_wrong.any():
            raise ModelError(
                f"The factor is missing, negative or infinite for origin "
                f"{listed(origins[is_wrong], 3)}. Give each origin a share of at least 0, such as "
                "0.8 for 80%."
            )
        return factors

    def change(self, source: Core) -> Change:
        """Multiply the forecast and all of its basis."""
        old = source._basis
        factors = self._factors(old.grid.origins)
        basis = replace(
            old,
            triangle=Triangle._of(scaled_grid(old.triangle._grid, factors), old.triangle.source),
            grid=scaled_grid(old.grid, factors),
            volumes=old.volumes * factors,
            case=None if old.case is None else old.case * factors,
            share=old.share * factors,
        )
        return Change(
            CellMap.times(factors[old.grid.future_cells[0]]),
            basis,
            past=factors,
            notes=[_meaning(factors)],
            is_proportional=True,
        )


def _meaning(factors: Array) -> str:
    size = number(factors.min())
    if factors.max() > factors.min():
        size = f"a factor of {size} to {number(factors.max())} in each origin"
    return (
        f"The amounts and any exposure are multiplied by {size}. The method's own tables, and "
        "the figures in its notes, are from before that."
    )


def scaled(fit: Core, factor: Any) -> Core:
    """Give the results times a number, or times one for each origin. See `Results.__mul__`."""
    if isinstance(factor, np.ndarray) and factor.ndim == 0:
        factor = factor.item()
    if isinstance(factor, Real) and not isinstance(factor, bool):
        return viewed(fit, Scaled(float(factor)))
    if isinstance(factor, dict | pd.Series):
        return viewed(fit, Scaled(pd.Series(factor, copy=True)))
    raise ModelError(
        f"Results can be multiplied by a number, as in fit * 0.8, or by a Series or a dict with "
        f"one for each origin, and not by a {type(factor).__name__}."
    )
