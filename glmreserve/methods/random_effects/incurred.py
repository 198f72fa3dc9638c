"""The model of incurred amounts as a forecast and a record."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glmreserve.methods.random_effects.incurred_fit import NOISE, IncurredFit
from glmreserve.methods.random_effects.simulators import IncurredSimulator
from glmreserve.model.base import Model
from glmreserve.model.contract import Forecast
from glmreserve.model.solution import Solution
from glmreserve.regression.diagnosis.residuals import Residuals


class IncurredSolution(Solution):
    """The posterior means of the incurred increments, and the regression at the posterior mode.

    It has the members that `PaidSolution` adds to a GLM's, so either can be a part of the whole
    model. Its `params` are the random effects, in standard deviations of a column.
    """

    fit_notes: Sequence[str] = ()

    def __init__(self, model: Model[Any], fit: IncurredFit) -> None:
        grid = fit.data.grid
        self._fit = fit
        self.posterior_simulator = IncurredSimulator(fit)
        self.posterior_means = self.posterior_simulator.mean.reshape(grid.shape)
        params = pd.Series(fit.mixed.coef, fit.mixed.structure.names)
        super().__init__(model, grid, Forecast(self.posterior_means, params=params))

    @property
    def random_terms(self) -> pd.DataFrame:
        """The table of the random terms' standard deviations."""
        return self._fit.mixed.table

    @property
    def edf(self) -> float:
        """The effective number of parameters."""
        return self._fit.mixed.edf

    @cached_property
    def regression(self) -> Any:
        """Least squares of the increments over their origins' sizes, made when it is asked for."""
        from glmreserve.regression import reporting

        fit = self._fit
        structure = fit.mixed.structure
        state = fit.mixed.state
        rows = np.flatnonzero(fit.used)
        exog = pd.DataFrame(structure.design[rows], index=rows, columns=structure.names)
        spreads = structure.layout.spreads(state.theta, structure.term)
        return reporting.of_known_variances(exog, fit.response, state.precision, spreads)

    def residuals(self) -> dict[str, Residuals]:
        """Give those of the penalised regression, whose priors a `Forecast` can't express."""
        fit = self._fit
        structure = fit.mixed.structure
        state = fit.mixed.state
        sizes = fit.sizes[fit.used]
        design = state.rows @ state.root
        future_sizes = fit.sizes * self.grid.future.ravel()
        reserve_gradient = future_sizes @ structure.design[:, structure.seen]
        # What a standard deviation more in each cell adds to the reserve.
        sensitivity = design @ (reserve_gradient * state.spreads @ state.root)
        variance = np.exp(fit.mixed.log_scale) * fit.relative_variance + NOISE**2
        rows, cols = np.nonzero(fit.used.reshape(self.grid.shape))
        residuals: Residuals = Residuals(
            rows,
            cols,
            actual=fit.response * sizes,
            fitted=state.data.layout.design @ state.coef * sizes,
            unit_variance=variance[fit.used] * sizes**2,
            scale=1.0,
            leverage=state.leverage,
            design=design,
            influence=lambda: -sensitivity * state.residuals / residuals.free,
            pull=np.ones(len(sizes)),
            prior=(-state.standardised, state.root),
        )
        return {"": residuals}
