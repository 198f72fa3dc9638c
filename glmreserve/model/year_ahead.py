"""The one-year view by simulation: draw the next year, and reserve again.

Fitting every replicate would take minutes. So the model is fitted again at several values of each
new cell, and a replicate's ultimates are put together from those. Effects within an origin add
up, and those of different origins multiply, which is exact for a yearly chain ladder.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from glmreserve._text import number
from glmreserve._types import Array, Seed
from glmreserve.errors import ModelError, ReservingError
from glmreserve.forecast.estimate import Estimate, SimulatedEstimate
from glmreserve.forecast.runs import Run, Simulator, seed_number
from glmreserve.methods.chain_ladder.model import ChainLadder
from glmreserve.progress import progress_bar
from glmreserve.results.base import Results
from glmreserve.results.discounting import grain_notes, outstanding, years_due
from glmreserve.results.one_year import MEANING, OneYear
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import assumption_warning, convergence_warning, quietly

_CHECKS = 12  # whole replicates that are fitted, to test the putting together


def _new_cells(triangle: Triangle) -> Array:
    grid = triangle._grid
    return grid.filled(years_due(grid)) == 1


def _with_cells(triangle: Triangle, values: Array) -> Triangle:
    """The triangle a year on, without any new origin."""
    grid, new = triangle._grid, _new_cells(triangle)
    steps = np.zeros(grid.shape)
    steps[new] = values
    cumulative = np.where(new, grid.latest[:, None] + steps.cumsum(axis=1), grid.cumulative)
    incremental = np.where(new, steps, grid.incremental)
    return Triangle._of(
        replace(grid, cumulative=cumulative, incremental=incremental, covered=grid.exposure_share)
    )


def _simulator_of(source: Results | None, triangle: Triangle) -> tuple[Results, Simulator]:
    """A fit's own, or else a chain ladder's."""
    try:
        if source is not None:
            return source, source._simulator()
    except ModelError:
        pass
    source = ChainLadder(triangle).fit()
    return source, source._simulator()


@dataclass(frozen=True, eq=False)
class _Year:
    """One triangle's replicates."""

    cells: Array  #: its new cells
    tails: Array  #: by origin, the surprise in what is paid of the tail
    wholes: Array  #: by origin, all future amounts
    share: float  #: of the variance of the year's sum that is parameter error

    @classmethod
    def drawn(cls, source: Results, simulator: Simulator, n: int, seed: int) -> "_Year":
        grid, width = source._grid, source.triangle.shape[1]
        (rows, cols), (cells, _, shares) = grid.future_cells, grid.instalments
        due = np.bincount(cells, shares * (grid.instalments_due * grid.dev_months <= 12), len(rows))
        picks = np.flatnonzero((cols < width) & (due > 0))[:, None] == np.arange(len(rows))
        origins = rows == np.arange(grid.shape[0])[:, None]
        # A part of a tail has that part of its variance.
        weights = np.vstack(
            [picks, origins * (cols >= width) * np.sqrt(due), origins, picks.any(axis=0)]
        )
        sums = Run(simulator, source._mean, n, seed, None, False).sums(weights)
        if sums.samples.shape[1] < max(_CHECKS, n / 10):
            raise ModelError(f"Most replicates {simulator.failure}, so there is no one-year view.")
        new, tails, wholes, total = np.split(
            sums.samples, np.cumsum([len(picks), *[len(origins)] * 2])
        )
        share = np.nan_to_num(sums.parameter_variance[-1] / total.var())
        return cls(new, tails - tails.mean(axis=1, keepdims=True), wholes, min(float(share), 1.0))

    def taken(self, order: Array) -> "_Year":
        return _Year(self.cells[:, order], self.tails[:, order], self.wholes[:, order], self.share)


def _paired(years: list[_Year]) -> list[_Year]:
    """Several triangles move together: a bad year in one is as bad in the others."""
    count = min(year.cells.shape[1] for year in years)
    orders = [year.cells[:, :count].sum(axis=0).argsort(kind="stable") for year in years]
    return [
        year.taken(order[orders[0].argsort()]) for year, order in zip(years, orders, strict=True)
    ]


def _put_together(
    refit: Callable[[Array], Array], draws: Array, owners: Array, progress: bool
) -> Array:
    """Origin by replicate: the ultimates, from refits along one cell at a time."""
    centre = draws.mean(axis=1)
    base = refit(centre)
    q = [0, 0.02, 0.2, 0.8, 0.98, 1] if len(draws) <= 24 else [0.1, 0.9]
    added, relative = np.zeros((2, len(base), draws.shape[1]))
    with progress_bar("Reserving again", len(draws), "cells", progress) as bar:
        for owner in np.unique(owners):
            moves = np.zeros(added.shape)
            for cell in np.flatnonzero(owners == owner):
                found = {centre[cell]: base}
                for value in np.unique(np.quantile(draws[cell], q)) if np.ptp(draws[cell]) else ():
                    try:
                        found[value] = refit(
                            np.where(np.arange(len(centre)) == cell, value, centre)
                        )
                    except ReservingError:
                        continue  # the line from the nearer values goes on
                if len(x := np.array(sorted(found))) > 1:
                    y = np.array([found[value] - base for value in x]).T
                    k = np.clip(np.searchsorted(x, draws[cell]) - 1, 0, len(x) - 2)
                    moves += y[:, k] + (np.diff(y) / np.diff(x))[:, k] * (draws[cell] - x[k])
                bar.update()
            added += moves
            relative += (1 + relative) * moves / base[:, None]
    # An ultimate near zero is no base to multiply.
    sound = np.abs(base) > added.std(axis=1) / 3
    return base[:, None] + np.where(sound[:, None], relative * base[:, None], added)


def _regressed(year: _Year) -> Array:
    """The mean of all future amounts given the year's, by least squares over the replicates."""
    x = (year.cells - year.cells.mean(axis=1, keepdims=True)).T
    means = (x @ np.linalg.lstsq(x, year.wholes.T, rcond=None)[0]).T
    # Many regressors explain a share of the rest by chance, which isn't the year's.
    (n, count), total = x.shape, means.sum(axis=0).var()
    if n < 3 * count:
        raise ModelError(f"The year has {count:,} new cells, so give n= at least {3 * count:,}.")
    chance = (year.wholes.sum(axis=0).var() - total) * count / (n - count) * (count > 30)
    return means * np.sqrt(max(1 - chance / (total or 1.0), 0.0))


def _ultimates(fit: Results, years: list[_Year], progress: bool, notes: list[str]) -> Array:
    model, triangles = fit.model, fit.model._triangles()
    ends = np.cumsum([len(year.cells) for year in years])[:-1]

    def refit(values: Array) -> Array:
        new = list(map(_with_cells, triangles, np.split(values, ends)))
        again = model._later(
            lambda x: new[triangles.index(x)] if x in triangles else x
        )._quick_fit()
        return np.nan_to_num(again._grid.latest) + again._grid.filled(again._mean).sum(axis=1)

    draws = np.vstack([year.cells for year in years])
    owners = np.concatenate([np.nonzero(_new_cells(x))[0] for x in triangles])
    ultimates, gaps = _put_together(refit, draws, owners, progress), []
    totals = ultimates.sum(axis=0)
    for k in totals.argsort()[(np.linspace(0.005, 0.995, _CHECKS) * len(totals)).astype(int)]:
        try:
            gaps.append(refit(draws[:, k]).sum() - totals[k])
        except ReservingError:
            continue
    limit = 0.2 * totals.std() + 1e-9 * np.abs(totals).max()
    if gaps and (error := np.sqrt(np.mean(np.square(gaps)))) > limit:
        notes.append(
            convergence_warning(
                f"The method reacts unevenly to new data: whole refits differ from the replicates "
                f"by about {number(error)}, so the one-year figures are rough."
            )
        )
    before = np.nansum(fit._grid.latest) + fit.reserve
    if abs(drift := totals.mean() - before) > 0.25 * totals.std() + 1e-9 * abs(before):
        notes.append(
            f"Reserving again moves the ultimate by {number(drift)} on average, as when old ratios "
            "drop out or claims replace a prior. The view is centred without that."
        )
    return ultimates


def simulated_year(view: Results, n: int, seed: Seed, progress: bool) -> OneYear:
    """See `Results.one_year`."""
    fit, seed = view._unviewed, seed_number(seed)
    model, years, notes = fit.model, [], [f"From {n:,} replicates, with seed {seed}."]
    with quietly():
        for k, triangle in enumerate(model._triangles()):
            source, simulator = _simulator_of(own := model._source_for(triangle, fit), triangle)
            years.append(_Year.drawn(source, simulator, n, seed + k))
            if source is not own:
                text = f"The new {triangle.kind or 'other'} amounts are a chain ladder's draws."
                mine = " The method can't be simulated, so this error is partly the chain ladder's."
                notes.append(assumption_warning(text + mine) if own is fit and not k else text)
            notes += simulator.notes
        years = _paired(years)
        try:
            if fit.segments:
                raise ModelError("A book has too many new cells to be fitted again at each.")
            if model._is_sampled:
                raise ModelError("Its refit is a posterior mean.")
            ultimates = _ultimates(fit, years, progress, notes) + years[0].tails
        except ReservingError as error:
            ultimates = _regressed(years[0])
            notes.append(
                f"The closing reserve is regressed on the year's simulated amounts. {error}"
            )
    if len(years) > 1:
        notes.append(
            "The triangles' years are paired by rank, so a bad year is bad in all of them."
        )
    if fit._grid.tail:
        notes.append(
            "The tail varies as it is paid, and as it is fitted again. A given one is held."
        )
    grid = view._grid
    reserves = grid.filled(view._mean).sum(axis=1)
    moves = (ultimates - ultimates.mean(axis=1, keepdims=True)) * (
        1 - view._is_earned * grid.unearned
    )[:, None]
    samples = grid.summed(reserves[:, None] + moves)

    def estimate(values: Array) -> SimulatedEstimate:
        return SimulatedEstimate._of(values, years[0].share * values.var(ddof=1), len(values))

    total = replace(estimate(samples.sum(axis=0)), note=MEANING)
    if not np.any(fit._reaction().counted):
        notes.append(
            assumption_warning(
                "The method's ultimates don't follow the claims, so its one-year error says "
                "nothing of the risk. Use BornhuetterFerguson, or gr.select with override=."
            )
        )
    if total.se > (1.05 + 2 / np.sqrt(n)) * view.se:
        cause = "a tail or a curve that is fitted again reacts more than its error allows for"
        notes.append(
            assumption_warning(
                f"The one-year error exceeds that of the whole run-off, {number(view.se)}, which "
                f"is therefore too low for this way of reserving, as when {cause}."
            )
        )
    later: list[Estimate] = []
    left = outstanding(grid, np.abs(view._mean))
    for reserve, share in zip(outstanding(grid, view._mean)[1:], left[1:] / left[:1], strict=True):
        later.append(
            Estimate(reserve, share * total.process_se, share * total.parameter_se, MEANING)
        )
    notes = [*view._notes, *notes, *grain_notes(grid)]
    return OneYear(
        grid, [total, *later], list(map(estimate, samples)), notes, "simulated", view._noun
    )
