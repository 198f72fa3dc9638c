"""The GLM and its results."""

import copy
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal, Self

import numpy as np

from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.errors import ModelError, ReservingError
from glmreserve.forecast.base import Distribution
from glmreserve.forecast.runs import Simulator
from glmreserve.formula.text import formula_of, right_hand_side, terms_of
from glmreserve.formula.variables import names_in
from glmreserve.methods.glm.bootstrap import BookBootstrap, PearsonBootstrap
from glmreserve.model.formula import FormulaModel, scale_notes
from glmreserve.model.formula_solution import FormulaResults, FormulaSolution
from glmreserve.model.weights import typical_weight
from glmreserve.regression.diagnosis.effects import Predictor
from glmreserve.regression.diagnosis.residuals import Residuals, of_glm
from glmreserve.regression.dispersion import BY_SEGMENT
from glmreserve.regression.families import POWERS
from glmreserve.regression.glm import (
    POWER_RANGE,
    GLMFit,
    NegativeSum,
    estimate_power,
    fit_final_glm,
    fit_glm,
    refuse_negative_sums,
    solve,
)
from glmreserve.regression.mixed.fit import Mixed, Response
from glmreserve.regression.problem import Problem
from glmreserve.regression.process import own_law
from glmreserve.triangle.stack import segments_of
from glmreserve.validation import check_choice, check_number
from glmreserve.warn import assumption_warning, convergence_warning

_NAMES = {"odp": "over-dispersed Poisson", "poisson": "Poisson", "tweedie": "Tweedie"}


class GLMSolution(FormulaSolution):
    """Results of a `GLM`."""

    model: "GLM"

    def __init__(
        self, model: "GLM", fit: GLMFit, notes: list[str], mixed: Mixed | None = None
    ) -> None:
        self.fit = fit
        self.title = f"GLM, {_NAMES.get(model.family, model.family)}"
        super().__init__(model, fit.problem, fit.coef, fit.mean, notes, mixed)

    @cached_property
    def regression(self) -> Any:
        """The statsmodels results. A quasi-likelihood has no ``llf``, ``aic`` or ``bic``.

        With random terms, it is the weighted least squares fit of the working response, with a row
        "0 = effect" for each random coefficient.
        """
        from glmreserve.regression import reporting

        if self._mixed is not None:
            return self._penalised_regression(self._mixed)
        return reporting.of_glm(self.fit)

    @property
    def scale(self) -> float:
        """The dispersion: Pearson's, or REML's with random terms, and 1 for Poisson."""
        return self.fit.scale

    @property
    def power(self) -> float:
        """The power of the mean in the variance, given or estimated."""
        return self.fit.power

    def variances(self, weights: Array) -> tuple[Array, Array]:
        return self.fit.variances(weights)

    @cached_property
    def _cell_variances(self) -> tuple[Array, Array]:
        return self.fit.cell_variances

    def cell_distribution(self) -> tuple[Distribution, float]:
        known = self.model.family == "poisson"
        return "gamma" if self.power else "normal", np.inf if known else self.problem.df

    def predictor(self) -> Predictor:
        fit, used = self.fit, self.problem.used
        mean, refit = fit.mean[used], partial(solve, power=fit.power)
        parts = fit.problem.y / mean - 1, mean**2 / fit.unit_variance[used], refit
        return Predictor(fit.problem, fit.coef, fit.root * np.sqrt(fit.scale), *parts)

    def residuals(self) -> dict[str, Residuals]:
        return {"": of_glm(self.fit)}

    def simulator(
        self,
        process: str | None = "family",
        residuals: str = "scaled",
        negative: str = "auto",
        refit_scale: bool = False,
    ) -> Simulator:
        if self._mixed is not None:
            check_choice("process", process, ("family", "gamma", "poisson", None))
            if residuals not in ("scaled", "parametric") or negative != "auto":
                raise ModelError(
                    "With random terms the bootstrap draws from their posterior, and resamples no "
                    "residuals. Leave out residuals= and negative=."
                )
            law = own_law(self.power) if process == "family" else process
            return self._mixed_simulator(self._mixed, law, self.power)
        kind = BookBootstrap if segments_of(self.grid) else PearsonBootstrap
        return kind(self.fit, process, residuals, negative, refit_scale)

    def facts(self) -> dict[str, str]:
        how = " (estimated)" if self.model.power == "estimate" else ""
        scale = "by segment" if self.model._scale_formula == BY_SEGMENT else number(self.scale)
        variance = f"scale {scale}, power {self.power:.4g}{how}"
        return {**super().facts(), "Variance": variance}


class GLMResults(FormulaResults):
    """Results of a `GLM`."""

    _record: GLMSolution

    @property
    def scale(self) -> float:
        """The dispersion: Pearson's, or REML's with random terms, and 1 for Poisson."""
        return self._record.scale

    @property
    def power(self) -> float:
        """The power of the mean in the variance, given or estimated."""
        return self._record.power


@dataclass(frozen=True, eq=False, repr=False)
class GLM(FormulaModel[GLMResults]):
    """A log-link GLM of the increments, with variance ``scale * mean**power / weight``.

    Parameters
    ----------
    triangle : Triangle, Portfolio or dict
        The data. For several triangles by name, the long table has a ``segment`` column, and the
        results are those of the whole book.
    formula : str, default "C(origin) + C(dev)"
        A patsy right-hand side over the long table, the covariates and your own variables. It is
        run as Python code. Beside patsy's functions it may call ``poly(x, degree)`` and
        ``trend(x, knots=, future=, future_se=)``, and the random terms ``re(x)``, ``rw(x)`` and
        ``s(x)``, each with ``by=``, and ``sd=`` or ``prior=``.
    family : {"odp", "poisson", "gamma", "tweedie", "normal"}, default "odp"
        Variance power 1, 1 with the scale fixed at 1, 2, `power`, or 0.
    variance_power, power : float or "estimate", optional
        By either name, for ``"tweedie"`` only: at least 1, and 1.5 by default. ``"estimate"``
        profiles the likelihood between 1 and 2.
    offset : str or array, optional
        Added to the predictor, as in ``"np.log(exposure)"``.
    weights : str or array, optional
        Divide each cell's variance. A zero leaves the cell out. Only their proportions matter.
    exclude : str or array, optional
        Cells that leave the fit and still count as paid, as in ``"calendar == 2008"``.
    covariates : DataFrame, optional
        Joined on whichever of ``origin``, ``dev`` and ``calendar`` it has, future rows included.
    tail_periods : int, default 0
        Development periods to forecast past the data, for a formula that extrapolates.
    full_exposure : bool, default False
        As for `BornhuetterFerguson`, where the formula or an option uses ``exposure``.
    dispersion : str, optional
        A formula for the logarithm of the scale, as in ``"C(dev > 3)"``. By default there is one
        scale, or one for each segment.
    variables : dict, optional
        Values for names in the formulas and expressions, before those of your own variables.

    Examples
    --------
    >>> fit = gr.GLM(gr.datasets.load("taylor_ashe"), family="gamma").fit()
    >>> round(fit.reserve), round(fit.se)
    (18085772, 2702701)
    """

    _: KW_ONLY
    family: Literal["odp", "poisson", "gamma", "tweedie", "normal"] = "odp"
    power: float | Literal["estimate"] | None = None
    variance_power: float | Literal["estimate"] | None = None

    def _check(self) -> None:
        if self.variance_power is not None:
            if self.power is not None:
                raise ModelError("Give variance_power or power, which are the same, not both.")
            vars(self).update(power=self.variance_power, variance_power=None)
        super()._check()
        check_choice("family", self.family, POWERS)
        if self.family != "tweedie" and self.power not in (None, POWERS[self.family]):
            raise ModelError(
                f"family={self.family!r} has power {POWERS[self.family]:g}. To set the power, use "
                'family="tweedie".'
            )
        if self.family == "tweedie" and self.power not in (None, "estimate"):
            check_number('power (or "estimate")', self.power, 1)
        if self.family == "poisson" and self.dispersion is not None:
            raise ModelError('family="poisson" fixes the scale. For dispersion=, use family="odp".')

    @property
    def _scale_formula(self) -> str | None:
        return None if self.family == "poisson" else super()._scale_formula

    def _updated(self, formula: str | None, options: dict[str, Any]) -> Self:
        other = options.get("family", self.family) != self.family or "variance_power" in options
        return super()._updated(formula, {"power": None, **options} if other else options)

    def _with_power(self, problem: Problem) -> tuple[Problem, float]:
        """The problem under its dispersion, and the variance power. Each depends on the other."""

        def residuals(trial: Problem) -> tuple[Array, Array]:
            fit = fit_glm(trial, power)
            return fit.pearson, fit.leverage

        if self.power != "estimate":
            power = float(POWERS[self.family] if self.power is None else self.power)
            return self._dispersed(problem, residuals, power), power
        power = estimate_power(problem)
        for _ in range(0 if self._scale_formula is None else 30):
            before, power = power, estimate_power(self._dispersed(problem, residuals, power))
            if abs(power - before) < 1e-3:
                break
        return self._dispersed(problem, residuals, power), power

    def _with_random_terms(self, problem: Problem) -> tuple[GLMFit, Mixed]:
        refuse_negative_sums(problem)
        power = float(POWERS[self.family] if self.power in (None, "estimate") else self.power)
        for _ in range(30):
            response, known = Response(power), self.family == "poisson"
            whole, coef, means, mixed = self._mixed(problem, response, known_scale=known)
            fit = GLMFit(whole, power, coef, means, mixed.scale)
            if self.power == "estimate":
                power = estimate_power(whole, fit.mean[whole.used])
            if abs(power - fit.power) < 1e-3:
                break
        return fit, mixed

    def _smoothed(self) -> str | None:
        """The nearest formula with ``s(dev)`` in which no fixed term has a negative sum."""
        terms = [
            x for x in terms_of(right_hand_side(self.formula)) if "dev" not in names_in(" ".join(x))
        ]
        smooth = ("s(dev, by=C(segment))",) if "segment" in names_in(self.formula) else ("s(dev)",)
        walking = [("rw(origin)",) if x == ("C(origin)",) else x for x in terms]
        for kept in dict.fromkeys(map(tuple, (terms, walking))):
            other, text = copy.copy(self), formula_of([*kept, smooth])
            vars(other).update(formula=text)
            with suppress(ReservingError):
                refuse_negative_sums(problem := other._problem())
                if problem.df > 2:
                    return text
        return None

    def _fit(self) -> GLMResults:
        try:
            return self._results()
        except NegativeSum as refusal:
            raise NegativeSum(refusal.cause, refusal.more, self._smoothed()) from None

    def _results(self) -> GLMResults:
        problem, notes = self._problem(), list[str]()
        weights, used = (x.reshape(problem.grid.shape) for x in (problem.weights, problem.used))
        typical = typical_weight(weights, used, problem.grid)
        if self.family == "poisson" and typical != 1:
            even = problem.weights / typical
            problem = replace(problem, weights=even, given_weights=even)
            notes.append(
                assumption_warning(
                    'family="poisson" gives a cell of the latest diagonal the variance of a count, '
                    f"so the weights are divided by {number(typical)}. To have the scale "
                    'estimated, use family="odp".'
                )
            )
        if problem.random:
            fit, mixed = self._with_random_terms(problem)
        else:
            scale = 1.0 if self.family == "poisson" else None
            fit, mixed = fit_final_glm(*self._with_power(problem), scale), None
        problem, power = fit.problem, fit.power
        if self.power == "estimate" and min(abs(power - end) for end in POWER_RANGE) < 1e-3:
            notes.append(
                convergence_warning(
                    f"The Tweedie power ended on its bound, {power:.2f}. The data point to "
                    f'family="{"odp" if power < 1.5 else "gamma"}".'
                )
            )
        if self.family == "poisson" and (fit.pearson**2).sum() > 3 * problem.df + 10:
            notes.append(
                assumption_warning(
                    'The data vary far more than family="poisson" allows, so its errors are too '
                    'small. Use family="odp", unless these are counts of independent claims.'
                )
            )
        return GLMSolution(self, fit, [*notes, *scale_notes(problem, fit.scale)], mixed).results(
            GLMResults
        )
