"""The forecast and the record of the paid-incurred chain."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.forecast.runs import Simulator
from glmreserve.methods.paid_incurred.base import KINDS
from glmreserve.methods.paid_incurred.chain_simulator import MeetingPaths
from glmreserve.methods.paid_incurred.joint import LEAST, Joint, increments_of
from glmreserve.model.base import Model
from glmreserve.model.contract import Forecast
from glmreserve.model.solution import Solution
from glmreserve.regression.diagnosis.residuals import Residuals, of_ratios
from glmreserve.regression.process import lognormal_variances
from glmreserve.regression.ratios import RatioFit


def _linear_effect(slopes: Array, cols: Array, shifts: Array) -> Array:
    """Tell how far shifts of some columns' means move the reserve, given its slope in each."""
    return slopes[cols] * shifts


class PaidIncurredSolution(Solution):
    """The future payments, from the joint regression. `fits` has each triangle's own columns."""

    title = "Paid-incurred chain"

    def __init__(
        self, model: Model[Any], fits: list[RatioFit], joint: Joint, notes: list[str]
    ) -> None:
        grid = model._grid
        self._fits = fits
        self._joint = joint
        parameter_variance = ((joint.loadings @ joint.root) ** 2).sum(axis=1)
        self._cumulatives = np.exp(joint.centre + (joint.process_variance + parameter_variance) / 2)
        increments = increments_of(grid, self._cumulatives[:, None])[:, 0]
        names = [f"{kind} {step}" for kind in KINDS for step in fits[0].names]
        params = dict(zip(names, joint.coef, strict=True))
        forecast = Forecast(grid.filled(increments, np.nan), params=params, notes=notes)
        super().__init__(model, grid, forecast)

    def _on_cumulatives(self, weights: Array) -> Array:
        """Write weighted sums of increments as sums of cumulatives, and give each term's mean."""
        is_last = self.grid.future_cells[1] == self.grid.shape[1] - 1
        next_weights = np.roll(weights, -1, axis=1) * ~is_last
        return (weights - next_weights) * self._cumulatives

    def variances(self, weights: Array) -> tuple[Array, Array]:
        """Give the lognormal variances, origin by origin, as all cells' matrix is too large."""
        joint = self._joint
        amounts = self._on_cumulatives(weights)
        rows = self.grid.future_cells[0]
        loadings = joint.loadings @ joint.root
        process = np.zeros(len(weights))
        for row in np.unique(rows):
            cells = np.flatnonzero(rows == row)
            variance = joint.paid_variance[cells]
            of_free_paths = np.minimum.outer(variance, variance)
            of_logs = of_free_paths - np.outer(variance, joint.credibility[cells])
            covariance = np.exp(loadings[cells] @ loadings[cells].T) * np.expm1(of_logs)
            process += (amounts[:, cells] @ covariance * amounts[:, cells]).sum(axis=1)
        return process, lognormal_variances(amounts, loadings)

    @property
    def caveat(self) -> str:
        """What the formula assumes, and so leaves out of the error."""
        return "variances are taken as known, and link ratios as independent"

    def simulator(self) -> Simulator:
        """Give lognormal paths that also estimate the variances again, which moments can't do."""
        return MeetingPaths(self.grid, self._joint, list(self.params.index))

    @cached_property
    def regression(self) -> Any:
        """Weighted least squares of the log link ratios and of each origin's gap, at scale 1.

        It is too slow to make for every `Forecast`.
        """
        from glmreserve.regression import reporting

        joint = self._joint
        used = np.hstack([fit.regular for fit in self._fits])
        cols = np.nonzero(used)[1]
        log_ratios = np.hstack([fit.y for fit in self._fits])[used]
        counted = joint.gap_counts
        rows = np.vstack([np.eye(used.shape[1])[cols], joint.gap_rows[counted]])
        y = np.append(log_ratios, joint.gaps[counted])
        variances = np.append(joint.variance.ravel()[cols], joint.gap_variance[counted])
        design = pd.DataFrame(rows, columns=self.params.index)
        return reporting.of_known_variances(design, y, 1 / variances)

    def residuals(self) -> dict[str, Residuals]:
        """Give the residuals of each triangle's log link ratios, in place of the increments'.

        Each is from its column's own mean, and its influence holds the other rows as they are.
        """
        joint = self._joint
        gradient = self._on_cumulatives(self.grid.everything)[0] @ joint.loadings
        covariances = gradient @ joint.root @ joint.root.T  # of the reserve with each coefficient
        slopes = covariances.reshape(2, -1) * joint.counts / joint.variance
        return {
            kind: of_ratios(fit, partial(_linear_effect, by_step), "log link ratio")
            for kind, fit, by_step in zip(KINDS, self._fits, slopes, strict=True)
        }

    def facts(self) -> dict[str, str]:
        """Say in the summary that the formula takes the variances as known."""
        return {"Variances": "known to the formula, whose intervals are therefore narrow"}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give each step's mean and sigma, and the weight of each origin's incurred amount."""
        joint = self._joint
        means = joint.coef.reshape(2, -1)
        columns: dict[str, Array] = {}
        for kind, mean, variance in zip(KINDS, means, joint.variance, strict=True):
            columns[f"{kind}_mean"] = mean
            columns[f"{kind}_sigma"] = np.sqrt(variance * (variance > LEAST))
        credibility = self.grid.filled(joint.credibility, np.nan)[:, -1]
        return {
            "steps": pd.DataFrame(columns, pd.Index(self._fits[0].names, name="step")),
            "credibility": self.grid.by_origin(credibility, "weight_on_incurred").to_frame(),
        }
