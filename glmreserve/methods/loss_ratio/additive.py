"""The additive, or incremental loss ratio, method."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from glmreserve._text import listed, number
from glmreserve._types import Array, CellValues, LabelValues
from glmreserve.errors import ModelError
from glmreserve.forecast.base import Distribution
from glmreserve.forecast.prediction import column_freedom
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.methods.loss_ratio.generalized import GeneralizedLossRatio, check_epsilon
from glmreserve.methods.loss_ratio.moments import least_variance_weights, volume_covariance
from glmreserve.methods.loss_ratio.residuals import of_loss_ratios
from glmreserve.methods.loss_ratio.simulation import ExtendedSimulator, Truth
from glmreserve.model.base import left_out_cells
from glmreserve.model.contract import Forecast
from glmreserve.model.exposure import ExposureModel
from glmreserve.model.solution import Solution
from glmreserve.regression.diagnosis.residuals import Residuals
from glmreserve.regression.ratios import RatioFit, extrapolated, fit_ratios
from glmreserve.results.results import Results
from glmreserve.triangle.labels import by_label
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import data_warning


class _Simulator(ExtendedSimulator):
    def __init__(self, fit: "AdditiveSolution") -> None:
        model = "extended model" if fit.epsilon else "exact volumes"
        super().__init__(fit.grid, fit._truth, fit.mean, f"{model}, ratios refitted")
        self._weights, self._live, self._doubt = fit._weights, fit._live[:, None], fit._doubt

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        draws, (rows, cols), shift = super().draw(rng, count), self._grid.future_cells, np.zeros(1)
        if self._doubt.any():
            errors = np.sqrt(self._doubt)[:, None] * rng.standard_normal((len(self._doubt), count))
            shift = errors[rows] * self._truth.ratios[cols, None]
        means, outcomes = ((x + shift) * self._live for x in (draws.means, draws.outcomes))
        return replace(draws, means=means, outcomes=outcomes)

    def _estimate(self, increments: Array, given: Array) -> tuple[Array, Array, Array | float]:
        ratios = (increments / given[:, None] * self._weights.T).sum(axis=2)
        return given, ratios, self._truth.epsilon


def _ratio_errors(truth: Truth) -> Array:
    """For each column, the covariance of the increments over the given volumes."""
    q = volume_covariance(np.array(truth.epsilon), len(truth.volumes))
    own = np.diag((1 + np.diag(q)) / truth.volumes)
    return truth.ratios[:, None, None] ** 2 * q + truth.variances[:, None, None] * own


class AdditiveSolution(Solution):
    """Results of an `Additive` model."""

    model: "Additive"
    title = "Additive method"

    def __init__(
        self,
        model: "Additive",
        fit: RatioFit,
        truth: Truth,
        sizes: Array,
        priced: Array,
        notes: list[str],
    ) -> None:
        self._fit, self._truth, self._sizes = fit, truth, sizes
        grid, known = model._grid, ~np.isnan(model._grid.incremental)
        self._live = (sizes > 0)[grid.future_cells[0]]
        # The variance of each volume that claims imply.
        self._doubt = np.nan_to_num(
            ~priced * sizes * (known @ truth.variances) / (known @ fit.ratio) ** 2
        )
        self._weights = fit.pull
        if model._scheme == "optimal":
            self._weights = least_variance_weights(_ratio_errors(truth), fit.regular.T).T
        self._ratios = (self._weights * fit.y).sum(axis=0)
        fitted = np.outer(np.where(grid.absent, np.nan, sizes), self._ratios)
        super().__init__(model, model._grid, Forecast(fitted, notes=notes))

    def _ratio_variances(self) -> Array:
        truth, weights = self._truth, self._weights
        q = volume_covariance(np.array(truth.epsilon), len(truth.volumes))
        own = ((1 + np.diag(q)) / truth.volumes) @ weights**2
        return truth.ratios**2 * (q @ weights * weights).sum(axis=0) + truth.variances * own

    @cached_property
    def regression(self) -> Any:
        """The statsmodels results for the increments over the exposure, by development."""
        from glmreserve.regression import reporting

        truth = self._truth
        return reporting.of_ratios(
            self._fit,
            truth.variances,
            response="loss ratio",
            width=self.grid.shape[1],
            ratio_variance=self._ratio_variances(),
            cell_variance=truth.variances / truth.volumes[:, None],
            covariance=_ratio_errors(truth) if self.model._scheme == "optimal" else None,
        )

    @property
    def params(self) -> pd.Series:
        """The incremental loss ratio of each development period."""
        return self.grid.by_dev(self._ratios, "ratio")

    @property
    def epsilon(self) -> float:
        """The uncertainty of the volumes, and 0 where they are taken as exact."""
        return self._truth.epsilon

    def variances(self, weights: Array) -> tuple[Array, Array]:
        truth, (rows, cols) = self._truth, self.grid.future_cells
        volume, weights = np.zeros((len(weights), *self.grid.shape)), weights * self._live
        volume[:, rows, cols] = weights * truth.volumes[rows]
        by_column = volume.sum(axis=1)
        noise = truth.variances * ((1 / truth.volumes) @ self._weights**2)
        # How each origin's volume error moves the forecast, less how it moves the outcome.
        loading = (by_column * truth.ratios) @ self._weights.T - volume @ truth.ratios
        q = volume_covariance(np.array(truth.epsilon), len(truth.volumes))
        process = weights**2 @ (truth.volumes[rows] * truth.variances[cols])
        implied = (volume @ truth.ratios / truth.volumes) ** 2 @ self._doubt
        return process, implied + by_column**2 @ noise + (loading @ q * loading).sum(axis=1)

    def past_variances(self) -> Array:
        volumes = (self._truth.volumes * (self._sizes > 0))[:, None]
        return volumes * self._truth.variances + volumes**2 * self._ratio_variances()

    def simulator(self) -> Simulator:
        if np.isnan(self.total.se):
            raise ModelError("No column has two increments, so there is no variance to simulate.")
        return _Simulator(self)

    def cell_distribution(self) -> tuple[Distribution, Array]:
        return "normal", column_freedom(self.residuals()[""], self.grid.shape[1])

    def residuals(self) -> dict[str, Residuals]:
        grid, fit = self.grid, self._fit
        volumes = self._sizes
        parts = volumes, self._ratios, self._truth.variances, self._weights
        return {"": of_loss_ratios(grid, fit.regular, *parts)}

    def shares(self) -> Array:
        return self._ratios

    def facts(self) -> dict[str, str]:
        volumes = f"uncertain, epsilon {self.epsilon:.4%}" if self.epsilon else "taken as exact"
        return {"Weights": self.model._scheme, "Volumes": volumes}

    def tables(self) -> dict[str, pd.DataFrame]:
        ratio_se = np.sqrt(self._ratio_variances())
        return {
            "ratios": self.params.to_frame().assign(
                ratio_se=ratio_se, variance=self._truth.variances
            ),
            "ratio_weights": self.grid.wide(np.where(self._fit.regular, self._weights, np.nan)),
        }


class AdditiveResults(Results):
    """Results of an `Additive` model."""

    _record: AdditiveSolution

    @property
    def epsilon(self) -> float:
        """The uncertainty of the volumes, and 0 where they are taken as exact."""
        return self._record.epsilon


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
        named = isinstance(self.weights, str) and self.weights in ("volume", "optimal")
        return str(self.weights) if named else "given"

    @property
    def _cell_weights(self) -> CellValues:
        if self._scheme != "given":
            volumes = np.nan_to_num(self._whole_exposure(self._given_grid))
            return volumes[:, None] * np.ones(self._given_grid.shape)
        if isinstance(self.weights, dict) or np.shape(self.weights) == self._given_grid.shape[:1]:
            weights = by_label(self.weights, self._given_grid.origins, "weights", "origin")
            return weights[:, None] * np.ones(self._given_grid.shape)
        return self.weights

    def _fit(self) -> AdditiveResults:
        grid = self._grid
        notes: list[str] = []
        priced = self._priced_exposure(notes)
        volumes = np.where(priced > 0, priced, 1.0)
        known = ~np.isnan(grid.incremental) & (priced > 0)[:, None]
        given = self._weights(grid, known, notes, exclude=self.exclude, weights=self._cell_weights)
        weights, ones = np.where(known, given, 0.0), np.ones(grid.shape)
        y, names = grid.incremental / volumes[:, None], grid.devs.tolist()
        fit = by_volume = fit_ratios(ones, y, (weights > 0) * volumes[:, None], 0, names)
        if self._scheme == "given":
            fit = fit_ratios(ones, y, weights, 0, names)
        beyond = np.arange(grid.shape[1]) >= grid.ages[priced > 0].max()
        if (empty := np.isnan(fit.ratio) & (~beyond | beyond.all())).any():
            raise ModelError(
                f"No increment is left in development {listed(grid.devs[empty])}, so it has no "
                "loss ratio. Exclude fewer cells, or use a GLM that smooths over dev."
            )
        if beyond.any():
            unseen = np.nansum(grid.incremental[:, beyond])
            cure = "For a tail, use RandomEffects."
            if unseen:
                cure = (
                    f"But the origins without one show {number(unseen)} there, so the reserve is "
                    "incomplete. Give them an exposure, or use CapeCod, whose pattern counts them."
                )
            notes.append(
                data_warning(
                    f"No origin with an exposure has reached development {grid.devs[beyond][0]}, "
                    f"so nothing more is expected from there on. {cure}"
                )
            )
            fit, by_volume = (replace(x, ratio=np.nan_to_num(x.ratio)) for x in (fit, by_volume))
        left_out = known & ~fit.regular
        notes += left_out_cells(grid, left_out)
        variances = np.where(beyond, 0.0, extrapolated(by_volume.variance, ~beyond))
        if np.isnan(variances).any():
            notes.append(data_warning("No error can be estimated: no column has two increments."))
        elif not variances.any():
            notes.append(
                data_warning("The loss ratios don't vary, so the standard errors are zero.")
            )
        epsilon = "estimate" if self.epsilon is None and self._scheme == "optimal" else self.epsilon
        lognormal = ~(known & (grid.incremental <= 0)).any(axis=0) & (
            by_volume.regular.sum(axis=0) > 1
        )
        developed = ~np.isnan(grid.incremental) @ fit.ratio
        implied = np.nansum(grid.incremental, axis=1) / np.where(developed > 0, developed, np.inf)
        # An origin without an exposure gets the one that its claims imply.
        sizes = np.where(priced > 0, priced, np.maximum(implied, 0.0))
        truth = Truth(np.where(sizes > 0, sizes, 1.0), by_volume.ratio, variances, 0.0, lognormal)
        if epsilon and left_out.any():
            raise ModelError("Uncertain volumes are estimated from every cell, so exclude none.")
        if epsilon:
            extended = GeneralizedLossRatio(
                self.triangle, epsilon=epsilon, full_exposure=self.full_exposure
            )._fit()
            truth = extended._record._truth
            notes += extended._notes
        return AdditiveSolution(self, fit, truth, sizes, priced > 0, notes).results(AdditiveResults)
