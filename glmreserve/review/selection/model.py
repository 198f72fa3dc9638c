"""The selection as a model, so that it can be tested, rolled forward and saved like any other."""

import copy
from collections.abc import Callable, Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array, LabelValues
from glmreserve.errors import DataError, ModelError
from glmreserve.forecast.cell_maps import within_origins
from glmreserve.forecast.mapped import Shifted
from glmreserve.forecast.timing import TimingNoise
from glmreserve.model.base import Model
from glmreserve.model.contract import Forecast
from glmreserve.model.record import exposure_remark
from glmreserve.model.solution import Solution
from glmreserve.results.basis import Basis
from glmreserve.results.results import Results, SimulatedResults, named_fits, public
from glmreserve.results.views.base import viewed_again, views_of
from glmreserve.review.selection import choices, remarks
from glmreserve.review.selection.common_basis import cells_on, common_grid, on_the_basis, onto
from glmreserve.review.selection.premium import Premium
from glmreserve.review.selection.results import Choice, SelectionRecord, SelectionResults
from glmreserve.review.selection.spread import best_ranged, follows_claims, pattern_misfit
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.labels import by_label
from glmreserve.triangle.pairs import same_amounts
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_count
from glmreserve.warn import quietly

#: By name and then perhaps by origin, or the other way round.
Weights: TypeAlias = Mapping[Any, LabelValues] | pd.Series | pd.DataFrame | None
Overrides: TypeAlias = Mapping[Any, float | tuple[float, str]] | pd.Series | None


class _Blend(NamedTuple):
    """The selected means, before any range is laid round them."""

    fits: dict[Any, Results]  #: all on one basis, so with incurred ones as their unpaid
    grid: Grid
    mean: Array  #: of each future cell
    weights: Array  #: origin by fit
    override: Array  #: NaN where there is none


def _selected_means(grid: Grid, cells: Array, weights: Array, override: Array) -> Array:
    """Average the fits' future `cells` by their weights, or spread an origin's overridden reserve.

    An override is timed as the average is, or as all the fits are if that has nothing to come.
    """
    rows = grid.future_cells[0]
    blended = (cells * weights[rows]).sum(axis=1)
    has_reserve = np.bincount(rows, np.abs(blended))[rows] > 0
    sizes = np.where(has_reserve, np.abs(blended), np.abs(cells).sum(axis=1))
    overridden = (override - grid.latest)[rows] * within_origins(grid, sizes)
    return np.where(np.isfinite(override)[rows], overridden, blended)


def _data_behind(fit: Results) -> Triangle:
    """Give the triangle whose future cells some results forecast, before any share was taken."""
    triangle = fit._unviewed.model._triangles()[0]
    for record in views_of(fit):
        if record.change.past is None:  # the view brought another triangle
            triangle = record.change.basis.triangle
    return fit.triangle if np.all(fit._basis.share == 1) else triangle


def _forecasts(fit: Results, triangle: Triangle) -> bool:
    """Tell whether some results forecast all the future cells of a triangle's amounts."""
    ours = _data_behind(fit)._grid
    theirs = triangle._grid
    return same_amounts(ours, theirs) and np.array_equal(ours.absent, theirs.absent)


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Model[Results]):
    """The choices behind `select`."""

    fits: Mapping[Any, Results]
    _: KW_ONLY
    weights: Weights = None
    override: Overrides = None
    spread: Hashable = None
    reasons: str | Mapping[Any, str] | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        vars(self)["fits"] = dict(named_fits(self.fits))
        if books := [name for name, fit in self.fits.items() if fit.segments]:
            raise ModelError(
                f"{books[0]!r} is a whole book. Select for each segment, from fit[name], and add "
                "the selections with gr.combine."
            )
        on_basis = on_the_basis(self.fits, [])
        premium = Premium.among(self.fits)
        vars(self)["_lead_name"] = max(
            on_basis, key=lambda name: (name in premium.holders, bool(self.fits[name]._grid.kind))
        )
        vars(self)["_is_whole"] = premium.is_whole
        super().__post_init__()

    def _check(self) -> None:
        check_count("seed", self.seed)
        if self.spread is not None and self.spread not in list(self.fits):
            names = listed(map(repr, self.fits), 20, last="or")
            raise ModelError(f"spread must be the name of a fit: {names}.")

    # The data.

    @property
    def _lead(self) -> Results:
        """The fit whose triangle the selection takes: a paid one, with booked premium if any."""
        return self.fits[vars(self)["_lead_name"]]

    @property
    def _triangle(self) -> Triangle:
        return self._lead.triangle

    def _triangles(self) -> list[Triangle]:
        # Each is drawn with a seed by its place, which must not follow the order of a dict.
        of_each = [fit.model._triangles() for fit in self.fits.values()]
        of_each.sort(key=lambda triangles: (-len(triangles), str(triangles[0].kind)))
        of_fits = [triangle for triangles in of_each for triangle in triangles]
        return list(dict.fromkeys([_data_behind(self._lead), *of_fits]))

    @property
    def _has_whole_exposure(self) -> bool:
        return vars(self)["_is_whole"]

    # The same choices on other data.

    def _with_fits(self, change: Callable[[Results], Results]) -> Self:
        model = copy.copy(self)
        vars(model)["fits"] = {name: change(fit) for name, fit in self.fits.items()}
        return model

    def _earlier(self, months: int) -> Self:
        def cut(triangle: Triangle) -> Triangle:
            return triangle._until(triangle._grid.now - months)

        def earlier(fit: Results) -> Results:
            refit = fit._unviewed.model._earlier(months)._fit_with(self.seed)
            return public(viewed_again(refit, fit, cut))

        return self._with_fits(earlier)

    def _later(self, newer: Callable[[Triangle], Triangle]) -> Self:
        """Make the same selection on data with a simulated year added.

        An override, or a fit that ignores the claims, would stay as it is and so show no risk.
        Its part of an ultimate is moved by as much as that of the fit which gives the range.
        """

        def later(fit: Results) -> Results:
            return public(viewed_again(fit.model._later(newer)._quick_fit(), fit, newer))

        model = self._with_fits(later)
        weights, override = self._choices([])
        is_overridden = np.isfinite(override)
        ignores_claims = [not follows_claims(fit) for fit in self.fits.values()]
        fixed_share = np.where(is_overridden, 1.0, weights @ ignores_claims)
        if not fixed_share.any():
            return model
        name = self._spread_name
        ranged = self.fits[name]
        before = viewed_again(ranged._unviewed, ranged, lambda triangle: triangle)
        moves = model.fits[name]._forecast.ultimates - before._forecast.ultimates
        ultimates = np.nan_to_num([fit._forecast.ultimates for fit in model.fits.values()]).T
        chosen = np.where(is_overridden, override, (ultimates * weights).sum(axis=1))
        moved = np.where(fixed_share > 0, chosen + fixed_share * moves, np.nan)
        vars(model)["override"] = dict(zip(self._grid.origins, moved, strict=True))
        return model

    def _source_for(self, triangle: Triangle, fit: Results) -> Results | None:
        unviewed = {name: each._unviewed for name, each in self.fits.items()}
        candidates = {name: each for name, each in unviewed.items() if _forecasts(each, triangle)}
        if not candidates:
            return None
        if self.spread in candidates:
            return candidates[self.spread]
        return candidates[self._best_ranged(candidates)]

    # The choices.

    def _choices(self, notes: list[str]) -> tuple[Array, Array]:
        """Give the weights, by origin and fit, and each origin's override or NaN."""
        origins = self._given_grid.origins
        grid = self._grid
        given = choices.split_overrides(self.override)[0]
        override = by_label(given, origins, "override", "origin", partial=True)[: grid.shape[0]]
        if np.isinf(override).any():
            raise ModelError("An override is infinite. Give the origin's ultimate.")
        weights = choices.weights_by_origin(self.weights, list(self.fits), origins)[: grid.shape[0]]
        needed = np.isnan(override) & ~grid.absent
        return choices.normalised(weights, needed, grid.origins, notes), override

    @property
    def _spread_name(self) -> Any:
        """The name of the fit that gives the range."""
        return self._best_ranged(self.fits) if self.spread is None else self.spread

    def _best_ranged(self, candidates: Mapping[Any, Results]) -> Any:
        weights = dict(zip(self.fits, self._choices([])[0].T, strict=True))
        return best_ranged(candidates, weights)

    def _timing_noise(self, blend: _Blend, ranged: Results) -> TimingNoise | None:
        """Give any error in the timing of payments that the fit with the range doesn't have."""
        are_timed = [fit._basis.is_timed for fit in blend.fits.values()]
        if ranged._basis.is_timed or not blend.weights[:, are_timed].any():
            return None
        return pattern_misfit(blend.grid, blend.mean, ranged)

    # The selected means.

    def _means_alone(self, grid: Grid, mean: Array) -> Results:
        return Solution(self, grid, Forecast(grid.filled(mean, np.nan))).results(Results)

    def _timing(self, paid: list[Results], weights: Array) -> Results:
        """Blend the paid fits by their total weights, to time the unpaid of an incurred fit."""
        if not weights.any():
            weights = np.ones(len(paid))
        fits = [fit for fit, weight in zip(paid, weights, strict=True) if weight]
        if len(fits) == 1:
            return fits[0]
        shares = weights[weights > 0] / weights.sum()
        grid = common_grid(fits, np.tile(shares, (self._grid.shape[0], 1)))
        return self._means_alone(grid, cells_on(grid, fits) @ shares)

    def _on_one_basis(self, basis: list[Any], weights: Array) -> dict[Any, Results]:
        """Turn each fit that isn't named in `basis` into its unpaid."""
        if len(basis) == len(self.fits):
            return dict(self.fits)
        columns = [list(self.fits).index(name) for name in basis]
        timing = self._timing([self.fits[name] for name in basis], weights[:, columns].sum(axis=0))
        return {
            name: fit if name in basis else fit.unpaid(timing) for name, fit in self.fits.items()
        }

    def _blended(self, notes: list[str]) -> _Blend:
        """Put the fits on one grid and select its means, or refuse an origin that can't be."""
        basis = on_the_basis(self.fits, notes)
        weights, override = self._choices(notes)
        fits = self._on_one_basis(basis, weights)
        # The lead comes first for its triangle, and has its weight among the others.
        grid = common_grid([self._lead, *fits.values()], np.pad(weights, ((0, 0), (1, 0))))
        is_overridden = np.isfinite(override)
        for (name, fit), weight in zip(fits.items(), weights.T, strict=True):
            lacking = fit._grid.absent & ~grid.absent & (weight > 0) & ~is_overridden
            if lacking.any():
                raise ModelError(
                    f"{name!r} has no ultimate for origin {listed(grid.origins[lacking])}. "
                    "Give it no weight there."
                )
        cells = cells_on(grid, list(fits.values()))
        unknown = is_overridden & np.isnan(grid.latest)
        if unknown.any():
            raise DataError(
                f"Origin {listed(grid.origins[unknown])} has no latest amount, so it can't take "
                "an override."
            )
        mean = _selected_means(grid, cells, weights, override)
        return _Blend(fits, grid, mean, weights, override)

    def _quick_fit(self) -> Results:
        blend = self._blended([])
        return self._means_alone(blend.grid, blend.mean)

    # The results.

    def _case_reserves(self, fits: Mapping[Any, Results], notes: list[str]) -> Array | None:
        """Take the case reserves from a fit of the unpaid, or from a model's incurred triangle."""
        of_unpaid = [fit._basis.case for fit in fits.values() if fit._basis.case is not None]
        cases = list(of_unpaid)
        if self._grid.kind != "incurred":
            for fit in self.fits.values():
                incurred = [each for each in fit.model._triangles() if each.kind == "incurred"]
                share = fit._basis.share
                cases += [share * each._grid.latest - self._grid.latest for each in incurred]
        rounding = 1e-9 * np.nanmax(np.abs(self._grid.latest))
        if any(not np.allclose(case, cases[0], atol=rounding, equal_nan=True) for case in cases):
            notes.append(remarks.DIFFERENT_CASES)
        return max(of_unpaid or cases, key=np.nansum, default=None)

    def _basis(self, blend: _Blend, is_timed: bool, notes: list[str]) -> Basis:
        premium = Premium.among(self.fits)
        notes += premium.notes
        return Basis(
            self._triangle,
            blend.grid,
            volumes=premium.volumes,
            case=self._case_reserves(blend.fits, notes),
            is_earned=self._lead._basis.is_earned,
            is_timed=is_timed,
            share=self._lead._basis.share,
            exposure_remark=exposure_remark(self, blend.grid),
        )

    def _without_idle_tail(self, blend: _Blend, ranged: Results) -> _Blend:
        """Drop the common tail column where neither the means nor the range reach it."""
        if blend.grid is ranged._grid:
            return blend
        in_tail = blend.grid.future_cells[1] == blend.grid.shape[1] - 1
        has_range = onto(blend.grid, ranged).gather[np.flatnonzero(in_tail)].nnz
        if blend.mean[in_tail].any() or has_range:
            return blend
        grid = replace(self._grid, exposure=blend.grid.exposure)
        return blend._replace(grid=grid, mean=blend.mean[~in_tail])

    def _choice(self, blend: _Blend, spread: Hashable) -> Choice:
        index = blend.grid.origins.rename("origin")
        ultimates = np.column_stack([fit._forecast.ultimates for fit in blend.fits.values()])
        return Choice(
            ultimates=pd.DataFrame(ultimates, index, list(blend.fits)),
            weights=pd.DataFrame(blend.weights, index, list(blend.fits)),
            override=blend.override,
            reasons=choices.reasons_of(self.reasons, choices.split_overrides(self.override)[1]),
            spread=spread,
        )

    def _fit(self) -> Results:
        notes: list[str] = []
        with quietly():
            blend = self._blended(notes)
            spread = self._spread_name
            ranged = blend.fits[spread]._with_errors(self.seed)
        blend = self._without_idle_tail(blend, ranged)
        noise = self._timing_noise(blend, ranged)
        cells = onto(blend.grid, ranged)
        forecast = Shifted(ranged._forecast, cells, blend.grid, blend.mean, noise)
        choice = self._choice(blend, spread)
        basis = self._basis(blend, ranged._basis.is_timed, notes)
        notes.append(remarks.on_range(spread, is_chosen=self.spread is not None))
        if noise is not None:
            notes.append(remarks.TIMING)
        notes += remarks.doubts(choice, forecast, ranged)
        used = {**blend.fits, spread: ranged}
        for name, weight in zip(used, blend.weights.T, strict=True):
            if name == spread or weight.any():
                notes += remarks.recalled(name, used[name], self.fits[name], self._triangle)
        record = SelectionRecord(self, forecast, choice, ranged, notes)
        results = SelectionResults(forecast, basis, record)
        if isinstance(ranged, SimulatedResults):
            return record.moved(results, ranged)
        return results


def select(
    fits: Mapping[Any, Results],
    weights: Weights = None,
    override: Overrides = None,
    spread: Hashable = None,
    *,
    reasons: str | Mapping[Any, str] | None = None,
    seed: int = 0,
) -> Results:
    """Blend the ultimates of several fits, of paid and of incurred amounts alike.

    Parameters
    ----------
    fits : mapping
        Results by name, on the same origins and at the same valuation.
    weights : dict or DataFrame, optional
        By name, each a number or a Series by origin, or a table with a row for each origin and a
        column for each name. They are scaled to sum to 1. Equal by default.
    override : dict or Series, optional
        Ultimates by origin, in place of the blend. A value may be a pair with its reason.
    spread : name, optional
        The fit whose errors are laid round the selection. By default the one with the most weight
        among those that have errors, or `RandomEffects` if it has any weight.
    reasons : str or dict, optional
        Text by choice, as in ``{"weights": "...", 2023: "..."}``. It is shown and saved.
    seed : int, default 0
        For the 2,000 replicates that give a range where the `spread` fit has no formula.

    Returns
    -------
    Results
        Its reserve is the unpaid wherever a paid fit is among `fits`. Its `by_origin` has each
        fit's ultimate too, and there are ``fits``, ``weights`` and ``reasons``.

    Examples
    --------
    >>> tri = gr.datasets.load("riegel")
    >>> fits = {"mack": gr.ChainLadder(tri).fit(), "cape cod": gr.CapeCod(tri).fit()}
    >>> chosen = gr.select(fits, {"mack": 0.25, "cape cod": 0.75})
    >>> round(chosen.reserve - 0.25 * fits["mack"].reserve - 0.75 * fits["cape cod"].reserve, 9)
    0.0
    """
    return Selection(
        fits, weights=weights, override=override, spread=spread, reasons=reasons, seed=seed
    ).fit()
