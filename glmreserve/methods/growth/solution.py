"""The forecast and the record of a growth curve, with Clark's errors."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import label, number
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.prediction import past_variances
from glmreserve.forecast.runs import Simulator
from glmreserve.methods.growth.bootstrap import GrowthBootstrap
from glmreserve.methods.growth.estimation import CurveFit, inverse_root
from glmreserve.model.base import Model
from glmreserve.model.contract import Forecast
from glmreserve.model.solution import Solution
from glmreserve.regression.diagnosis.residuals import Residuals, freedom
from glmreserve.results.responsiveness import Responsiveness


def _forecast_of(fit: CurveFit, has_loss_ratio: bool, notes: list[str]) -> Forecast:
    """Give the means, the estimates and, where the scale is known, the errors of a curve."""
    names = [f"ultimate {label(x)}" for x in fit.grid.origins[fit.members.argmax(axis=0)]]
    if has_loss_ratio:
        names[0] = "loss_ratio"
    estimates = np.append(fit.levels, np.exp(fit.shapes))
    params = dict(zip([*names, "omega", "theta"], estimates, strict=True))
    if not np.isfinite(fit.scale):
        return Forecast(fit.fitted, df=fit.df, params=params, notes=notes)
    # The estimates can be so correlated that their own covariance matrix would lose precision.
    return Forecast(
        fit.fitted,
        fit.scale * fit.fitted.ravel(),
        gradient=fit.whitened_gradient(),
        covariance=fit.scale * np.eye(len(estimates)),
        df=fit.df,
        params=params,
        notes=notes,
    )


class GrowthSolution(Solution):
    """Over-dispersed Poisson increments along a fitted curve.

    Attributes
    ----------
    has_loss_ratio : bool
        Whether the first level is a loss ratio, as in the Cape Cod form.
    until : float or None
        The age in years at which the curve is cut off.
    """

    distribution = "gamma"

    def __init__(
        self,
        model: Model[Any],
        curve_fit: CurveFit,
        notes: list[str],
        *,
        has_loss_ratio: bool,
        until: float | None,
    ) -> None:
        super().__init__(model, curve_fit.grid, _forecast_of(curve_fit, has_loss_ratio, notes))
        form = "Cape Cod" if has_loss_ratio else "LDF"
        self.title = f"Growth curve ({curve_fit.shape.curve}, {form} form)"
        self.curve_fit = curve_fit
        self.has_loss_ratio = has_loss_ratio
        self.until = until

    # The forecast.

    def variances(self, weights: Array) -> tuple[Array, Array]:
        """Keep a sum of nothing exact where the scale is unknown, which a `Forecast` can't say."""
        if self.moments is not None:
            return self.moments.variances(weights)
        unknown = np.where(weights**2 @ self.mean == 0, 0.0, np.nan)
        return unknown, unknown

    def past_variances(self) -> Array:
        """Give the regression's, as the `Forecast` has the observed information in its place."""
        return past_variances(self.residuals(), self.grid.shape)

    def shares(self) -> Array:
        """Give the curve's own pattern, and not that of the completed triangle."""
        return self.curve_fit.shares

    def simulator(self) -> Simulator:
        """Give a bootstrap that fits the curve again, which two moments can't do."""
        if np.isnan(self.curve_fit.scale):
            raise ModelError("The fit has no degrees of freedom, so there is nothing to simulate.")
        return GrowthBootstrap(self.curve_fit, list(self.params.index))

    # The regression.

    @cached_property
    def regression(self) -> Any:
        """The quasi-Poisson GLM with the curve's derivatives as columns, made on demand.

        Its covariance is the expected information's. Our errors use the observed, as Clark's do.
        """
        from glmreserve.regression import reporting

        fit = self.curve_fit
        log_levels = np.log(fit.levels)
        offset = np.log(self.fitted[fit.used]) - fit.design[:, :-2] @ log_levels
        names = [f"log {name}" for name in self.params.index]
        design = pd.DataFrame(fit.design, np.flatnonzero(fit.used), names)
        start = np.append(log_levels, [0.0, 0.0])
        actual = self.grid.incremental[fit.used]
        return reporting.of_quasi_poisson(actual, design, offset, start, fit.scale)

    def residuals(self) -> dict[str, Residuals]:
        """Give those of the fitted cells, as a `Forecast` can't tell which cells are excluded."""
        fit = self.curve_fit
        rows, cols = np.nonzero(fit.used)
        actual = self.grid.incremental[fit.used]
        mean = self.fitted[fit.used]
        spread = np.sqrt(mean)
        root = inverse_root(fit.expected_information)
        design = fit.design @ root * spread[:, None]
        leverage = (design**2).sum(axis=1)

        def influence() -> Array:
            reserve_slopes = self.mean @ fit.log_slopes(*self.grid.future_cells) @ root
            pearson = (actual - mean) / spread
            return -(design @ reserve_slopes) * pearson / freedom(leverage)

        residuals = Residuals(
            rows,
            cols,
            actual=actual,
            fitted=mean,
            unit_variance=mean,
            scale=fit.scale,
            leverage=leverage,
            design=design,
            influence=influence,
            power=1.0,
            pull=spread,
        )
        return {"": residuals}

    # The review and the summary.

    def responsiveness(self) -> Responsiveness:
        """Tell that claims are developed to their ultimate, unless a loss ratio sets the level."""
        return Responsiveness(credibility=0.0 if self.has_loss_ratio else 1.0)

    def facts(self) -> dict[str, str]:
        """Describe the curve, any loss ratio, and how much of the reserve lies past the data."""
        fit = self.curve_fit
        omega, theta = np.exp(fit.shapes[:, 0])
        facts = {"Curve": f"omega {omega:.4f}, theta {theta:.4f} years, scale {number(fit.scale)}"}
        if self.has_loss_ratio:
            facts["Loss ratio"] = f"{fit.levels[0]:.6g}"
        _, cols = self.grid.future_cells
        beyond = self.mean[cols >= self.model._grid.shape[1]].sum()
        share = beyond / (self.reserve or 1.0)
        end = "with no end" if self.until is None else f"up to {self.until:g} years"
        facts["Past the data"] = f"{number(beyond)}, or {share:.0%} of the whole, {end}"
        return facts

    def tables(self) -> dict[str, pd.DataFrame]:
        """Tabulate the shapes and the levels, with their standard errors."""
        fit = self.curve_fit
        estimates = self.params
        errors = estimates * np.sqrt(fit.scale * (fit.root**2).sum(axis=1))
        table = pd.DataFrame({"estimate": estimates, "standard_error": errors})
        table = table.rename_axis("parameter")
        return {"curve": table.iloc[-2:], "levels": table.iloc[:-2]}
