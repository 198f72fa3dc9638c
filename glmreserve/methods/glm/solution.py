"""A fitted GLM as a forecast and a record."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.runs import Simulator
from glmreserve.methods.glm.bootstrap import PROCESSES, BookBootstrap, PearsonBootstrap
from glmreserve.model.formula import FormulaModel
from glmreserve.model.formula_solution import FormulaSolution
from glmreserve.notes import say
from glmreserve.regression.diagnosis.effects import Predictor
from glmreserve.regression.diagnosis.residuals import Residuals, of_glm
from glmreserve.regression.dispersion import BY_SEGMENT
from glmreserve.regression.glm import GLMFit, solve
from glmreserve.regression.mixed.fit import Mixed
from glmreserve.regression.process import own_law
from glmreserve.triangle.stack import segments_of
from glmreserve.validation import check_choice

_FAMILY_NAMES = {"odp": "over-dispersed Poisson", "poisson": "Poisson", "tweedie": "Tweedie"}


class GLMSolution(FormulaSolution):
    """The forecast and the record that follow from the `fit` of a GLM."""

    def __init__(
        self,
        model: FormulaModel[Any],
        fit: GLMFit,
        notes: list[str],
        mixed: Mixed | None,
        *,
        family: str,
        power_is_estimated: bool = False,
    ) -> None:
        self.fit = fit
        self.title = f"GLM, {_FAMILY_NAMES.get(family, family)}"
        self.distribution = "gamma" if fit.power else "normal"
        self._power_is_estimated = power_is_estimated
        df = np.inf if family == "poisson" else fit.problem.df  # Poisson's scale is known
        super().__init__(model, fit.problem, fit.coef, fit.mean, df=df, notes=notes, mixed=mixed)

    def variances(self, weights: Array) -> tuple[Array, Array]:
        """Give each sum's variances, without the dense gradient that a `Forecast` would need."""
        return self.fit.variances(weights)

    @cached_property
    def cell_variances(self) -> tuple[Array, Array]:
        """The process variance of every cell, and its whole squared error of prediction."""
        return self.fit.cell_variances

    def predictor(self) -> Predictor:
        """Give the logarithm of the mean, with its covariance and its working residuals."""
        fit = self.fit
        used = fit.problem.used
        mean = fit.mean[used]
        return Predictor(
            fit.problem,
            fit.coef,
            root=fit.root * np.sqrt(fit.scale),
            residuals=fit.problem.y / mean - 1,
            precision=mean**2 / fit.unit_variance[used],
            solve=partial(solve, power=fit.power),
        )

    def _fixed_regression(self) -> Any:
        """Give the statsmodels GLM. A quasi-likelihood has no ``llf``, ``aic`` or ``bic``."""
        from glmreserve.regression import reporting

        return reporting.of_glm(self.fit)

    def residuals(self) -> dict[str, Residuals]:
        """Give the GLM's own, since a `Forecast` has no family to measure a deviance by."""
        return {"": of_glm(self.fit)}

    def simulator(
        self,
        process: str | None = "family",
        residuals: str = "scaled",
        negative: str = "auto",
        refit_scale: bool = False,
    ) -> Simulator:
        """Give a bootstrap that refits, or the random terms' posterior: neither is in moments."""
        if self.mixed is None:
            bootstrap = BookBootstrap if segments_of(self.grid) else PearsonBootstrap
            return bootstrap(self.fit, process, residuals, negative, refit_scale)
        check_choice("process", process, PROCESSES)
        if residuals not in ("scaled", "parametric") or negative != "auto":
            raise ModelError(
                "With random terms the bootstrap draws from their posterior, and resamples no "
                "residuals.",
                say("Leave out {residuals} and {negative}."),
            )
        if process == "family":
            process = own_law(self.fit.power)
        return self._mixed_simulator(self.mixed, process, self.fit.power)

    def facts(self) -> dict[str, str]:
        """Describe the regression, and then its variance."""
        scale = "by segment" if self.model._scale_formula == BY_SEGMENT else number(self.fit.scale)
        variance = f"scale {scale}, power {self.fit.power:.4g}"
        if self._power_is_estimated:
            variance += " (estimated)"
        return {**super().facts(), "Variance": variance}
