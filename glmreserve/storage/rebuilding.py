"""The errors that a large file of format 1 or 2 lacks, worked out from the parts that it holds.

Only this package's own arithmetic runs here, and never a formula or an expression of the file's.
"""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.errors import ReservingError
from glmreserve.forecast.base import CellForecast
from glmreserve.forecast.mapped import Mapped
from glmreserve.methods.chain_ladder.model import ChainLadder
from glmreserve.portfolio.combination import Combination
from glmreserve.results.core import Core
from glmreserve.results.views.base import VIEWS, viewed
from glmreserve.review.selection.model import Selection
from glmreserve.warn import quietly

_MODELS: dict[str, Any] = {
    kind._stored_name(): kind for kind in (ChainLadder, Combination, Selection)
}
_EXPRESSIONS = ("weights", "exclude")  # the options of a chain ladder that can hold code


def _runs_no_code(kind: Any, options: Mapping[str, Any]) -> bool:
    """Tell whether one of those models can be fitted without evaluating any text."""
    if kind is not ChainLadder:
        return True
    given = [options.get(name) for name in _EXPRESSIONS]
    return all(isinstance(value, np.ndarray | pd.DataFrame | None) for value in given)


def _made_again(recipe: Mapping[str, Any], unviewed: Core | None) -> Core | None:
    """Take the recipe's views of the loaded fit behind them, or fit a model that runs no code."""
    if unviewed is None:
        kind = _MODELS.get(recipe["model"])
        if kind is None or not _runs_no_code(kind, recipe["options"]):
            return None
        return kind(**recipe["options"]).fit()
    results = unviewed
    for name, keywords in recipe["steps"]:
        if name in VIEWS:
            results = viewed(results, VIEWS[name](**keywords))
    return results


def _without_noise(forecast: CellForecast) -> CellForecast:
    """Leave out the error in the timing of payments, as the figures of these formats do."""
    if not isinstance(forecast, Mapped):
        return forecast
    plain = copy.copy(forecast)
    plain.noise = None
    plain.source = _without_noise(forecast.source)
    return plain


def rebuilt_forecast(recipe: Mapping[str, Any], unviewed: Core | None) -> CellForecast | None:
    """Give a forecast with the errors of some stored results, or None if that needs a refit."""
    try:
        with quietly(), np.errstate(all="ignore"):
            results = _made_again(recipe, unviewed)
    except ReservingError:
        return None
    return None if results is None else _without_noise(results._forecast)
