"""The one-year view of a book, from those of segments that were fitted apart."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from glmreserve.forecast.correlation import Correlation, total_of
from glmreserve.forecast.estimate import Estimate, SimulatedEstimate
from glmreserve.notes import about_segment
from glmreserve.results.core import Core
from glmreserve.results.one_year import MEANING, OneYear


def _sum_of_origins(estimates: list[Estimate]) -> Estimate:
    """Add origins of one segment. A formula gives no covariance between them, and so no error."""
    if len(estimates) == 1:
        return estimates[0]
    simulated = [each for each in estimates if isinstance(each, SimulatedEstimate)]
    if not simulated:
        return Estimate(sum(each.mean for each in estimates), np.nan, np.nan)
    samples = np.sum([each.samples for each in simulated], axis=0)
    parameter = sum(each.parameter_se**2 for each in estimates)
    whole = sum(each.se**2 for each in estimates)
    variance = parameter / (whole or 1.0) * samples.var(ddof=1)
    return SimulatedEstimate._of(samples, variance, len(samples))


def _sum_of_segments(
    estimates: Mapping[Any, Estimate], correlation: Correlation, seed: int
) -> Estimate:
    """Add the estimates of some segments, with nothing for the book's others."""
    n = max(len(getattr(each, "samples", ())) for each in estimates.values())
    nothing = SimulatedEstimate._of(np.zeros(n), 0.0, n) if n else Estimate(0.0, 0.0, 0.0)
    of_all = {name: estimates.get(name, nothing) for name in correlation.names}
    return replace(total_of(of_all, correlation.value, seed), note=MEANING)


def added_years(
    book: Core, views: Mapping[Any, OneYear], correlation: Correlation, seed: int
) -> OneYear:
    """Add the segments' one-year views, year by year and origin by origin."""
    stack = book._forecast.stack
    groups, index = stack.origin_groups
    years: list[dict[Any, Estimate]] = [
        {} for _ in range(max(len(x._years) for x in views.values()))
    ]
    origins: list[dict[Any, Estimate]] = [{} for _ in index]
    notes = list(book._notes)
    for name, view in views.items():
        for year, estimate in zip(years, view._years, strict=False):
            year[name] = estimate
        places = groups[stack.rows[name]]
        for place in np.unique(places):
            rows = np.flatnonzero(places == place)
            origins[place][name] = _sum_of_origins([view._origins[row] for row in rows])
        known = book._segment(name)._notes
        notes += [about_segment(name, note) for note in view.notes if note not in known]
    return OneYear(
        stack,
        years=[_sum_of_segments(each, correlation, seed) for each in years],
        origins=[_sum_of_segments(each, correlation, seed) for each in origins],
        notes=notes,
        how=next(iter(views.values()))._how,
        noun=book._basis.noun,
    )
