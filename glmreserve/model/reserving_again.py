"""A model's ultimates a year on, for many replicates of that year's amounts.

Fitting every replicate would take minutes. So the model is fitted again at several values of each
new cell, and a replicate's ultimates are put together from those. Effects within an origin add
up, and those of different origins multiply, which is exact for a yearly chain ladder.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.errors import ReservingError
from glmreserve.forecast.correlation import rising_order
from glmreserve.progress import progress_bar
from glmreserve.results.discounting import years_due
from glmreserve.results.results import Results
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.pairs import same_amounts
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import convergence_warning

CHECKS = 12  #: whole replicates that are fitted, to test the putting together
# The quantiles of a new cell at which the model is fitted. Many cells each get fewer, for speed.
_FINE_QUANTILES = (0, 0.02, 0.2, 0.8, 0.98, 1)
_COARSE_QUANTILES = (0.1, 0.9)
_MOST_FINE_CELLS = 24
# Both in standard deviations of the total ultimate.
_MOST_ROUGHNESS = 0.2
_MOST_DRIFT = 0.25

#: Gives the ultimates by origin, from the amounts of all new cells.
_Refit = Callable[[Array], Array]


def _new_cells(triangle: Triangle) -> Array:
    grid = triangle._grid
    return grid.filled(years_due(grid)) == 1


def drawn_triangles(fit: Results) -> list[Triangle]:
    """List the triangles whose next year is drawn. Those with the same amounts share one draw."""
    drawn: list[Triangle] = []
    for triangle in fit.model._triangles():
        place = _place_of(triangle, drawn)
        if place is None:
            drawn.append(triangle)
        elif triangle._grid.absent.sum() < drawn[place]._grid.absent.sum():
            drawn[place] = triangle  # its exposure gives a new origin future cells
    return drawn


def _place_of(triangle: Triangle, drawn: list[Triangle]) -> int | None:
    grid = triangle._grid
    return next((k for k, other in enumerate(drawn) if same_amounts(grid, other._grid)), None)


def _a_year_on(triangle: Triangle, increments: Array) -> Triangle:
    """Give a triangle its next year from a table of increments, and no new origin."""
    grid = triangle._grid
    is_new = _new_cells(triangle)
    added = np.where(is_new, increments, 0.0)
    cumulative = np.where(is_new, grid.latest[:, None] + added.cumsum(axis=1), grid.cumulative)
    incremental = np.where(is_new, added, grid.incremental)
    return Triangle._of(
        replace(grid, cumulative=cumulative, incremental=incremental, covered=grid.exposure_share)
    )


def _effect_of_cell(
    refit: _Refit, centre: Array, base: Array, cell: int, drawn: Array, q: Sequence[float]
) -> Array | float:
    """Give how far one cell's `drawn` values move each ultimate, by lines between some refits."""
    ultimates = {centre[cell]: base}
    if np.ptp(drawn):
        for value in np.unique(np.quantile(drawn, q)):
            values = centre.copy()
            values[cell] = value
            with suppress(ReservingError):  # the line from the nearer values then goes on
                ultimates[value] = refit(values)
    if len(ultimates) == 1:
        return 0.0
    x = np.array(sorted(ultimates))
    y = np.array([ultimates[value] - base for value in x]).T
    piece = np.clip(np.searchsorted(x, drawn) - 1, 0, len(x) - 2)
    slopes = np.diff(y) / np.diff(x)
    return y[:, piece] + slopes[:, piece] * (drawn - x[piece])


def _put_together(refit: _Refit, draws: Array, origins: Array, progress: bool) -> Array:
    """Give the ultimates by origin and replicate, from refits along one cell at a time."""
    centre = draws.mean(axis=1)
    base = refit(centre)
    q = _FINE_QUANTILES if len(draws) <= _MOST_FINE_CELLS else _COARSE_QUANTILES
    added = np.zeros((len(base), draws.shape[1]))
    multiplied = np.zeros(added.shape)
    with progress_bar("Reserving again", len(draws), "cells", progress) as bar:
        for origin in np.unique(origins):
            moves = np.zeros(added.shape)
            for cell in np.flatnonzero(origins == origin).tolist():
                moves += _effect_of_cell(refit, centre, base, cell, draws[cell], q)
                bar.update()
            added += moves
            multiplied += (1 + multiplied) * moves / base[:, None]
    # An ultimate near zero is no base to multiply.
    is_sound = np.abs(base) > added.std(axis=1) / 3
    return base[:, None] + np.where(is_sound[:, None], multiplied * base[:, None], added)


def _roughness(refit: _Refit, draws: Array, totals: Array) -> list[str]:
    """Fit some whole replicates, and warn if they are far from those that were put together."""
    ranks = (np.linspace(0.005, 0.995, CHECKS) * len(totals)).astype(int)
    gaps = []
    for replicate in rising_order(totals)[ranks]:
        with suppress(ReservingError):
            gaps.append(refit(draws[:, replicate]).sum() - totals[replicate])
    error = np.sqrt(np.mean(np.square(gaps))) if gaps else 0.0
    if not error > _MOST_ROUGHNESS * totals.std() + 1e-9 * np.abs(totals).max():
        return []
    return [
        convergence_warning(
            "The method reacts unevenly to new data: whole refits differ from the replicates by "
            f"about {number(error)}, so the one-year figures are rough."
        )
    ]


def _drift(fit: Results, totals: Array) -> list[str]:
    """Say so where a year moves the total ultimate even if all goes as expected."""
    before = np.nansum(fit._grid.latest) + fit.reserve
    drift = totals.mean() - before
    if not abs(drift) > _MOST_DRIFT * totals.std() + 1e-9 * abs(before):
        return []
    return [
        f"Reserving again moves the ultimate by {number(drift)} on average, as when old ratios "
        "drop out or claims replace a prior. The view is centred without that."
    ]


def reserved_again(fit: Results, new_cells: list[Array], progress: bool, notes: list[str]) -> Array:
    """Give the ultimates by origin and replicate, from the draws of each triangle's new cells."""
    model = fit.model
    triangles = drawn_triangles(fit)
    masks = [_new_cells(triangle) for triangle in triangles]
    ends = np.cumsum([len(cells) for cells in new_cells])[:-1]

    def refit(values: Array) -> Array:
        increments = [np.zeros(mask.shape) for mask in masks]
        for table, mask, own in zip(increments, masks, np.split(values, ends), strict=True):
            table[mask] = own
        later: dict[Grid, Triangle] = {}

        def newer(triangle: Triangle) -> Triangle:
            grid = triangle._grid
            if grid not in later:
                place = _place_of(triangle, triangles)
                later[grid] = triangle if place is None else _a_year_on(triangle, increments[place])
            return later[grid]

        again = model._later(newer)._quick_fit()
        return np.nan_to_num(again._grid.latest) + again._forecast.reserves

    draws = np.vstack(new_cells)
    origins = np.concatenate([np.nonzero(mask)[0] for mask in masks])
    ultimates = _put_together(refit, draws, origins, progress)
    totals = ultimates.sum(axis=0)
    notes += _roughness(refit, draws, totals) + _drift(fit, totals)
    return ultimates
