"""The additive, or incremental loss ratio, method."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal

import numpy as np

from glmreserve._text import listed, number
from glmreserve._types import Array, CellValues, LabelValues
from glmreserve.errors import ModelError
from glmreserve.methods.loss_ratio.additive_results import AdditiveResults
from glmreserve.methods.loss_ratio.additive_solution import AdditiveSolution
from glmreserve.methods.loss_ratio.generalized import GeneralizedLossRatio, check_epsilon
from glmreserve.methods.loss_ratio.simulation import Truth
from glmreserve.model.base import left_out_cells
from glmreserve.model.exposure import ExposureModel
from glmreserve.regression.ratios import RatioFit, extrapolated, fit_ratios
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.labels import by_label
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import data_warning


@dataclass(frozen=True, eq=False, repr=False)
class Additive(ExposureModel[AdditiveResults]):
    """Each increment is its origin's exposure times its development period's loss ratio.

    Parameters
    ----------
    triangle : Triangle
        The data, of any shape, with an exposure. An origin without one is projected by the pattern.
    weights : {"volume", "optimal"}, str or array, default "volume"
        How a column's loss ratios are averaged: by exposure, with the least variance when the
        volumes are uncertain, or by your own weights, per origin or per cell.
    epsilon : float or "estimate", optional
        The uncertainty of the volumes, as in `GeneralizedLossRatio`. The errors are then those of
        that model, at its estimates and with its limits on the data. Optimal weights estimate it
        unless it is given.
    exclude : str or array, optional
        Cells that leave the fit and still count as paid.
    full_exposure : bool, default False
        As for `BornhuetterFerguson`.
    variables : dict, optional
        Values for names in the expressions, before those of your own variables.

    Examples
    --------
    >>> fit = gr.Additive(gr.datasets.load("riegel")).fit()
    >>> round(fit.reserve, 4), round(fit.se, 4)
    (149.0136, 7.6131)
    """

    triangle: Triangle
    _: KW_ONLY
    weights: Literal["volume", "optimal"] | CellValues | LabelValues = "volume"
    epsilon: float | Literal["estimate"] | None = None
    exclude: CellValues | None = None
    full_exposure: bool = False
    variables: Mapping[str, object] | None = None

    def _check(self) -> None:
        if self.epsilon is not None:
            check_epsilon(self.epsilon)

    @property
    def _scheme(self) -> str:
        """The name of the weights: "volume", "optimal", or "given" for the user's own."""
        if isinstance(self.weights, str) and self.weights in ("volume", "optimal"):
            return self.weights
        return "given"

    @property
    def _cell_weights(self) -> CellValues:
        """The weight of each cell. Weights by origin are repeated along their rows."""
        grid = self._given_grid
        if self._scheme != "given":
            by_origin = np.nan_to_num(self._whole_exposure(grid))
        elif isinstance(self.weights, dict) or np.shape(self.weights) == grid.shape[:1]:
            by_origin = by_label(self.weights, grid.origins, "weights", "origin")
        else:
            return self.weights
        return by_origin[:, None] * np.ones(grid.shape)

    def _regress(self, exposure: Array, weights: Array) -> tuple[RatioFit, RatioFit]:
        """Average each column's loss ratios with the `weights` of the scheme, and by volume."""
        grid = self._grid
        volumes = np.where(exposure > 0, exposure, 1.0)[:, None]
        loss_ratios = grid.incremental / volumes
        ones = np.ones(grid.shape)
        names = grid.devs.tolist()
        by_volume = fit_ratios(ones, loss_ratios, (weights > 0) * volumes, 0, names)
        if self._scheme != "given":
            return by_volume, by_volume
        return fit_ratios(ones, loss_ratios, weights, 0, names), by_volume

    def _extended_truth(self, epsilon: float | Literal["estimate"], notes: list[str]) -> Truth:
        """Estimate the parameters of the model with uncertain volumes, and take over its notes."""
        model = GeneralizedLossRatio(
            self.triangle, epsilon=epsilon, full_exposure=self.full_exposure
        )
        results = model._fit()
        notes += results._notes
        return results._record.truth

    def _fit(self) -> AdditiveResults:
        grid = self._grid
        notes: list[str] = []
        exposure = self._priced_exposure(notes)
        is_priced = exposure > 0
        known = ~np.isnan(grid.incremental) & is_priced[:, None]
        given = self._weights(grid, known, notes, exclude=self.exclude, weights=self._cell_weights)
        fit, by_volume = self._regress(exposure, np.where(known, given, 0.0))

        unreached = np.arange(grid.shape[1]) >= grid.ages[is_priced].max()
        _require_ratios(grid, fit, unreached)
        if unreached.any():
            notes.append(_unreached_warning(grid, unreached))
            fit = replace(fit, ratio=np.nan_to_num(fit.ratio))
            by_volume = replace(by_volume, ratio=np.nan_to_num(by_volume.ratio))
        left_out = known & ~fit.regular
        notes += left_out_cells(grid, left_out)
        variances = np.where(unreached, 0.0, extrapolated(by_volume.variance, ~unreached))
        notes += _variance_warnings(variances)
        volumes = np.where(is_priced, exposure, _implied_volumes(grid, fit.ratio))

        epsilon = self.epsilon
        if epsilon is None and self._scheme == "optimal":
            epsilon = "estimate"
        if epsilon:
            if left_out.any():
                raise ModelError(
                    "Uncertain volumes are estimated from every cell, so exclude none."
                )
            truth = self._extended_truth(epsilon, notes)
        else:
            is_positive = ~(known & (grid.incremental <= 0)).any(axis=0)
            lognormal = is_positive & (by_volume.regular.sum(axis=0) > 1)
            nonzero_volumes = np.where(volumes > 0, volumes, 1.0)
            truth = Truth(nonzero_volumes, by_volume.ratio, variances, 0.0, lognormal)
        solution = AdditiveSolution(
            self, fit, truth, notes, volumes=volumes, is_priced=is_priced, scheme=self._scheme
        )
        return solution.results(AdditiveResults)


def _require_ratios(grid: Grid, fit: RatioFit, unreached: Array) -> None:
    """Refuse a column with no loss ratio, unless it lies past all origins with an exposure."""
    empty = np.isnan(fit.ratio) & (~unreached | unreached.all())
    if empty.any():
        raise ModelError(
            f"No increment is left in development {listed(grid.devs[empty])}, so it has no loss "
            "ratio. Exclude fewer cells, or use a GLM that smooths over dev."
        )


def _unreached_warning(grid: Grid, unreached: Array) -> str:
    """Warn that nothing is forecast in the columns that no origin with an exposure has reached."""
    ignored = np.nansum(grid.incremental[:, unreached])
    cure = "For a tail, use RandomEffects."
    if ignored:
        cure = (
            f"But the origins without one show {number(ignored)} there, so the reserve is "
            "incomplete. Give them an exposure, or use CapeCod, whose pattern counts them."
        )
    return data_warning(
        f"No origin with an exposure has reached development {grid.devs[unreached][0]}, so nothing "
        "more is expected from there on.",
        cure,
    )


def _variance_warnings(variances: Array) -> list[str]:
    """Warn where the columns' variances are unknown, or are all zero."""
    if np.isnan(variances).any():
        return [data_warning("No error can be estimated: no column has two increments.")]
    if not variances.any():
        return [data_warning("The loss ratios don't vary, so the standard errors are zero.")]
    return []


def _implied_volumes(grid: Grid, ratios: Array) -> Array:
    """Give the volume at which each origin's claims would be as expected, and never below zero."""
    expected = ~np.isnan(grid.incremental) @ ratios
    claims = np.nansum(grid.incremental, axis=1)
    return np.maximum(claims / np.where(expected > 0, expected, np.inf), 0.0)
