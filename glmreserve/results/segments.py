"""How the segments of a book move together."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._lazy import special
from glmreserve.errors import ModelError
from glmreserve.notes import segment_name
from glmreserve.results.core import Core
from glmreserve.results.display import Table

_ROUNDING = 1e-12  # of the total's error, below which a gain is none
_MOST_PAIRED = 200  # segments, which make 19,900 pairs


def diversification(book: Core) -> float:
    """Give the sum of the segments' standard errors, less that of their total."""
    forecast = book._forecast
    gain = sum(estimate.se for estimate in forecast.by_segment) - forecast.total.se
    return 0.0 if abs(gain) < _ROUNDING * forecast.total.se else gain


def _scaled_residuals(fit: Core) -> pd.DataFrame:
    """Give the first regression's residuals at scale 1, with one less each cell's leverage.

    They are indexed by the grain, the time from the valuation and the column, so that those of
    two segments meet where they are of the same cell.
    """
    record = fit._record.regression_record
    residuals = next(iter(record.residuals().values()))
    grid = record.grid
    time = grid.time[residuals.rows, residuals.cols] - grid.now
    grain = f"{grid.origin_months} by {grid.dev_months}"
    index = pd.MultiIndex.from_arrays([[grain] * len(time), time, residuals.cols])
    values = residuals.pearson / np.sqrt(np.where(residuals.scale > 0, residuals.scale, np.nan))
    return pd.DataFrame({"value": values, "free": residuals.free}, index).dropna()


def refuse_many_pairs(count: int) -> None:
    """Refuse a book with more pairs of segments than anyone could read."""
    if count > _MOST_PAIRED:
        raise ModelError(f"Pairs are listed for at most {_MOST_PAIRED} segments. Combine fewer.")


def residual_correlations(segments: Mapping[Any, Core], level: float) -> pd.DataFrame:
    """Give the table of `Results.residual_correlation`, with intervals by Fisher's transform."""
    with np.errstate(all="ignore"):
        cells = pd.concat(dict(enumerate(map(_scaled_residuals, segments.values()))), axis=1)
        values = np.nan_to_num(cells.iloc[:, 0::2].to_numpy().T)  # segment by cell
        free = np.nan_to_num(cells.iloc[:, 1::2].to_numpy().T)
        present = (free > 0).astype(int)
        squares = values**2 @ present.T  # over the cells that both segments have
        df = np.sqrt(free) @ np.sqrt(free).T
        correlation = np.where(df > 3, values @ values.T / np.sqrt(squares * squares.T), np.nan)
        centre = np.arctanh(np.clip(correlation, -1, 1))
        half_width = special.ndtri((1 + level) / 2) / np.sqrt(df - 2)
    matrices = {
        "correlation": correlation,
        "low": np.tanh(centre - half_width),
        "high": np.tanh(centre + half_width),
        "cells": present @ present.T,
    }
    pairs = np.triu_indices(len(segments), 1)
    names = list(combinations(map(segment_name, segments), 2))
    index = pd.MultiIndex.from_tuples(names, names=["segment", "with"])
    return Table({name: matrix[pairs] for name, matrix in matrices.items()}, index)
