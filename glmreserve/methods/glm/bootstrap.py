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

PROCESSES = ("family", "gamma", "poisson", None)  #: the choices of the option ``process``
_LEAST_FREEDOM = 1e-8  # a cell whose leverage is this near to 1 fits itself, and has no residual


def _column(values: Array) -> Array | float:
    """Shape one value per cell to stand beside replicates. Equal values become a plain number."""
    if len(values) and np.ptp(values) == 0:
        return float(values[0])
    return values[:, None]


def _residual_pool(fit: GLMFit, residuals: str) -> Array | None:
    """Adjust the Pearson residuals for resampling. The parametric bootstrap has none."""
    if residuals == "scaled":
        return fit.pearson * np.sqrt(fit.problem.used.sum() / fit.problem.df)
    if residuals == "hat":
        freedom = 1 - fit.leverage
        kept = freedom > _LEAST_FREEDOM
        return fit.pearson[kept] / np.sqrt(freedom[kept])
    return None


class PearsonBootstrap(Simulator):
    """Resamples the residuals, rebuilds the increments, refits, and draws each future cell."""

    failure = "had no solution on their pseudo-increments"

    def __init__(
        self, fit: GLMFit, process: str | None, residuals: str, negative: str, refit_scale: bool
    ) -> None:
        check_choice("process", process, PROCESSES)
        check_choice("residuals", residuals, ("scaled", "hat", "parametric"))
        check_choice("negative", negative, ("auto", "keep", "floor"))
        problem = fit.problem
        if problem.df == 0 and problem.all_zero_ahead:  # nothing can vary, whatever the scale is
            fit = replace(fit, scale=0.0)
            residuals = "parametric"
            refit_scale = False
        needs_residuals = residuals != "parametric" or refit_scale
        if np.isnan(fit.scale) or (problem.df == 0 and needs_residuals):
            raise ModelError(
                "The fit has no degrees of freedom, so it has no residuals to resample. Use a "
                "smaller formula."
            )

        self._fit = fit
        self._refit = refitter(fit)
        self._refit_scale = refit_scale
        self._process = own_law(fit.power) if process == "family" else process
        self._floors = negative == "floor" or (negative == "auto" and not self._refit.is_closed)
        self._pool = _residual_pool(fit, residuals)
        self._mean = fit.mean[problem.used, None]
        self._spread = np.sqrt(fit.unit_variance[problem.used, None])
        # What the weights multiply the scale by, in the fitted cells and in the future ones.
        self._past_dispersion = _column(1 / problem.weights[problem.used])
        self._future_dispersion = _column(1 / problem.weights[problem.future])

        self.names = problem.names
        self.pseudo_cells = int(problem.used.sum())
        self.size = max(self._refit.size, int(problem.future.sum()))
        self.description = (
            f"{residuals} residuals, {self._process or 'no'} process, {self._refit_description}"
        )
        if refit_scale:
            self.description += ", scale refitted"

    @property
    def _refit_description(self) -> str:
        negatives = "floored" if self._floors else "kept"
        return f"negatives {negatives}, {self._refit.name}"

    def pseudo_increments(self, rng: np.random.Generator, count: int) -> tuple[Array, int]:
        """Draw new data for each replicate, and count the cells that were floored."""
        fit = self._fit
        if self._pool is None:
            means = np.repeat(self._mean, count, axis=1)
            y = draw(rng, own_law(fit.power), means, fit.scale * self._past_dispersion, fit.power)
        else:
            y = self._residuals(rng, self._pool, (len(self._mean), count))
            y *= self._spread
            y += self._mean
        if not self._floors:
            return y, 0
        floored = int(np.count_nonzero(y < 0))
        return np.maximum(y, self._refit.floor, out=y), floored

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` replicates."""
        problem = self._fit.problem
        y, floored = self.pseudo_increments(rng, count)
        solution = self._refit.solve(y)
        scale = self._scales(y, solution) if self._refit_scale else self._fit.scale
        means = self._refit.means(solution, problem.future)
        if problem.futures:
            means *= shock_factors(rng, problem.shocks[problem.future], count)
        outcomes = self._outcomes(rng, means, scale * self._future_dispersion)
        return Draws(means, outcomes, solution, floored)

    def _scales(self, y: Array, solution: Array) -> Array:
        """Estimate each replicate's scale from the Pearson residuals of its refit."""
        problem = self._fit.problem
        fitted = self._refit.means(solution, problem.used)
        squares = (y - fitted) ** 2 / (np.abs(fitted) ** self._fit.power * self._past_dispersion)
        return np.where(fitted == 0, 0.0, squares).sum(axis=0) / problem.df

    def _residuals(self, rng: np.random.Generator, pool: Array, shape: tuple[int, int]) -> Array:
        """Draw a residual for each fitted cell of each replicate."""
        return resample(rng, pool, shape)

    def _outcomes(self, rng: np.random.Generator, means: Array, scale: Array | float) -> Array:
        """Add the process noise to the means of the future cells."""
        return draw(rng, self._process, means, scale, self._fit.power)

    def coefficients(self, solution: Array) -> Array:
        """Give each replicate's coefficients, in the terms of the formula."""
        return self._refit.coefficients(solution)

    def shares(self, solution: Array) -> Array:
        """Give each replicate's means, summed by development."""
        return self._fit.problem.by_development(self._refit.means, solution)


class BookBootstrap(PearsonBootstrap):
    """The bootstrap of a book, whose segments keep their dependence in the refit and the future."""

    def __init__(
        self, fit: GLMFit, process: str | None, residuals: str, negative: str, refit_scale: bool
    ) -> None:
        super().__init__(fit, process, residuals, negative, refit_scale)
        by_cell = fit.pearson
        if residuals == "hat":
            freedom = 1 - fit.leverage
            by_cell = by_cell / np.sqrt(np.where(freedom > _LEAST_FREEDOM, freedom, np.nan))
        self._cells = SameCells(fit.problem, by_cell)
        #: Whether the future's noise is resampled too, from the same cell of every segment.
        self._together = process == "family" and self._pool is not None and fit.scale > 0

        several_segments = fit.problem.segment[-1] > 0
        if process is not None and not self._together and several_segments:
            self.notes = [
                assumption_warning(
                    "With these options the segments' noise is drawn independently, so the total's "
                    "error is too low if they move together. The default options keep that."
                )
            ]

        past = "independent" if self._pool is None else TOGETHER
        if self._together:
            future = "resampled"
        elif self._process:
            future = f"independent {self._process}"
        else:
            future = "no"
        self.description = (
            f"{residuals} residuals, {past}; {future} process, {self._refit_description}"
        )

    def _residuals(self, rng: np.random.Generator, pool: Array, shape: tuple[int, int]) -> Array:
        return self._cells.draw(rng, self._fit.problem.used, shape[1]) * np.sqrt(self._fit.scale)

    def _outcomes(self, rng: np.random.Generator, means: Array, scale: Array | float) -> Array:
        if not self._together:
            return super()._outcomes(rng, means, scale)
        spread = np.sqrt(scale * np.abs(means) ** self._fit.power) * (means != 0)
        return means + spread * self._cells.draw(rng, self._fit.problem.future, means.shape[1])
