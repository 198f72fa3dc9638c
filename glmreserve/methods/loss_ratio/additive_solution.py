"""The forecast and the record of the additive method."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.base import Distribution
from glmreserve.forecast.prediction import column_freedom
from glmreserve.forecast.runs import Simulator
from glmreserve.methods.loss_ratio.moments import least_variance_weights, volume_covariance
from glmreserve.methods.loss_ratio.residuals import of_loss_ratios
from glmreserve.methods.loss_ratio.simulation import AdditiveSimulator, Truth
from glmreserve.model.base import Model
from glmreserve.model.contract import Forecast
from glmreserve.model.solution import Solution
from glmreserve.regression.diagnosis.residuals import Residuals
from glmreserve.regression.ratios import RatioFit


def _volume_errors(truth: Truth) -> Array:
    """Give the covariance of the true volumes over the given ones, origin by origin."""
    return volume_covariance(np.array(truth.epsilon), len(truth.volumes))


def _ratio_errors(truth: Truth) -> Array:
    """Give for each column the covariance of the increments over the given volumes."""
    q = _volume_errors(truth)
    noise = np.diag((1 + np.diag(q)) / truth.volumes)
    return truth.ratios[:, None, None] ** 2 * q + truth.variances[:, None, None] * noise


class AdditiveSolution(Solution):
    """Each origin's volume times each column's loss ratio, with the errors that `truth` implies.

    `volumes` has the exposure of an origin that `is_priced`, and else the one that its claims
    imply. `scheme` names the weights: "volume", "optimal" or "given".
    """

    title = "Additive method"

    def __init__(
        self,
        model: Model[Any],
        fit: RatioFit,
        truth: Truth,
        notes: list[str],
        *,
        volumes: Array,
        is_priced: Array,
        scheme: str,
    ) -> None:
        grid = model._grid
        self.epsilon = truth.epsilon
        self._fit = fit
        self._truth = truth
        self._volumes = volumes
        self._scheme = scheme
        self._has_volume = (volumes > 0)[grid.future_cells[0]]

        known = ~np.isnan(grid.incremental)
        implied = ~is_priced * volumes
        #: The variance of each volume that claims imply, and zero for an exposure.
        self._volume_variances = np.nan_to_num(
            implied * (known @ truth.variances) / (known @ fit.ratio) ** 2
        )

        self._weights = fit.pull  #: of each cell in the loss ratio of its column
        if scheme == "optimal":
            self._weights = least_variance_weights(_ratio_errors(truth), fit.regular.T).T
        self._ratios = (self._weights * fit.y).sum(axis=0)
        mean = np.outer(np.where(grid.absent, np.nan, volumes), self._ratios)
        super().__init__(model, grid, Forecast(mean, notes=notes))

    def _ratio_variances(self) -> Array:
        """Give the variance of each column's estimated loss ratio."""
        truth = self._truth
        weights = self._weights
        q = _volume_errors(truth)
        from_volumes = (q @ weights * weights).sum(axis=0)
        from_noise = ((1 + np.diag(q)) / truth.volumes) @ weights**2
        return truth.ratios**2 * from_volumes + truth.variances * from_noise

    def variances(self, weights: Array) -> tuple[Array, Array]:
        """Sum by column and by origin, as a gradient in every ratio and volume would be large.

        A `Forecast` would also refuse the NaN of variances that can't be estimated.
        """
        truth = self._truth
        rows, cols = self.grid.future_cells
        weights = weights * self._has_volume
        process = weights**2 @ (truth.volumes[rows] * truth.variances[cols])

        weighted_volumes = np.zeros((len(weights), *self.grid.shape))
        weighted_volumes[:, rows, cols] = weights * truth.volumes[rows]
        by_column = weighted_volumes.sum(axis=1)
        by_origin = weighted_volumes @ truth.ratios
        from_implied = (by_origin / truth.volumes) ** 2 @ self._volume_variances
        ratio_noise = truth.variances * ((1 / truth.volumes) @ self._weights**2)
        from_noise = by_column**2 @ ratio_noise
        # How each origin's volume error moves the forecast, less how it moves the outcome.
        loadings = (by_column * truth.ratios) @ self._weights.T - by_origin
        from_volumes = (loadings @ _volume_errors(truth) * loadings).sum(axis=1)
        return process, from_implied + from_noise + from_volumes

    def past_variances(self) -> Array:
        """Add each cell's noise to the error of its ratio, as no moments are passed on."""
        volumes = (self._truth.volumes * (self._volumes > 0))[:, None]
        return volumes * self._truth.variances + volumes**2 * self._ratio_variances()

    def cell_distribution(self) -> tuple[Distribution, Array]:
        """Give each column's degrees of freedom, whose residuals a fit shouldn't wait for."""
        return self.distribution, column_freedom(self.residuals()[""], self.grid.shape[1])

    def simulator(self) -> Simulator:
        """Give a simulation that estimates the ratios again, which two moments can't describe."""
        if np.isnan(self.total.se):
            raise ModelError("No column has two increments, so there is no variance to simulate.")
        return AdditiveSimulator(
            self.grid,
            self._truth,
            self.mean,
            self._weights,
            self._has_volume,
            self._volume_variances,
        )

    @property
    def params(self) -> pd.Series:
        """The loss ratio of each development period, in a Series that is made when asked for."""
        return self.grid.by_dev(self._ratios, "ratio")

    @cached_property
    def regression(self) -> Any:
        """The statsmodels results for the increments over the exposure, by development.

        They are too slow to make for every `Forecast`.
        """
        from glmreserve.regression import reporting

        truth = self._truth
        return reporting.of_ratios(
            self._fit,
            truth.variances,
            response="loss ratio",
            width=self.grid.shape[1],
            ratio_variance=self._ratio_variances(),
            cell_variance=truth.variances / truth.volumes[:, None],
            covariance=_ratio_errors(truth) if self._scheme == "optimal" else None,
        )

    def residuals(self) -> dict[str, Residuals]:
        """Give the residuals of the cells that were fitted, with their weights as leverages."""
        residuals = of_loss_ratios(
            self.grid,
            self._fit.regular,
            self._volumes,
            self._ratios,
            self._truth.variances,
            self._weights,
        )
        return {"": residuals}

    def shares(self) -> Array:
        """Give the loss ratios, which the cells' sums would only approach."""
        return self._ratios

    def facts(self) -> dict[str, str]:
        """Say in the summary how the cells are weighted, and whether the volumes are exact."""
        volumes = f"uncertain, epsilon {self.epsilon:.4%}" if self.epsilon else "taken as exact"
        return {"Weights": self._scheme, "Volumes": volumes}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give the loss ratios with their errors, and the weight of each cell in them."""
        ratios = self.params.to_frame()
        ratios["ratio_se"] = np.sqrt(self._ratio_variances())
        ratios["variance"] = self._truth.variances
        weights = np.where(self._fit.regular, self._weights, np.nan)
        return {"ratios": ratios, "ratio_weights": self.grid.wide(weights)}
