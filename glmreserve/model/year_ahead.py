"""The one-year view by simulation: draw the next year, and reserve again."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from glmreserve._text import number
from glmreserve._types import Array, Seed
from glmreserve.errors import ModelError, ReservingError
from glmreserve.forecast.correlation import rising_order
from glmreserve.forecast.estimate import Estimate, SimulatedEstimate
from glmreserve.forecast.runs import Run, Simulator
from glmreserve.forecast.seeds import seed_number
from glmreserve.model.reserving_again import CHECKS, drawn_triangles, reserved_again
from glmreserve.notes import say
from glmreserve.projection.bootstrap import plain_bootstrap
from glmreserve.results.discounting import grain_notes, outstanding
from glmreserve.results.one_year import MEANING, OneYear
from glmreserve.results.results import Results
from glmreserve.results.views.base import ultimate_slopes
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import assumption_warning, quietly

_MANY_REGRESSORS = 30  # past which what they explain by chance is worth taking out
_MOST_OVER_RUN_OFF = 1.05  # the one-year error over the whole run-off's, beside chance


@dataclass(frozen=True, eq=False)
class _Year:
    """The replicates of one triangle's next year, with a column for each."""

    cells: Array  #: the amounts of its new cells
    tails: Array  #: by origin, how far what is paid of the tail falls from its mean
    wholes: Array  #: by origin, all future amounts
    parameter_share: float  #: of the variance of the year's sum

    @classmethod
    def drawn(
        cls, simulator: Simulator, grid: Grid, mean: Array, width: int, n: int, seed: int
    ) -> Self:
        """Run a simulator of the future cells of `grid`, whose data have `width` columns."""
        rows, cols = grid.future_cells
        due = grid.cell_weights(grid.instalments_due * grid.dev_months <= 12)
        new_cells = np.flatnonzero((cols < width) & (due > 0))[:, None] == np.arange(len(rows))
        origins = rows == np.arange(grid.shape[0])[:, None]
        # A part of a tail has that part of its variance.
        tail_parts = origins * (cols >= width) * np.sqrt(due)
        weights = np.vstack([new_cells, tail_parts, origins, new_cells.any(axis=0)])
        sums = Run(simulator, mean, n, seed, None, False).sums(weights)
        if sums.samples.shape[1] < max(CHECKS, n / 10):
            raise ModelError(f"Most replicates {simulator.failure}, so there is no one-year view.")
        ends = np.cumsum([len(new_cells), len(origins), len(origins)])
        cells, tails, wholes, total = np.split(sums.samples, ends)
        parameter_share = float(np.nan_to_num(sums.parameter_variance[-1] / total.var()))
        tails = tails - tails.mean(axis=1, keepdims=True)
        return cls(cells, tails, wholes, min(parameter_share, 1.0))

    def taken(self, order: Array) -> Self:
        """Give the same replicates in another order."""
        return replace(
            self,
            cells=self.cells[:, order],
            tails=self.tails[:, order],
            wholes=self.wholes[:, order],
        )


def _own_simulator(source: Results | None) -> Simulator | None:
    try:
        return None if source is None else source._forecast.simulator_with({})
    except ModelError:
        return None


def _drawn_years(fit: Results, n: int, seed: int, notes: list[str]) -> list[_Year]:
    """Draw the next year of each of a model's triangles, by the fit or else by a chain ladder."""
    years = []
    for k, triangle in enumerate(drawn_triangles(fit)):
        source = fit.model._source_for(triangle, fit)
        simulator = _own_simulator(source)
        if simulator is not None:
            grid = source._grid
            mean = source._forecast.mean
        else:
            chain, simulator = plain_bootstrap(triangle._grid)
            grid = triangle._grid
            mean = chain.fitted[grid.future]
            notes.append(_borrowed_draws(triangle, is_forecast=source is fit and k == 0))
        years.append(_Year.drawn(simulator, grid, mean, triangle.shape[1], n, seed + k))
        notes += simulator.notes
    return _paired(years)


def _borrowed_draws(triangle: Triangle, is_forecast: bool) -> str:
    text = f"The new {triangle.kind or 'other'} amounts are a chain ladder's draws."
    if not is_forecast:
        return text
    return assumption_warning(
        text, "The method can't be simulated, so this error is partly the chain ladder's."
    )


def _paired(years: list[_Year]) -> list[_Year]:
    """Let several triangles move together, so that a bad year in one is as bad in the others."""
    count = min(year.cells.shape[1] for year in years)
    orders = [rising_order(year.cells[:, :count].sum(axis=0)) for year in years]
    ranks = orders[0].argsort()
    return [year.taken(order[ranks]) for year, order in zip(years, orders, strict=True)]


def _regressed(year: _Year) -> Array:
    """Give the mean of all future amounts given the year's, by least squares on the replicates."""
    x = (year.cells - year.cells.mean(axis=1, keepdims=True)).T
    n, count = x.shape
    if n < 3 * count:
        raise ModelError(
            say("The year has {:,} new cells, so give {n} at least {:,}.", count, 3 * count)
        )
    means = (x @ np.linalg.lstsq(x, year.wholes.T, rcond=None)[0]).T
    if count <= _MANY_REGRESSORS:
        return means
    explained = means.sum(axis=0).var()
    by_chance = (year.wholes.sum(axis=0).var() - explained) * count / (n - count)
    return means * np.sqrt(max(1 - by_chance / (explained or 1.0), 0.0))


def _closing_ultimates(fit: Results, years: list[_Year], progress: bool, notes: list[str]) -> Array:
    """Give the ultimates a year on, by origin and replicate, but for a constant in each origin."""
    # A selection of shares of fits is in other units than the data that are drawn.
    drawn = fit.model._triangles()[0]._grid.latest
    is_known = np.abs(drawn) > 0
    units = np.where(is_known, fit._grid.latest / drawn, fit._basis.shares)[:, None]
    try:
        if fit.segments:
            raise ModelError("A book has too many new cells to be fitted again at each.")
        if fit.model._is_sampled:
            raise ModelError("Its refit is a posterior mean.")
        ultimates = reserved_again(fit, [year.cells for year in years], progress, notes)
    except ReservingError as error:
        regressed = _regressed(years[0])
        notes.append(
            say("The closing reserve is regressed on the year's simulated amounts. {}", error._note)
        )
        return units * regressed
    return ultimates + units * years[0].tails


def _later_years(results: Results, first: Estimate) -> list[Estimate]:
    """Let the error of each later year fall in proportion to the reserve that is left."""
    mean = results._forecast.mean
    reserves = outstanding(results._grid, mean)
    sizes = outstanding(results._grid, np.abs(mean))
    return [
        Estimate(reserve, share * first.process_se, share * first.parameter_se, MEANING)
        for reserve, share in zip(reserves[1:], sizes[1:] / sizes[:1], strict=True)
    ]


def _remarks(results: Results, total: Estimate, n: int, triangle_count: int) -> list[str]:
    fit = results._unviewed
    notes: list[str] = []
    if triangle_count > 1:
        notes.append(
            "The triangles' years are paired by rank, so a bad year is bad in all of them."
        )
    if fit._grid.tail:
        notes.append(
            "The tail varies as it is paid, and as it is fitted again. A given one is held."
        )
    if not fit._record.responsiveness().follows_claims:
        notes.append(
            assumption_warning(
                "The method's ultimates don't follow the claims, so its one-year error says "
                "nothing of the risk.",
                say("Use BornhuetterFerguson, or gr.select with {override}."),
            )
        )
    if total.se > (_MOST_OVER_RUN_OFF + 2 / np.sqrt(n)) * results.se:
        notes.append(
            assumption_warning(
                f"The one-year error exceeds that of the whole run-off, {number(results.se)}, "
                "which is therefore too low for this way of reserving, as when a tail or a curve "
                "that is fitted again reacts more than its error allows for."
            )
        )
    return notes


def simulated_year(results: Results, n: int, seed: Seed, progress: bool) -> OneYear:
    """Simulate the one-year view of a fit, or of a view of one. See `Results.one_year`."""
    fit = results._unviewed
    seed = seed_number(seed)
    notes = [f"From {n:,} replicates, with seed {seed}."]
    with quietly():
        years = _drawn_years(fit, n, seed, notes)
        ultimates = _closing_ultimates(fit, years, progress, notes)
    # A refit is always of whole origin periods, even that of a selection from earned fits.
    slopes = fit._basis.counted * ultimate_slopes(results)
    moves = (ultimates - ultimates.mean(axis=1, keepdims=True)) * slopes[:, None]
    grid = results._grid
    samples = grid.summed(results._forecast.reserves[:, None] + moves)

    def estimate(values: Array) -> SimulatedEstimate:
        parameter_variance = years[0].parameter_share * values.var(ddof=1)
        return SimulatedEstimate._of(values, parameter_variance, len(values))

    total = replace(estimate(samples.sum(axis=0)), note=MEANING)
    notes += _remarks(results, total, n, len(years))
    return OneYear(
        grid,
        years=[total, *_later_years(results, total)],
        origins=list(map(estimate, samples)),
        notes=[*results._notes, *notes, *grain_notes(grid)],
        how="simulated",
        noun=results._basis.noun,
    )
