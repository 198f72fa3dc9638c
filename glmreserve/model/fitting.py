"""Fitting many models in one call: their seeds, and their optional bootstrap."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.model.base import Model
from glmreserve.results.results import Results
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import rows_within
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_count

ModelFactory: TypeAlias = Callable[[Triangle], Model[Results] | Results]
#: A number of replicates, or the keywords of `Results.bootstrap`.
Bootstrap: TypeAlias = int | Mapping[str, Any] | None


def bootstrap_options(bootstrap: Bootstrap) -> dict[str, Any] | None:
    """The keywords that the `bootstrap` option stands for."""
    if bootstrap is None:
        return None
    if isinstance(bootstrap, Mapping):
        if "seed" in bootstrap:
            raise ModelError("Give seed= beside bootstrap=, so that each fit gets its own stream.")
        return dict(bootstrap)
    check_count("bootstrap (a number of replicates)", bootstrap, 2)
    return {"n": bootstrap}


def fitted(model: Model[Results] | Results, options: dict[str, Any] | None, seed: int) -> Results:
    """The results of a model or of a fit, simulated if there are `options`."""
    fit = model._fit_with(seed) if isinstance(model, Model) else model
    if not isinstance(fit, Results):
        raise ModelError(
            f"A model or a fit is needed, such as gr.ChainLadder(triangle), not {fit!r:.60}."
        )
    return fit if options is None else fit.bootstrap(**options, seed=seed)


def later_amounts(fit: Results, later: Grid) -> Array:
    """What was paid in each future cell of a fit. NaN where that isn't known, and in a tail."""
    (rows, cols), width = fit._grid.future_cells, fit.triangle.shape[1]
    rows = rows_within(fit._grid, later)[rows]
    return np.where(cols < width, later.incremental[rows, np.minimum(cols, width - 1)], np.nan)
