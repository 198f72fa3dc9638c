"""The GLM: its options, and the steps of its fit."""

import copy
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal, Self

from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.errors import ModelError, ReservingError
from glmreserve.formula.text import formula_of, right_hand_side, terms_of
from glmreserve.formula.variables import names_in
from glmreserve.methods.glm.results import GLMResults
from glmreserve.methods.glm.reweighting import Reweighting
from glmreserve.methods.glm.solution import GLMSolution
from glmreserve.model.formula import FormulaModel, scale_notes
from glmreserve.model.weights import typical_weight
from glmreserve.notes import say
from glmreserve.regression.families import POWERS
from glmreserve.regression.glm import (
    POWER_RANGE,
    GLMFit,
    NegativeSum,
    estimate_power,
    fit_final_glm,
    fit_glm,
    refuse_negative_sums,
)
from glmreserve.regression.mixed.fit import Mixed, Response
from glmreserve.regression.problem import Problem
from glmreserve.validation import check_choice, check_number
from glmreserve.warn import assumption_warning, convergence_warning

# An estimated power and the variances depend on each other, so they are found in turn.
_MOST_ROUNDS = 30
_SAME_POWER = 1e-3  # powers that are closer than this count as equal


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
                say("{family!r} has power {:g}.", POWERS[self.family], family=self.family),
                say("To set the power, use {family}.", family="tweedie"),
            )
        if self.family == "tweedie" and self.power not in (None, "estimate"):
            check_number('power (or "estimate")', self.power, 1)
        if self.family == "poisson" and self.dispersion is not None:
            raise ModelError(
                say("{family} fixes the scale.", family="poisson"),
                say("For {dispersion}, use {family}.", family="odp"),
            )

    @property
    def _scale_formula(self) -> str | None:
        return None if self.family == "poisson" else super()._scale_formula

    @property
    def _starting_power(self) -> float:
        """The variance power that was given, or else the family's own."""
        if self.power is None or self.power == "estimate":
            return float(POWERS[self.family])
        return float(self.power)

    def _updated(self, formula: str | None, options: dict[str, Any]) -> Self:
        """Drop the old power where the family changes, or a new one comes by its other name."""
        if options.get("family", self.family) != self.family or "variance_power" in options:
            options = {"power": None, **options}
        return super()._updated(formula, options)

    def _fit(self) -> GLMResults:
        try:
            return self._solution().results(GLMResults)
        except NegativeSum as refusal:
            raise NegativeSum(refusal.cause, refusal.more, self._smoothed_formula()) from None

    def _solution(self) -> GLMSolution:
        """Fit the regression, and gather the notes on it."""
        problem = self._problem()
        notes: list[str] = []
        if self.family == "poisson":
            problem = _with_weights_of_counts(problem, notes)
        mixed = None
        if problem.random:
            fit, mixed = self._fit_mixed(problem, notes)
        else:
            fit = self._fit_fixed(problem, notes)
        if self.power == "estimate":
            notes += _power_notes(fit.power)
        if self.family == "poisson":
            notes += _overdispersion_notes(fit)
        notes += scale_notes(fit.problem, fit.scale)
        return GLMSolution(
            self, fit, notes, mixed, family=self.family, power_is_estimated=self.power == "estimate"
        )

    def _fit_fixed(self, problem: Problem, notes: list[str]) -> GLMFit:
        """Fit a formula that has no random terms."""
        power = self._starting_power
        if self.power == "estimate":
            power = self._estimated_power(problem, notes)
        scale = 1.0 if self.family == "poisson" else None
        return fit_final_glm(self._dispersed_at(problem, power), power, scale)

    def _estimated_power(self, problem: Problem, notes: list[str]) -> float:
        """Estimate the Tweedie power, in turn with any dispersion."""
        power = estimate_power(problem)
        if self._scale_formula is None:
            return power
        for _ in range(_MOST_ROUNDS):
            before = power
            power = estimate_power(self._dispersed_at(problem, before))
            if abs(power - before) < _SAME_POWER:
                return power
        notes.append(_unsettled_power(before, power))
        return power

    def _dispersed_at(self, problem: Problem, power: float) -> Problem:
        """Give the problem weights that allow for the dispersion, under a variance power."""

        def means(solution: Problem) -> Array:
            return fit_glm(solution, power).mean

        return self._dispersed(problem, Reweighting(power), means, power)

    def _fit_mixed(self, problem: Problem, notes: list[str]) -> tuple[GLMFit, Mixed]:
        """Fit a formula with random terms, in turn with any estimate of the power."""
        refuse_negative_sums(problem)
        power = self._starting_power
        for _ in range(_MOST_ROUNDS):
            penalised, coef, means, mixed = self._fit_random_terms(
                problem, Response(power), known_scale=self.family == "poisson"
            )
            fit = GLMFit(penalised, power, coef, means, mixed.scale)
            if self.power == "estimate":
                power = estimate_power(penalised, means[penalised.used])
            if abs(power - fit.power) < _SAME_POWER:
                return fit, mixed
        notes.append(_unsettled_power(power, fit.power))
        return fit, mixed

    def _smoothed_formula(self) -> str | None:
        """Find the nearest formula with ``s(dev)`` in which no fixed term has a negative sum."""
        terms = terms_of(right_hand_side(self.formula))
        without_dev = [term for term in terms if "dev" not in names_in(" ".join(term))]
        with_walk = [("rw(origin)",) if term == ("C(origin)",) else term for term in without_dev]
        smooth = "s(dev, by=C(segment))" if "segment" in names_in(self.formula) else "s(dev)"
        candidates = [formula_of([*kept, (smooth,)]) for kept in (without_dev, with_walk)]
        for formula in dict.fromkeys(candidates):
            # A copy keeps the user's variables as they were when this model was made.
            trial = copy.copy(self)
            vars(trial).update(formula=formula)
            try:
                problem = trial._problem()
                refuse_negative_sums(problem)
            except ReservingError:
                continue
            if problem.df > 2:
                return formula
        return None


def _unsettled_power(other: float, used: float) -> str:
    return convergence_warning(
        f"The estimate of the power didn't settle: it still moves between {other:.3f} and "
        f"{used:.3f}, which is used.",
        say("Give {power} a number."),
    )


def _with_weights_of_counts(problem: Problem, notes: list[str]) -> Problem:
    """Bring the weights to 1 on the latest diagonal, since no scale can absorb their unit."""
    grid = problem.grid
    typical = typical_weight(
        problem.weights.reshape(grid.shape), problem.used.reshape(grid.shape), grid
    )
    if typical == 1:
        return problem
    notes.append(
        assumption_warning(
            say(
                "{family} gives a cell of the latest diagonal the variance of a count, so the "
                "weights are divided by {}.",
                number(typical),
                family="poisson",
            ),
            say("To have the scale estimated, use {family}.", family="odp"),
        )
    )
    weights = problem.weights / typical
    return replace(problem, weights=weights, given_weights=weights)


def _power_notes(power: float) -> list[str]:
    """Warn of an estimated power that lies at an end of its range."""
    if min(abs(power - end) for end in POWER_RANGE) >= _SAME_POWER:
        return []
    return [
        convergence_warning(
            f"The Tweedie power ended on its bound, {power:.2f}.",
            say("The data point to {family}.", family="odp" if power < 1.5 else "gamma"),
        )
    ]


def _overdispersion_notes(fit: GLMFit) -> list[str]:
    """Warn where Pearson's chi-squared is far above what chance gives Poisson counts."""
    chi_squared = (fit.pearson**2).sum()
    if chi_squared > 3 * fit.problem.df + 10:
        return [
            assumption_warning(
                say(
                    "The data vary far more than {family} allows, so its errors are too small.",
                    family="poisson",
                ),
                say("Use {family}, unless these are counts of independent claims.", family="odp"),
            )
        ]
    return []
