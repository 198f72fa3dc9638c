"""The quantiles of cumulative amounts along simulated paths, for the fan chart."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.estimate import Estimate
from glmreserve.forecast.simulated import Simulated
from glmreserve.plots.distribution import FAN
from glmreserve.triangle.stack import Stack

_LEAST_SHOWN = 1e-3  # of the reserve: the last of a tail would take up most of the picture


def _bands(known: Array, start: float, steps: Sequence[Estimate], count: int) -> list[list[float]]:
    """Give the quantiles at each point: the `known` amounts, and then `start` plus each step."""
    bands = [[value] * len(FAN) for value in known]
    paths = np.full(count, start)
    for step in steps:
        paths += getattr(step, "samples", 0.0)
        bands.append(np.quantile(paths, FAN).tolist())
    return bands


def calendar_fan(forecast: Simulated) -> pd.DataFrame:
    """Give the quantiles of all future amounts up to each calendar period."""
    grid = forecast.grid
    left = np.abs([period.mean for period in forecast.by_period])[::-1].cumsum()[::-1]
    count = max(int(grid.due.max(initial=0)), int((left > _LEAST_SHOWN * left[:1]).sum()))
    times = grid.now + grid.dev_months * np.arange(count + 1)
    names = [grid.timeline.period_name(time) for time in times.tolist()]
    bands = _bands(np.zeros(1), 0.0, forecast.by_period[:count], len(forecast.total.samples))
    return pd.DataFrame(bands, pd.Index(names, name="Calendar period"), FAN)


def origin_fan(forecast: Simulated, origin: Hashable) -> pd.DataFrame:
    """Give the quantiles of one origin's cumulative amount at each development."""
    grid = forecast.grid
    if isinstance(grid, Stack):
        first = next(iter(grid.parts))
        raise ModelError(f"An origin is a segment's own: use fit[{first!r}].plot_fan.")
    row = grid.row_of(origin)
    rows, cols = grid.future_cells
    ahead = np.arange(grid.ages[row], grid.shape[1])[:, None]
    steps = forecast.estimates((rows == row) * (cols == ahead) * 1.0)
    known = grid.cumulative[row, : grid.ages[row]]
    bands = _bands(known, grid.latest[row], steps, len(forecast.total.samples))
    return pd.DataFrame(bands, grid.devs.rename("Development"), FAN)
