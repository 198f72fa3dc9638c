"""The Pearson-residual bootstrap, which refits the user's own formula and family."""

from dataclasses import replace

import numpy as np

from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.regression.glm import GLMFit
from glmreserve.regression.process import draw, own_law, resample, shock_factors
from glmreserve.regression.refits.batched import refitter
from glmreserve.regression.refits.resampling import TOGETHER, SameCells
from glmreserve.validation import check_choice
from glmreserve.warn import assumption_warning


def _column(values: Array) -> Array | float:
    """One value per cell to set beside replicates, or a plain number where they are all alike."""
    return float(values[0]) if len(values) and np.ptp(values) == 0 else values[:, None]


class PearsonBootstrap(Simulator):
    """Resample, rebuild the increments, refit, predict, and draw each future cell."""

    failure = "had no solution on their pseudo-increments"

    def __init__(
        self, fit: GLMFit, process: str | None, residuals: str, negative: str, refit_scale: bool
    ) -> None:
        check_choice("process", process, ("family", "gamma", "poisson", None))
        check_choice("residuals", residuals, ("scaled", "hat", "parametric"))
        check_choice("negative", negative, ("auto", "keep", "floor"))
        problem, used = fit.problem, fit.problem.used
        if problem.df == 0 and problem.all_zero_ahead:
            fit, residuals, refit_scale = replace(fit, scale=0.0), "parametric", False
        if np.isnan(fit.scale) or (problem.df == 0 and (residuals != "parametric" or refit_scale)):
            raise ModelError(
                "The fit has no degrees of freedom, so it has no residuals to resample. Use a "
                "smaller formula."
            )
        self._fit, self._refit, self._refit_scale = fit, refitter(fit), refit_scale
        self._law = own_law(fit.power) if process == "family" else process
        self._floors = negative == "floor" or (negative == "auto" and not self._refit.is_closed)
        self._mean, self._spread = fit.mean[used, None], np.sqrt(fit.unit_variance[used, None])
        self._past, self._ahead = (_column(1 / problem.weights[c]) for c in (used, problem.future))
        self._pool = None
        if residuals == "scaled":
            self._pool = fit.pearson * np.sqrt(used.sum() / problem.df)
        elif residuals == "hat":
            free = 1 - fit.leverage
            self._pool = fit.pearson[free > 1e-8] / np.sqrt(free[free > 1e-8])
        self.names, self.pseudo_cells = problem.names, int(used.sum())
        self.size = max(self._refit.size, int(problem.future.sum()))
        self.description = (
            f"{residuals} residuals, {self._law or 'no'} process, negatives "
            f"{'floored' if self._floors else 'kept'}, {self._refit.name}"
            + (", scale refitted" if refit_scale else "")
        )

    def pseudo_increments(self, rng: np.random.Generator, count: int) -> tuple[Array, int]:
        """New data for each replicate, and the number of cells that were floored."""
        fit, shape = self._fit, (len(self._mean), count)
        if self._pool is None:
            means = np.repeat(self._mean, count, axis=1)
            y = draw(rng, own_law(fit.power), means, fit.scale * self._past, fit.power)
        else:
            y = self._residuals(rng, self._pool, shape)
            y *= self._spread
            y += self._mean
        if not self._floors:
            return y, 0
        floored = int(np.count_nonzero(y < 0))
        return np.maximum(y, self._refit.floor, out=y), floored

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` replicates."""
        fit, problem = self._fit, self._fit.problem
        y, floored = self.pseudo_increments(rng, count)
        solution = self._refit.solve(y)
        scale: Array | float = fit.scale
        if self._refit_scale:
            past = self._refit.means(solution, problem.used)
            squares = (y - past) ** 2 / (np.abs(past) ** fit.power * self._past)
            scale = np.where(past == 0, 0.0, squares).sum(axis=0) / problem.df
        means = self._refit.means(solution, problem.future)
        if problem.futures:
            means *= shock_factors(rng, problem.shocks[problem.future], count)
        return Draws(means, self._outcomes(rng, means, scale * self._ahead), solution, floored)

    def _residuals(self, rng: np.random.Generator, pool: Array, shape: tuple[int, int]) -> Array:
        return resample(rng, pool, shape)

    def _outcomes(self, rng: np.random.Generator, means: Array, scale: Array | float) -> Array:
        return draw(rng, self._law, means, scale, self._fit.power)

    def coefficients(self, solution: Array) -> Array:
        """The coefficients of the formula."""
        return self._refit.coefficients(solution)

    def shares(self, solution: Array) -> Array:
        """Each replicate's means, summed by development."""
        return self._fit.problem.by_development(self._refit.means, solution)


class BookBootstrap(PearsonBootstrap):
    """The segments keep their dependence, in the refit and in the future cells."""

    def __init__(
        self, fit: GLMFit, process: str | None, residuals: str, negative: str, refit_scale: bool
    ) -> None:
        super().__init__(fit, process, residuals, negative, refit_scale)
        problem, free = fit.problem, 1 - fit.leverage
        own = fit.pearson / np.sqrt(
            np.where(free > 1e-8, free, np.nan) if residuals == "hat" else 1
        )
        self._cells = SameCells(problem, own)
        self._together = process == "family" and self._pool is not None and fit.scale > 0
        if process is not None and not self._together and problem.segment[-1]:
            self.notes = [
                assumption_warning(
                    "With these options the segments' noise is drawn independently, so the total's "
                    "error is too low if they move together. The default options keep that."
                )
            ]
        law = "resampled" if self._together else f"independent {self._law}" if self._law else "no"
        self.description = (
            f"{residuals} residuals, {'independent' if self._pool is None else TOGETHER}; {law} "
            f"process, negatives {'floored' if self._floors else 'kept'}, {self._refit.name}"
        )

    def _residuals(self, rng: np.random.Generator, pool: Array, shape: tuple[int, int]) -> Array:
        return self._cells.draw(rng, self._fit.problem.used, shape[1]) * np.sqrt(self._fit.scale)

    def _outcomes(self, rng: np.random.Generator, means: Array, scale: Array | float) -> Array:
        if not self._together:
            return super()._outcomes(rng, means, scale)
        spread = np.sqrt(scale * np.abs(means) ** self._fit.power) * (means != 0)
        return means + spread * self._cells.draw(rng, self._fit.problem.future, means.shape[1])
