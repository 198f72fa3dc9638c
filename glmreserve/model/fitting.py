"""Fitting many models in one call: their seeds, and their optional bootstrap."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.model.base import Model
from glmreserve.notes import say
from glmreserve.results.results import Results
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import rows_within
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_count

ModelFactory: TypeAlias = Callable[[Triangle], Model[Results] | Results]
#: A number of replicates, or the keywords of `Results.bootstrap`.
Bootstrap: TypeAlias = int | Mapping[str, Any] | None


def bootstrap_options(bootstrap: Bootstrap) -> dict[str, Any] | None:
    """Give the keywords of `Results.bootstrap` that the option stands for, or None for no run."""
    if bootstrap is None:
        return None
    if isinstance(bootstrap, Mapping):
        if "seed" in bootstrap:
            raise ModelError(
                say("Give {seed} beside {bootstrap}, so that each fit gets its own stream.")
            )
        return dict(bootstrap)
    check_count("bootstrap (a number of replicates)", bootstrap, 2)
    return {"n": bootstrap}


def fitted(model: Model[Results] | Results, options: dict[str, Any] | None, seed: int) -> Results:
    """Fit a model unless it is fitted already, and bootstrap it if there are `options`."""
    fit = model._fit_with(seed) if isinstance(model, Model) else model
    if not isinstance(fit, Results):
        raise ModelError(
            f"A model or a fit is needed, such as gr.ChainLadder(triangle), not {fit!r:.60}."
        )
    return fit if options is None else fit.bootstrap(**options, seed=seed)


def later_amounts(fit: Results, later: Grid) -> Array:
    """Give what a `later` grid shows in each future cell of a fit, or NaN, as in a tail."""
    rows, cols = fit._grid.future_cells
    later_rows = rows_within(fit._grid, later)[rows]
    width = fit.triangle.shape[1]
    amounts = later.incremental[later_rows, np.minimum(cols, width - 1)]
    return np.where(cols < width, amounts, np.nan)
