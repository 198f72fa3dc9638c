"""Bootstraps of the link-ratio regressions."""

import numpy as np

from glmreserve._lazy import sparse
from glmreserve._types import Array
from glmreserve.errors import DataError, ModelError, ReservingError
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.notes import say
from glmreserve.projection.batch import Batch
from glmreserve.projection.chain import MackChain, require_latest, step_names
from glmreserve.projection.steps import chain_of, note_errors, steps_of
from glmreserve.regression.process import draw, resample
from glmreserve.regression.ratios import RatioFit, fit_ratios, shares_of
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack
from glmreserve.validation import check_choice
from glmreserve.warn import assumption_warning


class _LinkRatioBootstrap(Simulator):
    """Moves each factor in use, selected or not, by as much as its refit moves."""

    failure = "had no finite factors or amounts"

    def __init__(self, chain: MackChain, fit: RatioFit, law: str | None) -> None:
        self._chain, self._fit, self._law = chain, fit, law
        self._rows, self._cols = np.nonzero(fit.weights > 0)
        pairs = np.arange(len(self._cols))
        shape = len(chain.factor), len(pairs)
        self._by_step = sparse.csr_array((np.ones(len(pairs)), (self._cols, pairs)), shape=shape)
        self.names, self.size = step_names(chain.grid.devs), chain.grid.future.size // 2

    def _shifts(self, rng: np.random.Generator, count: int) -> Array:
        """Refitted less fitted factors."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` replicates."""
        chain, grid = self._chain, self._chain.grid
        factor = np.nan_to_num(chain.factor, nan=1.0)[:, None] + self._shifts(rng, count)
        if grid.tail:
            factor[-1] += np.sqrt(np.nan_to_num(chain.factor_variance[-1])) * rng.normal(size=count)

        def advance(step: int, amounts: Array) -> Array:
            weights = chain.weights[grid.future[:, step + 1], step, None]
            mean, variance = amounts * factor[step], np.nan_to_num(chain.variance[step]) / weights
            dispersion = np.where(
                mean == 0, 0.0, variance * np.abs(amounts) ** chain.power / np.abs(mean)
            )
            return draw(rng, self._law, mean, dispersion, 1.0)

        means = chain.increments(lambda step, amounts: amounts * factor[step], count)
        return Draws(
            means, means if self._law is None else chain.increments(advance, count), factor
        )

    def shares(self, solution: Array) -> Array:
        """The pattern of each replicate's factors."""
        return shares_of(np.where(np.isnan(self._chain.factor)[:, None], np.inf, solution))


class MackBootstrap(_LinkRatioBootstrap):
    """Resamples the standardised link-ratio residuals, and simulates forward."""

    def __init__(self, chain: MackChain, fit: RatioFit, process: str | None) -> None:
        check_choice("process", process, ("gamma", "normal", None))
        super().__init__(chain, fit, process)
        self._noise = fit.noise(chain.variance[: len(fit.ratio)])
        self.description = f"link-ratio residuals, {process or 'no'} process"

    def _shifts(self, rng: np.random.Generator, count: int) -> Array:
        pool, effect = self._noise
        shape = len(self._rows), count
        # Without any residual, as under a given sigma, the errors are taken as normal.
        errors = resample(rng, pool, shape) if len(pool) else rng.normal(size=shape)
        return self._by_step @ (errors * effect[self._rows, self._cols, None])


class CumulativeBootstrap(_LinkRatioBootstrap):
    """Prokaj's bootstrap: resamples the gaps between the cumulatives and their back-fit."""

    description = "back-fitted cumulatives, estimation error only"
    notes = (
        assumption_warning(
            'method="cumulative" measures estimation error only, so its intervals are too narrow '
            'for the outcome. For a prediction interval, use method="mack".'
        ),
    )

    def __init__(self, chain: MackChain, fit: RatioFit) -> None:
        super().__init__(chain, fit, None)
        grid, steps = chain.grid, len(fit.ratio)
        ratio = np.where(np.isnan(fit.ratio), chain.factor[:steps], fit.ratio)
        back = grid.cumulative[:, : steps + 1].copy()
        earlier = np.arange(steps + 1) < grid.ages[:, None] - 1
        for j in reversed(range(steps)):
            # An unbounded factor means that the column before it was zero.
            back[earlier[:, j], j] = back[earlier[:, j], j + 1] / np.nan_to_num(
                ratio[j], nan=np.inf
            )
        self._moved = earlier & ~np.isnan(grid.cumulative[:, : steps + 1])
        self._back, self._pool = back, (grid.cumulative[:, : steps + 1] - back)[self._moved]
        if len(self._pool) < 2 or not np.isfinite(self._pool).all():
            raise ModelError('The cumulatives can\'t be back-fitted here. Use method="mack".')

    def _shifts(self, rng: np.random.Generator, count: int) -> Array:
        fit, rows, cols = self._fit, self._rows, self._cols
        amounts = np.repeat(self._back[..., None], count, axis=2)
        amounts[self._moved] += resample(rng, self._pool, (len(self._pool), count))
        x, y = amounts[rows, cols], amounts[rows, cols + 1]
        pull = fit.weights[rows, cols, None]
        if fit.power != 1:
            pull = np.where(x == 0, 0.0, pull * x / np.abs(x) ** fit.power)
        ratio = np.append(fit.ratio, [np.nan] * self._chain.grid.tail)[:, None]
        refitted = (self._by_step @ (pull * y)) / (self._by_step @ (pull * x))
        return np.where(np.isnan(ratio), 0.0, refitted - ratio)


def require_error(error: float) -> None:
    """Refuse to resample a chain ladder whose prediction error is unknown."""
    if np.isnan(error):
        raise ModelError(
            "No column has two link ratios, so there is nothing to resample.",
            say("Give {last_sigma} a number."),
        )


def plain_bootstrap(grid: Grid) -> tuple[MackChain, Simulator]:
    """Fit the default chain ladder to a grid, and give its chain and its default bootstrap.

    It refuses what `ChainLadder` and its bootstrap refuse, in the same words, and issues no
    warning. The expected future cells are ``chain.fitted[grid.future]``.
    """
    if isinstance(grid, Stack):
        raise DataError(
            "ChainLadder takes one triangle. For a whole book, use book.fit(gr.ChainLadder) and "
            "gr.combine, or a model of all the segments: GLM, LogLinear or MultivariateChainLadder."
        )
    with np.errstate(all="ignore"):
        try:
            chain, fit = _plain_chain(grid)
        except ReservingError:
            if grid.uneven:  # which is then the real cause, whatever the fit tripped over
                raise DataError(grid.uneven) from None
            raise
        variances = np.array(chain.variances(grid.everything))
        if np.isposinf(variances).any():
            raise ModelError("The prediction error overflows. Use a simpler model.")
        require_error(variances.sum())
        return chain, MackBootstrap(chain, fit, "gamma")


def _plain_chain(grid: Grid) -> tuple[MackChain, RatioFit]:
    """Fit volume-weighted factors to every link ratio, with Mack's rule for the last sigma."""
    require_latest(grid)
    batch = Batch([grid])
    before = batch.amounts[..., :-1]
    weights = np.ones(before.shape)
    fit = fit_ratios(before, batch.amounts[..., 1:], weights, 1.0, grid.step_names)
    steps = steps_of(batch, fit, selected=None, rule="mack", lenient=False)
    chains = chain_of(batch, steps, weights)
    note_errors(batch, chains, steps, by_rule=True)
    if batch.errors[0] is not None:
        raise batch.errors[0]
    chain = chains.part(0, grid)
    unbounded = grid.future & ~np.isfinite(chain.fitted)
    if unbounded.any():
        raise ModelError(
            say("The forecast is not finite in {}.", grid.name_cells(unbounded)),
            "Use a simpler model, or a shorter tail.",
        )
    return chain, fit.part(0)
