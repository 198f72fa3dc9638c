"""The log-link GLM: its solution, or the reason why it has none, and its errors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from glmreserve._lazy import optimize
from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.formula.matrices import Matrix, least_squares, row_squares
from glmreserve.notes import say
from glmreserve.regression.basis_fit import Basis, BasisFit, fit_log_link
from glmreserve.regression.families import profile_loglike
from glmreserve.regression.identify import fits_exactly, row_space
from glmreserve.regression.mixed.penalised import solve_penalised
from glmreserve.regression.newton import Newton
from glmreserve.regression.problem import Problem
from glmreserve.regression.solver_choice import is_for_statsmodels

#: Where the Tweedie power is searched. Its compound Poisson law exists strictly between 1 and 2.
POWER_RANGE = (1.01, 1.99)
_POWER_TRIALS = 15  # a first grid of powers, lest the search end at a local maximum
_ZERO_SUM = 1e-12  # a sum this small beside the size of its terms is rounding
_EXACT = 1e-9  # the relative gap within which a mean counts as equal to its increment
# An increment that has no logarithm counts as this share of the median in the starting values.
_START_FLOOR = 0.01


class NegativeSum(ModelError):
    """The refusal of an origin or a period that no positive mean can fit.

    `cause` names it, `more` is any further advice, and `formula` is one that would smooth over it.
    """

    def __init__(self, cause: str, more: str = "", formula: str | None = None) -> None:
        cure = f'a formula that smooths over it: "{formula}"' if formula else "RandomEffects"
        super().__init__(cause, f"Use ChainLadder, or {cure}.", more)
        self.cause = cause
        self.more = more

    def __reduce__(self) -> tuple[type[ModelError], tuple[str]]:
        return ModelError, (self._note,)


@dataclass(frozen=True, eq=False)
class GLMFit:
    """A solved GLM.

    The coefficients, their covariance and the scale are those of statsmodels where it has
    `solved` the problem. Otherwise they are our own solver's.
    """

    problem: Problem
    power: float
    coef: Array  #: on the problem's basis
    mean: Array  #: of every cell
    scale: float
    scale_is_known: bool = False
    solved: BasisFit | None = None

    @property
    def working_weights(self) -> Array:
        """The inverse variance of each fitted cell on the scale of the predictor, at scale 1."""
        used = self.problem.used
        return self.problem.weights[used] * self.mean[used] ** (2 - self.power)

    @cached_property
    def root(self) -> Array:
        """A matrix whose product with its transpose is the covariance of `coef`, over the scale."""
        if self.solved is not None:
            return self.solved.root
        return self.problem.root(self.working_weights)

    @cached_property
    def basis(self) -> Basis:
        """The columns that statsmodels is given."""
        return Basis.orthonormal(self.problem, self.root, self.working_weights)

    @property
    def has_pearson_scale(self) -> bool:
        """Whether the scale is an estimate, which an exact or a saturated fit can't give."""
        return self.scale > 0 and not self.scale_is_known

    def solve_by_statsmodels(self) -> BasisFit:
        """Have statsmodels fit the same GLM, starting from these coefficients."""
        scale = "X2" if self.has_pearson_scale else 1.0
        return fit_log_link(self.problem, self.power, self.basis, self.coef, scale)

    @cached_property
    def whitened(self) -> Array:
        """Rows whose inner products are the covariances of the predictors, over the scale."""
        return self.problem.design @ self.root

    @cached_property
    def _future_design(self) -> Matrix:
        """The rows of the design for the future cells."""
        return self.problem.design[self.problem.future]

    @cached_property
    def unit_variance(self) -> Array:
        """The variance of every cell, over the scale."""
        return np.where(self.problem.zero, 0.0, self.mean**self.power / self.problem.weights)

    @property
    def leverage(self) -> Array:
        """The leverage of each cell in the regression."""
        used = self.problem.used
        spread = row_squares(self.problem.design[used], self.root)
        return spread * self.mean[used] ** 2 / self.unit_variance[used]

    @property
    def pearson(self) -> Array:
        """The Pearson residuals of the cells in the regression, not divided by the scale."""
        used = self.problem.used
        return (self.problem.y - self.mean[used]) / np.sqrt(self.unit_variance[used])

    def variances(self, weights: Array) -> tuple[Array, Array]:
        """Give the process and the parameter variance of each row's weighted sum of cells."""
        future = self.problem.future
        unseen = self.problem.unseen
        amounts = weights * self.mean[future]
        squares = (amounts @ self._future_design @ self.root) ** 2
        # A random effect that only the future has is part of the process.
        process = weights**2 @ self.unit_variance[future] + squares[:, unseen].sum(axis=1)
        parameter = squares[:, ~unseen].sum(axis=1)
        trends = ((amounts @ self.problem.shocks[future]) ** 2).sum(axis=1)
        return self._scaled(process), self._scaled(parameter) + trends

    def _scaled(self, variance: Array) -> Array:
        """Multiply by the scale. A sum of no cells has no error, even where that is unknown."""
        return np.where(variance == 0, 0.0, self.scale * variance)

    @property
    def cell_variances(self) -> tuple[Array, Array]:
        """The process variance of every cell, and its whole squared error of prediction."""
        relative = self.scale * row_squares(self.problem.design, self.root)
        relative += (self.problem.shocks**2).sum(axis=1)
        process = np.where(self.problem.zero, 0.0, self.scale * self.unit_variance)
        return process, process + np.where(self.problem.zero, 0.0, self.mean**2 * relative)


def solver(problem: Problem, power: float) -> Newton:
    """Make the Newton solver of a problem."""
    used = problem.used
    return Newton(problem.design[used], problem.offset[used], problem.weights[used], power)


def refuse_negative_sums(problem: Problem) -> None:
    """Refuse an origin or a period with a parameter of its own and no positive sum."""
    grid, used = problem.grid, problem.used
    amounts = problem.y * problem.weights[used]
    if amounts.min() >= 0:
        return
    sums = grid.group_sums(amounts, used)
    sizes = grid.group_sums(np.abs(amounts), used)
    suspects = np.flatnonzero((sums <= _ZERO_SUM * sizes) & (sizes > 0))
    if len(suspects) == 0:
        return
    members = grid.members(suspects, used)
    fixed_columns = problem.design[used][:, np.flatnonzero(~problem.penalised)]
    with_own_parameter = np.flatnonzero(fits_exactly(fixed_columns, members))
    if len(with_own_parameter) == 0:
        return
    last = with_own_parameter[-1]
    group = int(suspects[last])
    total = 0.0 if sums[group] > -_ZERO_SUM * sizes[group] else sums[group]
    cause = say(
        "{} has increments that sum to {}, and a log-link model needs a positive sum.",
        grid.group_name(group),
        number(total),
    )
    if not (amounts[members[:, last]] > 0).any():
        raise NegativeSum(cause)
    more = say("{exclude} works too, but biases the reserve up.", exclude="incremental < 0")
    raise NegativeSum(cause, more)


def _no_solution(problem: Problem, power: float) -> ModelError:
    """Make the refusal of a fit that didn't converge, naming the cells that are to blame."""
    refuse_negative_sums(problem)
    awkward = problem.used.copy()
    awkward[problem.used] = problem.y < 0 if power < 2 else problem.y <= 0
    if not awkward.any():
        return ModelError(
            "The fit did not converge, so there is no figure.",
            say("Use a simpler formula, or {family}.", family="odp"),
        )
    other = "ChainLadder" if power == 1 else say("{family} or ChainLadder", family="odp")
    return ModelError(
        say(
            "The fit did not converge: with variance power {:g} it found no solution, because of "
            "the {} increments in {}.",
            power,
            "negative" if power < 2 else "zero or negative",
            problem.grid.name_cells(awkward),
        ),
        say("Use {}, or leave them out with {exclude}.", other),
    )


def solve(problem: Problem, power: float) -> Array:
    """Find the coefficients on the problem's design, or refuse and name the cause."""
    y, used = problem.y, problem.used
    if power == 1:
        refuse_negative_sums(problem)
    if problem.penalised.any():
        coef = solve_penalised(problem, power)
        if coef is None:
            raise _no_solution(problem, power)
        return coef
    # From power 2 on, zeros pin nothing down, and a free direction has no single best point.
    if power >= 2 and (y == 0).any() and not row_space(problem.design[used], y != 0).kept.all():
        raise _no_solution(problem, power)
    newton = solver(problem, power)
    positive = np.maximum(y, _START_FLOOR * np.median(np.abs(y[y != 0])))
    start = least_squares(newton.design, np.log(positive) - problem.offset[used])[:, None]
    try:
        if power != 1 and (y <= 0).any():
            # Such a likelihood can be unbounded, so start beside the solution that is wanted.
            start = solver(problem, 1.0).solve(positive[:, None], start)
        coef = newton.solve(y[:, None], start)
    except np.linalg.LinAlgError:
        raise _no_solution(problem, power) from None
    if not np.isfinite(coef).all():
        raise _no_solution(problem, power)
    return coef[:, 0]


def _is_exact(y: Array, means: Array) -> bool:
    """Tell whether every increment equals its mean, but for rounding."""
    return np.allclose(y, means, rtol=_EXACT, atol=0)


def _pearson_scale(problem: Problem, means: Array, power: float) -> float:
    """Divide Pearson's chi-squared by the degrees of freedom. Without any, the scale is NaN."""
    y = problem.y
    if not problem.df:
        return np.nan
    if _is_exact(y, means):
        return 0.0
    chi2 = np.sum(problem.weights[problem.used] * (y - means) ** 2 / means**power)
    return float(chi2) / problem.df


def fit_glm(problem: Problem, power: float, scale: float | None = None) -> GLMFit:
    """Fit a GLM with our own solver. The scale is Pearson's unless it is given."""
    coef = solve(problem, power)
    mean = problem.means(coef)
    if scale is not None:
        return GLMFit(problem, power, coef, mean, scale, scale_is_known=True)
    return GLMFit(problem, power, coef, mean, _pearson_scale(problem, mean[problem.used], power))


def fit_final_glm(problem: Problem, power: float, scale: float | None = None) -> GLMFit:
    """Make the fit that a forecast uses, which is that of statsmodels on an ordinary problem.

    Our solver goes first. It refuses what has no solution, which statsmodels would let pass, and
    gives the starting values. Its own answer stands where statsmodels can't keep the precision.
    """
    start = fit_glm(problem, power, scale)
    if not (is_for_statsmodels(problem) and start.basis.is_precise):
        return start
    solved = start.solve_by_statsmodels()
    if not solved.results.converged:
        return start
    coef = solved.coef
    scale = float(solved.results.scale) if start.has_pearson_scale else start.scale
    return replace(start, coef=coef, mean=problem.means(coef), scale=scale, solved=solved)


def estimate_power(problem: Problem, mean: Array | None = None) -> float:
    """Find the Tweedie power that maximises the likelihood, with the means refitted or given."""
    y, used = problem.y, problem.used
    if (y < 0).any():
        negative = used & (problem.grid.incremental.ravel() < 0)
        raise ModelError(
            say(
                "The Tweedie likelihood doesn't exist for the negative increments in {}.",
                problem.grid.name_cells(negative),
            ),
            say("Give {power} a number, or {exclude} those cells."),
        )

    def means(power: float) -> Array:
        return problem.means(solve(problem, power), used) if mean is None else mean

    if _is_exact(y, means(1.0)):
        raise ModelError(
            "The model fits exactly, so nothing tells the power.", say("Give {power} a number.")
        )

    def loss(power: float) -> float:
        return -profile_loglike(y, means(power), problem.weights[used], power)

    trials = np.linspace(*POWER_RANGE, _POWER_TRIALS)
    best = int(np.argmin([loss(power) for power in trials]))
    bounds = trials[max(best - 1, 0)], trials[min(best + 1, len(trials) - 1)]
    return float(optimize.minimize_scalar(loss, bounds=bounds, method="bounded").x)
