"""The selection as a model, so that it can be tested, rolled forward and saved like any other."""

import copy
from collections.abc import Callable, Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from glmreserve._text import listed, number
from glmreserve._types import Array, LabelValues
from glmreserve.errors import DataError, ModelError
from glmreserve.forecast.cell_maps import within_origins
from glmreserve.model.base import Model
from glmreserve.notes import about, is_warning
from glmreserve.results.base import Results, SimulatedResults, named_fits
from glmreserve.results.earning import without_earning
from glmreserve.review.selection import choices
from glmreserve.review.selection.basis import common_grid, on_the_basis, onto
from glmreserve.review.selection.results import Choice, SelectionResults
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.labels import by_label
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_count
from glmreserve.warn import assumption_warning, data_warning, quietly

#: By name and then perhaps by origin, or the other way round.
Weights: TypeAlias = Mapping[Any, LabelValues] | pd.Series | pd.DataFrame | None
Overrides: TypeAlias = Mapping[Any, float | tuple[float, str]] | pd.Series | None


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
        vars(self)["_lead"] = on_the_basis(self.fits, [])[0]
        super().__post_init__()

    def _check(self) -> None:
        check_count("seed", self.seed)
        if self.spread is not None and self.spread not in list(self.fits):
            raise ModelError(
                f"spread must be the name of a fit: {listed(map(repr, self.fits), 20, last='or')}."
            )

    @property
    def _triangle(self) -> Triangle:
        return self.fits[vars(self)["_lead"]].triangle

    @property
    def _uses_exposure(self) -> bool:
        return False

    def _whole_exposure(self, grid: Grid) -> Array:
        models = [fit.model for fit in self.fits.values()]
        return max(models, key=lambda model: model._uses_exposure)._whole_exposure(grid)

    def _with_fits(self, change: Callable[[Results], Results]) -> Self:
        model = copy.copy(self)
        vars(model)["fits"] = {name: change(fit) for name, fit in self.fits.items()}
        return model

    def _earlier(self, months: int) -> Self:
        def earlier(fit: Results) -> Results:
            whole = fit._unviewed.model._earlier(months)._fit_with(self.seed)
            cut = fit.triangle._until(fit._grid.now - months)
            return whole if whole.triangle == cut else whole.unpaid(cut)

        return self._with_fits(earlier)

    def _later(self, newer: Callable[[Triangle], Triangle]) -> Self:
        def later(fit: Results) -> Results:
            whole = fit.model._later(newer)._quick_fit()
            return (
                whole
                if fit._unviewed.triangle == fit.triangle
                else whole.unpaid(newer(fit.triangle))
            )

        model, (weights, override) = self._with_fits(later), self._shares([])
        # An override, or a prior that ignores the claims, moves as the range's fit does.
        deaf = [not np.any(fit._unviewed._reaction().counted) for fit in self.fits.values()]
        held = np.where(np.isfinite(override), 1.0, weights @ deaf)
        if held.any():
            name = self._spread_name
            moves = model.fits[name]._ultimates - self.fits[name]._unviewed._ultimates
            ultimates = np.nan_to_num([fit._ultimates for fit in model.fits.values()]).T
            chosen = np.where(np.isfinite(override), override, (ultimates * weights).sum(axis=1))
            chosen = np.where(held > 0, chosen + held * moves, np.nan)
            vars(model)["override"] = dict(zip(self._grid.origins, chosen, strict=True))
        return model

    @property
    def _spread_name(self) -> Any:
        if self.spread is not None:
            return self.spread
        return self._likeliest(self.fits, self._shares([])[0])

    def _triangles(self) -> list[Triangle]:
        own = (x for fit in self.fits.values() for x in fit.model._triangles())
        return list(dict.fromkeys([self._triangle, *own]))

    def _source_for(self, triangle: Triangle, fit: Results) -> Results | None:
        weights = self._shares([])[0]
        wholes = {k: x._unviewed for k, x in self.fits.items() if x._unviewed.triangle == triangle}
        if not wholes:
            return None
        return wholes[self.spread if self.spread in wholes else self._likeliest(wholes, weights)]

    def _shares(self, notes: list[str]) -> tuple[Array, Array]:
        """The weights, origin by fit, and the overrides."""
        origins, grid = self._labelled.origins, self._grid
        values = choices.split_overrides(self.override)[0]
        override = by_label(values, origins, "override", "origin", partial=True)[: grid.shape[0]]
        if np.isinf(override).any():
            raise ModelError("An override is infinite. Give the origin's ultimate.")
        weights = choices.weights_by_origin(self.weights, list(self.fits), origins)[: grid.shape[0]]
        needed = np.isnan(override) & ~grid.absent
        return choices.normalised(weights, needed, grid.origins, notes), override

    def _likeliest(self, among: Mapping[Any, Results], weights: Array) -> Any:
        """The fit whose range suits best: one that learns from the claims, with the most weight."""

        def merit(name: Hashable) -> tuple[Any, ...]:
            fit = among[name]
            size = weights[:, list(self.fits).index(name)] @ np.abs(
                fit._grid.filled(fit._mean).sum(axis=1)
            )
            learns = bool(np.any(fit._unviewed._reaction().counted))
            return learns, np.isfinite(fit.se), size > 0, fit.model._is_calibrated, size

        return max(among, key=merit)

    def _timing(self, basis: list[Any], weights: Array) -> Results:
        """What times the unpaid of an incurred fit: the paid fits, as they are weighted."""
        weights = weights if weights.any() else weights + 1
        fits = [self.fits[k] for k, weight in zip(basis, weights, strict=True) if weight]
        if len(fits) == 1:
            return fits[0]
        shares = weights[weights > 0] / weights.sum()
        grid = common_grid(fits, np.tile(shares, (self._grid.shape[0], 1)))
        cells = np.column_stack([onto(grid, fit)(fit._mean) for fit in fits])
        return Results(self, grid, grid.filled(cells @ shares, np.nan))

    def _blended(self, notes: list[str]) -> tuple[dict[Any, Results], Grid, Array, Array, Array]:
        """The fits on one basis, its grid, the selected cells, the weights and the overrides."""
        basis, (weights, override) = on_the_basis(self.fits, notes), self._shares(notes)
        names = list(self.fits)
        fits = dict(self.fits)
        if others := [k for k in names if k not in basis]:
            timing = self._timing(basis, weights[:, [names.index(k) for k in basis]].sum(axis=0))
            fits |= {k: fits[k].unpaid(timing) for k in others}
        grid = common_grid([self.fits[basis[0]], *fits.values()], np.pad(weights, ((0, 0), (1, 0))))
        rows, used = grid.future_cells[0], weights * np.isnan(override)[:, None]
        for k, (name, fit) in enumerate(fits.items()):
            if (lacking := fit._grid.absent & ~grid.absent & (used[:, k] > 0)).any():
                raise ModelError(
                    f"{name!r} has no ultimate for origin {listed(grid.origins[lacking])}. "
                    "Give it no weight there."
                )
        cells = np.column_stack([onto(grid, fit)(fit._mean) for fit in fits.values()])
        mean, chosen = (cells * weights[rows]).sum(axis=1), np.isfinite(override)
        if (unknown := chosen & np.isnan(grid.latest)).any():
            raise DataError(
                f"Origin {listed(grid.origins[unknown])} has no latest amount, so it can't take "
                "an override."
            )
        sizes = np.where(
            np.bincount(rows, np.abs(mean))[rows] > 0, np.abs(mean), np.abs(cells).sum(axis=1)
        )
        mean = np.where(
            chosen[rows], (override - grid.latest)[rows] * within_origins(grid, sizes), mean
        )
        return fits, grid, mean, weights, override

    def _quick_fit(self) -> Results:
        _, grid, mean, _, _ = self._blended([])
        return Results(self, grid, grid.filled(mean, np.nan))

    def _case_reserves(self, fits: Mapping[Any, Results], notes: list[str]) -> Array | None:
        found = [fit._case for fit in fits.values() if fit._case is not None]
        incurred = [x for x in self._triangles() if x.kind == "incurred" != self._grid.kind]
        found += [x._grid.latest - self._grid.latest for x in incurred]
        if any(not np.allclose(x, found[0], equal_nan=True) for x in found):
            notes.append(
                data_warning(
                    "The fits have different incurred amounts. The case reserves are the first's."
                )
            )
        return found[0] if found else None

    def _doubts(self, choice: Choice, reserves: Array, source: Results) -> list[str]:
        origins, texts = self._grid.origins, []
        low, high = (choice.ultimates.agg(x, axis=1).to_numpy() for x in ("min", "max"))
        if (far := (choice.override < low / 2) | (choice.override > 2 * high)).any():
            texts.append(
                f"The override of origin {listed(origins[far])} is under half or over twice every "
                "fit's ultimate. Check that it is an ultimate, and not a reserve."
            )
        passed = (reserves < -1e-9 * np.abs(self._grid.latest)) & np.isfinite(choice.override)
        if self._grid.kind != "incurred" and passed.any():
            texts.append(f"The override of origin {listed(origins[passed])} is below what is paid.")
        if abs(gap := reserves.sum() - source.reserve) > 2 * source.se:
            texts.append(
                f"The selection lies {number(gap)} from {choice.spread!r}, over twice its standard "
                "error, so that fit's range understates the doubt. Give spread= a wider one."
            )
        if np.isnan(source.se):
            cure = ", or refit() it before you select" * source.model._is_stored
            texts.append(
                f"{choice.spread!r} has no errors, so the selection has no range. Give spread= "
                f"another fit{cure}."
            )
        return [assumption_warning(text) for text in texts]

    def _fit(self) -> Results:
        notes: list[str] = []
        with quietly():
            fits, grid, mean, weights, override = self._blended(notes)
            name = self._spread_name
            source = fits[name]._with_errors(self.seed)
        rows, cols = grid.future_cells
        reserves, lump = np.bincount(rows, mean, grid.shape[0]), cols == grid.shape[1] - 1
        if not mean[lump].any() and not onto(grid, source).gather[np.flatnonzero(lump)].nnz:
            grid, mean = replace(self._grid, exposure=grid.exposure), mean[~lump]
        index = grid.origins.rename("origin")
        volumes = [
            x._volumes for x in sorted(fits.values(), key=lambda x: not x.model._uses_exposure)
        ]
        choice = Choice(
            pd.DataFrame(np.column_stack([x._ultimates for x in fits.values()]), index, list(fits)),
            pd.DataFrame(weights, index, list(fits)),
            override,
            choices.reasons_of(self.reasons, choices.split_overrides(self.override)[1]),
            name,
            self._case_reserves(fits, notes),
            next((x for x in volumes if np.isfinite(x).any()), volumes[0]),
        )
        how = "" if self.spread is not None else " To take another fit's, give spread=."
        notes.append(
            f"The range is that of {name!r}, shifted to the selected mean in each cell.{how}"
        )
        notes += self._doubts(choice, reserves, source)
        # What the fits have warned of is kept, and isn't issued a second time.
        for k, (key, fit) in enumerate({**fits, name: source}.items()):
            own = [
                x
                for x in without_earning(fit._notes)
                if is_warning(x) and x not in self._triangle._notes
            ]
            said = self.fits[key]._notes
            if key == name or weights[:, k].any():
                notes += [about(key, x, issued=x in said) for x in own]
        results = SelectionResults(self, grid, mean, choice, source, onto(grid, source), notes)
        return results._moved(source) if isinstance(source, SimulatedResults) else results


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
