"""The GLM and its results."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.errors import Caution, ModelError, check_choice, check_number
from glmreserve.models.formula import FormulaModel, FormulaResults, scale_notes
from glmreserve.models.glm.bootstrap import PearsonBootstrap
from glmreserve.regression.families import POWERS
from glmreserve.regression.glm import POWER_RANGE, GLMFit, estimate_power, fit_glm
from glmreserve.regression.residuals import Residuals, of_glm
from glmreserve.results.simulation import Simulator

_NAMES = {"odp": "over-dispersed Poisson", "poisson": "Poisson", "tweedie": "Tweedie"}


class GLMResults(FormulaResults):
    """Results of a `GLM`."""

    def __init__(self, model: "GLM", fit: GLMFit, notes: list[str]) -> None:
        self._fit = fit
        self._title = f"GLM, {_NAMES.get(model.family, model.family)}"
        super().__init__(model, fit.problem, fit.mean, notes)

    @property
    def regression(self) -> Any:
        """The statsmodels results."""
        return self._fit.results

    @property
    def scale(self) -> float:
        """The dispersion: Pearson's chi-squared over the degrees of freedom, or 1 for Poisson."""
        return self._fit.scale

    @property
    def power(self) -> float:
        """The power of the mean in the variance, given or estimated."""
        return self._fit.power

    def _variances(self, weights: Array) -> tuple[Array, Array]:
        return self._fit.variances(weights)

    def _residuals(self) -> dict[str, Residuals]:
        return {"": of_glm(self._fit)}

    def _simulator(
        self,
        process: str | None = "family",
        residuals: str = "scaled",
        negative: str = "auto",
        refit_scale: bool = False,
    ) -> Simulator:
        return PearsonBootstrap(self._fit, process, residuals, negative, refit_scale)

    def _facts(self) -> dict[str, str]:
        how = " (estimated)" if self._model.power == "estimate" else ""
        variance = f"scale {number(self.scale)}, power {self.power:.4g}{how}"
        return {**super()._facts(), "Variance": variance}


@dataclass(frozen=True, eq=False, repr=False)
class GLM(FormulaModel[GLMResults]):
    """A log-link GLM of the increments, with variance ``scale * mean**power / weight``.

    Parameters
    ----------
    triangle : Triangle
        The data.
    formula : str, default "C(origin) + C(dev)"
        A patsy right-hand side over the long table, the covariates and your own variables. It is
        run as Python code.
    family : {"odp", "poisson", "gamma", "tweedie", "normal"}, default "odp"
        Variance power 1, 1 with the scale fixed at 1, 2, `power`, or 0.
    power : float or "estimate", optional
        For ``"tweedie"`` only: at least 1, and 1.5 by default. ``"estimate"`` profiles the
        likelihood between 1 and 2.
    offset : str or array, optional
        Added to the predictor, as in ``"np.log(exposure)"``.
    weights : str or array, optional
        Divide each cell's variance. A zero leaves the cell out.
    exclude : str or array, optional
        Cells that leave the fit and still count as paid, as in ``"calendar == 2008"``.
    covariates : DataFrame, optional
        Joined on whichever of ``origin``, ``dev`` and ``calendar`` it has, future rows included.
    tail_periods : int, default 0
        Development periods to forecast past the data, for a formula that extrapolates.
    full_exposure : bool, default False
        As for `BornhuetterFerguson`, where the formula or an option uses ``exposure``.

    Examples
    --------
    >>> fit = gr.GLM(gr.datasets.load("taylor_ashe"), family="gamma").fit()
    >>> round(fit.reserve), round(fit.se)
    (18085772, 2702701)
    """

    _: KW_ONLY
    family: Literal["odp", "poisson", "gamma", "tweedie", "normal"] = "odp"
    power: float | Literal["estimate"] | None = None

    def _check(self) -> None:
        super()._check()
        check_choice("family", self.family, POWERS)
        if self.family != "tweedie" and self.power not in (None, POWERS[self.family]):
            raise ModelError(
                f"family={self.family!r} has power {POWERS[self.family]:g}. To set the power, use "
                'family="tweedie".'
            )
        if self.family == "tweedie" and self.power not in (None, "estimate"):
            check_number('power (or "estimate")', self.power, 1)

    def _fit(self) -> GLMResults:
        problem, notes = self._problem(), []
        if self.power == "estimate":
            power = estimate_power(problem)
            if min(abs(power - end) for end in POWER_RANGE) < 1e-3:
                notes.append(
                    Caution(
                        f"The Tweedie power ended on its bound, {power:.2f}. The data point to "
                        f'family="{"odp" if power < 1.5 else "gamma"}".'
                    )
                )
        else:
            power = float(POWERS[self.family] if self.power is None else self.power)
        fit = fit_glm(problem, power, 1.0 if self.family == "poisson" else None)
        if self.family == "poisson" and (fit.pearson**2).sum() > 3 * problem.df + 10:
            notes.append(
                Caution(
                    'The data vary far more than family="poisson" allows, so its errors are too '
                    'small. Use family="odp", unless these are counts of independent claims.'
                )
            )
        return GLMResults(self, fit, [*notes, *scale_notes(problem, fit.scale)])
