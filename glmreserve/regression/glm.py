"""The log-link GLM: its solution, or the reason why it has none, and its errors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from glmreserve._lazy import optimize
from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.formula.matrices import Matrix, least_squares, row_squares
from glmreserve.regression.basis_fit import Basis, BasisFit, fit_log_link
from glmreserve.regression.families import in_support, profile_loglike
from glmreserve.regression.identify import fits_exactly, row_space
from glmreserve.regression.mixed.fit import solve_penalised
from glmreserve.regression.newton import Newton
from glmreserve.regression.problem import Problem
from glmreserve.regression.solver_choice import is_for_statsmodels

POWER_RANGE = (1.01, 1.99)


class NegativeSum(ModelError):
    """The refusal of an origin or a period that no positive mean can fit."""

    def __init__(self, cause: str, more: str = "", formula: str | None = None) -> None:
        cure = f'a formula that smooths over it: "{formula}"' if formula else "RandomEffects"
        super().__init__(f"{cause} Use ChainLadder, or {cure}.{more}")
        self.cause, self.more = cause, more

    def __reduce__(self) -> tuple[type[ModelError], tuple[str]]:
        return ModelError, (str(self),)


@dataclass(frozen=True, eq=False)
class GLMFit:
    """A solved GLM."""

    problem: Problem
    power: float
    coef: Array  #: on the problem's basis
    mean: Array  #: of every cell
    scale: float
    scale_is_known: bool = False
    solved: BasisFit | None = None  #: the fit by statsmodels, where the figures come from one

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
    def _ahead(self) -> Matrix:
        return self.problem.design[self.problem.future]

    @cached_property
    def unit_variance(self) -> Array:
        """The variance of every cell, over the scale."""
        return np.where(self.problem.zero, 0.0, self.mean**self.power / self.problem.weights)

    @property
    def leverage(self) -> Array:
        """Of the cells in the regression."""
        used = self.problem.used
        spread = row_squares(self.problem.design[used], self.root)
        return spread * self.mean[used] ** 2 / self.unit_variance[used]

    @property
    def pearson(self) -> Array:
        """Unscaled Pearson residuals of the cells in the regression."""
        used = self.problem.used
        return (self.problem.y - self.mean[used]) / np.sqrt(self.unit_variance[used])

    def variances(self, weights: Array) -> tuple[Array, Array]:
        """Process and parameter variance of each row's weighted sum of future cells."""
        future = self.problem.future
        gradient = (weights * self.mean[future]) @ self._ahead @ self.root
        squares, unseen = gradient**2, self.problem.unseen
        own = weights**2 @ self.unit_variance[future] + squares[:, unseen].sum(axis=1)
        unscaled = own, squares[:, ~unseen].sum(axis=1)
        # A sum of no cells has no error, even where the scale is unknown.
        process, parameter = (np.where(v == 0, 0.0, self.scale * v) for v in unscaled)
        shocks = (weights * self.mean[future]) @ self.problem.shocks[future]
        return process, parameter + (shocks**2).sum(axis=1)

    @property
    def cell_variances(self) -> tuple[Array, Array]:
        """The process variance of every cell, and its whole squared error of prediction."""
        relative = self.scale * row_squares(self.problem.design, self.root)
        relative += (self.problem.shocks**2).sum(axis=1)
        process = np.where(self.problem.zero, 0.0, self.scale * self.unit_variance)
        return process, process + np.where(self.problem.zero, 0.0, self.mean**2 * relative)


def solver(problem: Problem, power: float) -> Newton:
    """The Newton solver of a problem."""
    used = problem.used
    return Newton(problem.design[used], problem.offset[used], problem.weights[used], power)


def refuse_negative_sums(problem: Problem) -> None:
    """Refuse an origin or a period with a parameter of its own and no positive sum."""
    grid, used = problem.grid, problem.used
    amounts = problem.y * problem.weights[used]
    if amounts.min() >= 0:
        return
    sums, sizes = grid.group_sums(amounts, used), grid.group_sums(np.abs(amounts), used)
    suspects = np.flatnonzero((sums <= 1e-12 * sizes) & (sizes > 0))
    if len(suspects) == 0:
        return
    members, fixed = grid.members(suspects, used), np.flatnonzero(~problem.penalised)
    for k in np.flatnonzero(fits_exactly(problem.design[used][:, fixed], members))[::-1]:
        group = int(suspects[k])
        total = number(0.0 if sums[group] > -1e-12 * sizes[group] else sums[group])
        rest = (amounts[members[:, k]] > 0).any()
        raise NegativeSum(
            f"{grid.group_name(group)} has increments that sum to "
            f"{total}, and a log-link model needs a positive sum.",
            ' exclude="incremental < 0" works too, but biases the reserve up.' * bool(rest),
        )


def _no_solution(problem: Problem, power: float) -> ModelError:
    refuse_negative_sums(problem)
    awkward = problem.used.copy()
    awkward[awkward] = problem.y < 0 if power < 2 else problem.y <= 0
    if not awkward.any():
        return ModelError(
            "The fit did not converge, so there is no figure. Use a simpler formula, or "
            'family="odp".'
        )
    other = "ChainLadder" if power == 1 else 'family="odp" or ChainLadder'
    return ModelError(
        f"The fit did not converge: with variance power {power:g} it found no solution, because of "
        f"the {'negative' if power < 2 else 'zero or negative'} increments in "
        f"{problem.grid.name_cells(awkward)}. Use {other}, or leave them out with exclude=."
    )


def solve(problem: Problem, power: float) -> Array:
    """The coefficients on the problem's basis, or a refusal that names the cause."""
    y, used = problem.y, problem.used
    if power == 1:
        refuse_negative_sums(problem)
    if problem.penalised.any():
        if (coef := solve_penalised(problem, power)) is None:
            raise _no_solution(problem, power)
        return coef
    # From power 2 on, zeros pin nothing down, and a free direction has no single best point.
    if power >= 2 and (y == 0).any() and not row_space(problem.design[used], y != 0).kept.all():
        raise _no_solution(problem, power)
    newton = solver(problem, power)
    positive = np.maximum(y, 0.01 * np.median(np.abs(y[y != 0])))
    coef = least_squares(newton.design, np.log(positive) - problem.offset[used])[:, None]
    try:
        if power != 1 and (y <= 0).any():
            # Such a likelihood can be unbounded, so start beside the solution that is wanted.
            coef = solver(problem, 1.0).solve(positive[:, None], coef)
        coef = newton.solve(y[:, None], coef)
    except np.linalg.LinAlgError:
        raise _no_solution(problem, power) from None
    if not np.isfinite(coef).all():
        raise _no_solution(problem, power)
    return coef[:, 0]


def fit_glm(problem: Problem, power: float, scale: float | None = None) -> GLMFit:
    """Fit a GLM. The scale is Pearson's unless given, and NaN without degrees of freedom."""
    y, used = problem.y, problem.used
    coef = solve(problem, power)
    mean = problem.means(coef)
    mu, weights = mean[used], problem.weights[used]
    scale_is_known = scale is not None
    if scale is None:
        exact = np.allclose(y, mu, rtol=1e-9, atol=0)
        chi2 = 0.0 if exact else float(np.sum(weights * (y - mu) ** 2 / mu**power))
        scale = chi2 / problem.df if problem.df else np.nan
    return GLMFit(problem, power, coef, mean, scale, scale_is_known)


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
    """The Tweedie power that maximises the profile likelihood, or that at a given `mean`."""
    y, used = problem.y, problem.used
    if not in_support(y, 1.5).all():
        negative = used & (problem.grid.incremental.ravel() < 0)
        raise ModelError(
            "The Tweedie likelihood doesn't exist for the negative increments in "
            f"{problem.grid.name_cells(negative)}. Give power= a number, or exclude= those cells."
        )

    def means(power: float) -> Array:
        return problem.means(solve(problem, power), used) if mean is None else mean

    if np.allclose(y, means(1.0), rtol=1e-9, atol=0):
        raise ModelError(
            "The model fits exactly, so nothing tells the power. Give power= a number."
        )

    def loss(power: float) -> float:
        return -profile_loglike(y, means(power), problem.weights[used], power)

    trials = np.linspace(*POWER_RANGE, 15)
    best = int(np.argmin([loss(power) for power in trials]))
    bounds = trials[max(best - 1, 0)], trials[min(best + 1, len(trials) - 1)]
    return float(optimize.minimize_scalar(loss, bounds=bounds, method="bounded").x)
