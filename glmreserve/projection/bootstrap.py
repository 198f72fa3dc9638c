"""Bootstraps of the link-ratio regressions."""

import numpy as np

from glmreserve._lazy import sparse
from glmreserve._types import Array
from glmreserve.errors import DataError, ModelError, ReservingError
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.notes import Option, say
from glmreserve.projection.batch import Batch
from glmreserve.projection.chain import MackChain, require_latest, step_names
from glmreserve.projection.forward import origins_in_step, replicated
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

    def __init__(self, chain: MackChain, fit: RatioFit, process: str | None) -> None:
        self._chain = chain
        self._fit = fit
        self._process = process
        self._rows, self._cols = np.nonzero(fit.weights > 0)
        pairs = len(self._cols)
        #: Step by pair: a product with it adds up the pairs of each step.
        self._by_step = sparse.csr_array(
            (np.ones(pairs), (self._cols, np.arange(pairs))), shape=(len(chain.factor), pairs)
        )
        self.names = step_names(chain.grid.devs)
        self.size = chain.grid.future.size // 2

    def _shifts(self, rng: np.random.Generator, count: int) -> Array:
        """Draw the refitted factors less the fitted ones, step by replicate."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` replicates."""
        chain = self._chain
        factor = np.nan_to_num(chain.factor, nan=1.0)[:, None] + self._shifts(rng, count)
        if chain.grid.tail:  # which has no ratios to resample, but a standard error
            tail_se = np.sqrt(np.nan_to_num(chain.factor_variance[-1]))
            factor[-1] += tail_se * rng.normal(size=count)

        def expected(step: int, amounts: Array) -> Array:
            return amounts * factor[step]

        def drawn(step: int, amounts: Array) -> Array:
            mean = expected(step, amounts)
            weights = chain.weights[origins_in_step(chain.grid, step), step, None]
            variance = (
                np.nan_to_num(chain.variance[step]) / weights * np.abs(amounts) ** chain.power
            )
            dispersion = np.where(mean == 0, 0.0, variance / np.abs(mean))
            return draw(rng, self._process, mean, dispersion, 1.0)

        means = chain.increments(expected, count)
        outcomes = means if self._process is None else chain.increments(drawn, count)
        return Draws(means, outcomes, factor)

    def shares(self, solution: Array) -> Array:
        """Give the pattern of each replicate's factors."""
        unbounded = np.isnan(self._chain.factor)
        return shares_of(np.where(unbounded[:, None], np.inf, solution))


class MackBootstrap(_LinkRatioBootstrap):
    """Resamples the standardised link-ratio residuals, and simulates forward."""

    def __init__(self, chain: MackChain, fit: RatioFit, process: str | None) -> None:
        check_choice("process", process, ("gamma", "normal", None))
        super().__init__(chain, fit, process)
        self._pool, effects = fit.noise(chain.variance[: len(fit.ratio)])
        #: How far a residual of 1 in each pair moves the factor of its step.
        self._effects = effects[self._rows, self._cols, None]
        self.description = f"link-ratio residuals, {process or 'no'} process"

    def _shifts(self, rng: np.random.Generator, count: int) -> Array:
        shape = len(self._rows), count
        # Without any residual, as under a given sigma, the errors are taken as normal.
        errors = resample(rng, self._pool, shape) if len(self._pool) else rng.normal(size=shape)
        return self._by_step @ (errors * self._effects)


class CumulativeBootstrap(_LinkRatioBootstrap):
    """Prokaj's bootstrap, which resamples the gaps between the cumulatives and their back-fit."""

    description = "back-fitted cumulatives, estimation error only"
    notes = (
        assumption_warning(
            say("{} measures estimation error only,", Option("method", "cumulative")),
            "so its intervals are too narrow for the outcome.",
            say("For a prediction interval, use {method}.", method="mack"),
        ),
    )

    def __init__(self, chain: MackChain, fit: RatioFit) -> None:
        super().__init__(chain, fit, None)
        steps = len(fit.ratio)
        cumulative = chain.grid.cumulative[:, : steps + 1]
        before_latest = np.arange(steps + 1) < chain.grid.ages[:, None] - 1
        ratio = np.where(np.isnan(fit.ratio), chain.factor[:steps], fit.ratio)

        # Each origin's latest cumulative is divided back through the factors.
        back_fit = cumulative.copy()
        for step in reversed(range(steps)):
            origins = before_latest[:, step]
            # An unbounded factor means that the column before it was zero.
            factor = np.nan_to_num(ratio[step], nan=np.inf)
            back_fit[origins, step] = back_fit[origins, step + 1] / factor

        self._back_fit = back_fit
        self._resampled = before_latest & ~np.isnan(cumulative)
        self._pool = (cumulative - back_fit)[self._resampled]
        if len(self._pool) < 2 or not np.isfinite(self._pool).all():
            raise ModelError(
                "The cumulatives can't be back-fitted here.", say("Use {method}.", method="mack")
            )

    def _shifts(self, rng: np.random.Generator, count: int) -> Array:
        fit = self._fit
        amounts = replicated(self._back_fit, count)
        amounts[self._resampled] += resample(rng, self._pool, (len(self._pool), count))
        x = amounts[self._rows, self._cols]
        y = amounts[self._rows, self._cols + 1]
        weights = fit.weights[self._rows, self._cols, None]
        if fit.power != 1:
            weights = np.where(x == 0, 0.0, weights * x / np.abs(x) ** fit.power)
        refitted = (self._by_step @ (weights * y)) / (self._by_step @ (weights * x))
        # A step without an estimate, such as the tail, isn't moved.
        fitted = np.append(fit.ratio, np.full(self._chain.grid.tail, np.nan))[:, None]
        return np.where(np.isnan(fitted), 0.0, refitted - fitted)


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
