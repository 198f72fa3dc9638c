"""The forecast and the record of the generalized loss ratio method."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._lazy import linear_model, sparse
from glmreserve._text import label, listed
from glmreserve._types import Array
from glmreserve.forecast.runs import Run, Simulator
from glmreserve.methods.loss_ratio.moments import Moments
from glmreserve.methods.loss_ratio.recursion import Recursion
from glmreserve.methods.loss_ratio.residuals import of_loss_ratios
from glmreserve.methods.loss_ratio.simulation import FixedWeightsSimulator, RerunSimulator, Truth
from glmreserve.model.base import Model
from glmreserve.model.contract import Forecast
from glmreserve.model.solution import Solution
from glmreserve.regression.diagnosis.residuals import Residuals
from glmreserve.validation import check_choice

# The quick simulation draws about so many cells, which bounds its time, in so many triangles.
_QUICK_CELLS = 4_000_000
_FEWEST_TRIANGLES = 10_000
_MOST_TRIANGLES = 50_000
_SEED = 0  # fixed, so that a fit's errors are the same every time


def _mean_regression(y: Array, covariance: Array, name: str) -> Any:
    """Fit the generalized least squares mean of `y`, whose covariance is known."""
    from glmreserve.regression import reporting

    scale = 1.0
    if not (np.diag(covariance) > 0).all():  # an exact column, whose mean has no error
        covariance = np.eye(len(y))
        scale = 0.0
    model = linear_model.GLS(y, pd.DataFrame({name: np.ones(len(y))}), covariance)
    return reporting.without_formula(model.fit(cov_type="fixed scale", cov_kwds={"scale": scale}))


class GeneralizedLossRatioSolution(Solution):
    """The revised volumes times the loss ratios, at the `limit` of the recursion's `path`."""

    title = "Generalized loss ratio method"

    def __init__(
        self,
        model: Model[Any],
        recursion: Recursion,
        limit: Moments,
        path: list[Moments],
        notes: list[str],
        *,
        estimates_epsilon: bool,
        max_steps: int,
    ) -> None:
        self.recursion = recursion
        self.path = path
        self.estimates_epsilon = estimates_epsilon
        self.max_steps = max_steps
        self.truth = Truth(
            volumes=limit.volumes[0],
            ratios=limit.ratios[0],
            variances=limit.variances[0],
            epsilon=float(limit.epsilon[0]),
            lognormal=limit.lognormal,
        )
        self._limit = limit
        mean = np.outer(limit.volumes, limit.ratios)
        super().__init__(model, model._grid, Forecast(mean, notes=notes))

    def _fixed_weights(self) -> Simulator:
        """Give the simulator that holds the weights as they are in the limit."""
        return FixedWeightsSimulator(self.grid, self.truth, self.mean, self._limit)

    @cached_property
    def quick_run(self) -> Run:
        """The simulation with fixed weights, from which the parameter errors come."""
        count = int(np.clip(_QUICK_CELLS // self.fitted.size, _FEWEST_TRIANGLES, _MOST_TRIANGLES))
        return Run(self._fixed_weights(), self.mean, count, _SEED, None, progress=False)

    @cached_property
    def _usual_variances(self) -> dict[bytes, float]:
        """The parameter variances of the tables' sums, by their weights.

        A run that is too large to keep its cells draws them again for each question, so these are
        all asked at once.
        """
        if self.quick_run.keeps_cells:
            return {}
        grid = self.grid
        by_origin = grid.future_cells[0] == np.arange(grid.shape[0])[:, None]
        by_period = grid.due == np.unique(grid.due)[:, None]
        sums = np.vstack([grid.everything, by_origin, by_period])
        variances = self.quick_run.sums(sparse.csr_array(sums)).parameter_variance
        return dict(zip((row.tobytes() for row in sums), variances.tolist(), strict=True))

    def variances(self, weights: Array) -> tuple[Array, Array]:
        """Simulate the parameter variance when it is first needed, as it has no formula."""
        cell_variances = np.outer(self.truth.volumes, self.truth.variances)[self.grid.future]
        process = weights**2 @ cell_variances
        parameter = [self._usual_variances.get(row.tobytes()) for row in weights]
        if None in parameter:
            return process, np.array(self.quick_run.sums(weights).parameter_variance)
        return process, np.array(parameter)

    def simulator(self, method: str = "rerun") -> Simulator:
        """Give a simulation that estimates everything again, which two moments can't describe."""
        check_choice("method", method, ("rerun", "fixed"))
        if method == "rerun" and self.truth.epsilon:
            return RerunSimulator(self.grid, self.truth, self.mean, self.recursion, self.max_steps)
        return self._fixed_weights()

    @property
    def params(self) -> pd.Series:
        """The loss ratio of each development period, in a Series that is made when asked for."""
        return self.grid.by_dev(self.truth.ratios, "ratio")

    def _volume_regression(self, origin: int) -> Any:
        """Average the estimators of the inverse of one origin's volume."""
        limit = self._limit
        cells = self.recursion.increments[0]
        cols, others, covariance = limit.estimator_covariance(origin)
        relative = cells[cols, others] / (cells[cols, origin] * (1 + limit.x[0, cols, origin]))
        is_given = cols < 0
        y = np.where(is_given, 1.0, relative) / self.recursion.given[0, others]
        return _mean_regression(y, covariance / limit.volumes[0, origin] ** 2, "inverse volume")

    def _ratio_regression(self, column: int) -> Any:
        """Average one column's increments over the revised volumes."""
        limit = self._limit
        rows = limit.observed[column]
        y = (self.recursion.increments[0, column] / limit.volumes[0])[rows]
        return _mean_regression(y, limit.errors[0, column][np.ix_(rows, rows)], "ratio")

    @cached_property
    def _regressions(self) -> dict[str, Any]:
        """The regression of each volume that is revised, and then that of each ratio."""
        regressions = {}
        with np.errstate(all="ignore"):
            if self.truth.epsilon:
                for i, origin in enumerate(self.grid.origins[:-1]):
                    regressions[f"volume {label(origin)}"] = self._volume_regression(i)
            for j, dev in enumerate(self.grid.devs):
                regressions[f"ratio {dev}"] = self._ratio_regression(j)
        return regressions

    @property
    def regression(self) -> dict[str, Any]:
        """The statsmodels GLS of each inverse volume, and of each ratio before its bias.

        They are too slow to make for every `Forecast`.
        """
        return dict(self._regressions)

    def residuals(self) -> dict[str, Residuals]:
        """Give the residuals at the revised volumes, with the recursion's weights as leverages."""
        truth = self.truth
        weights = self._limit.ratio_weights[0].T
        residuals = of_loss_ratios(
            self.grid, self.grid.observed, truth.volumes, truth.ratios, truth.variances, weights
        )
        return {"": residuals}

    def shares(self) -> Array:
        """Give the loss ratios, which the cells' sums would only approach."""
        return self.truth.ratios

    def facts(self) -> dict[str, str]:
        """Say in the summary what epsilon is, what informs it and where the errors come from."""
        how = "estimated" if self.estimates_epsilon else "fixed"
        return {
            "Epsilon": f"{self.truth.epsilon:.4%} ({how}), after {len(self.path) - 1} steps",
            "Lognormal periods": listed(self.grid.devs[self.truth.lognormal], 12),
            "Errors from": f"a quick simulation of {self.quick_run.n:,} triangles, weights fixed",
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give the volumes and the loss ratios, and the weight of each cell in them."""
        grid = self.grid
        limit = self._limit
        weight_of_given, cell_weights = limit.weights
        volumes = grid.by_origin(self.recursion.given[0], "given").to_frame()
        volume_weights = cell_weights[0].sum(axis=2).T
        return {
            "volumes": volumes.assign(revised=limit.volumes[0], weight_of_given=weight_of_given[0]),
            "ratios": self.params.to_frame().assign(variance=limit.variances[0]),
            "volume_weights": grid.wide(np.where(grid.future, np.nan, volume_weights)),
            "ratio_weights": grid.wide(np.where(grid.future, np.nan, limit.ratio_weights[0].T)),
        }
