"""The changing settlement rate model: its priors, and the data that it accepts."""

from dataclasses import KW_ONLY, dataclass
from itertools import islice

import numpy as np

from glmreserve._text import listed, number
from glmreserve._types import Array, Seed
from glmreserve.errors import ModelError
from glmreserve.forecast.resources import one_blas_thread, replicates_array
from glmreserve.forecast.runs import Run
from glmreserve.forecast.seeds import seed_number
from glmreserve.forecast.simulated import Simulated
from glmreserve.methods.settlement.posterior import Posterior
from glmreserve.methods.settlement.results import (
    ChainDraws,
    PosteriorSolution,
    Predictive,
    SettlementResults,
)
from glmreserve.methods.settlement.sampler import CHAINS, sample
from glmreserve.model.exposure import ExposureModel
from glmreserve.projection.chain import require_latest
from glmreserve.regression.problem import EXPOSURE_METHODS
from glmreserve.results.results import Results
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_bounds, check_count, check_number
from glmreserve.warn import assumption_warning, data_warning


@dataclass(frozen=True, eq=False, repr=False)
class ChangingSettlementRate(ExposureModel[SettlementResults]):
    """Meyers' Bayesian model of cumulative paid claims, whose speed of settlement may drift.

    ``log(C[i, j] / exposure[i])`` is normal with mean
    ``level + origin[i] + dev[j] * (1 - gamma)**years[i]``. Its variance falls with development,
    by one step in each period.

    Parameters
    ----------
    triangle : Triangle
        Paid amounts, with premium as exposure if there is any. Cumulatives that aren't positive
        are left out, with a warning.
    level_mean : float, default -0.4
        The prior mean of the log loss ratio.
    level_sd, origin_sd, dev_sd : float, default sqrt(10)
        Standard deviations of the normal priors on the level and on the effects.
    gamma_sd : float, default 0.05
        The same for the yearly change in the speed of settlement.
    variance_bounds : pair of float, default (1e-8, 1)
        The range of the uniform prior on each step of the variance. Without a lower bound above
        zero, columns that no longer move would leave no posterior.
    full_exposure : bool, default False
        As for `BornhuetterFerguson`.

    Examples
    --------
    >>> fit = gr.ChangingSettlementRate(gr.datasets.load("riegel")).fit(seed=1)
    >>> fit.ess > 1000 and fit.r_hat < 1.1
    True
    """

    _is_sampled = True

    triangle: Triangle
    _: KW_ONLY
    level_mean: float = -0.4
    level_sd: float = 10**0.5
    origin_sd: float = 10**0.5
    dev_sd: float = 10**0.5
    gamma_sd: float = 0.05
    variance_bounds: tuple[float, float] = (1e-8, 1.0)
    full_exposure: bool = False

    def _check(self) -> None:
        check_number("level_mean", self.level_mean)
        check_number("level_sd", self.level_sd, 1e-9, 100)
        check_number("origin_sd", self.origin_sd, 1e-9, 100)
        check_number("dev_sd", self.dev_sd, 1e-9, 100)
        check_number("gamma_sd", self.gamma_sd, 1e-9, 0.2)
        check_bounds("variance_bounds", self.variance_bounds, 1e-10, 100)
        if self.variance_bounds[1] < 2 * self.variance_bounds[0]:
            raise ModelError("The upper of variance_bounds must be at least twice the lower.")

    def _used(self, notes: list[str]) -> Array:
        grid = self._grid
        require_latest(grid)
        used = grid.cumulative > 0
        if not (used.sum(axis=1) > 1).any():
            raise ModelError(
                "No origin has two positive cumulatives, so nothing shows development. Check the "
                "data, or use ExpectedLoss."
            )
        beyond = np.arange(grid.shape[1]) > np.nonzero(used)[1].max()
        ahead = (grid.future & np.any(used, axis=1, keepdims=True)).any(axis=0)
        if (empty := ahead & ~used.any(axis=0) & ~beyond).any():
            raise ModelError(
                f"No cumulative is positive in development {listed(grid.devs[empty])}, so nothing "
                f"tells its level. Use ChainLadder, or {EXPOSURE_METHODS}."
            )
        if beyond.any():
            notes.append(
                data_warning(
                    f"No cumulative is positive in development {listed(grid.devs[beyond])}, so "
                    "nothing more is expected there. For a tail, use ChainLadder."
                )
            )
        if (left_out := grid.cumulative <= 0).any():
            notes.append(
                data_warning(
                    f"The cumulative is not positive in {grid.name_cells(left_out)}. Those cells "
                    "have no logarithm and are left out."
                )
            )
        if (idle := ~used.any(axis=1) & grid.future.any(axis=1)).any():
            notes.append(
                data_warning(
                    f"Origin {listed(grid.origins[idle])} has no positive amount, so its reserve "
                    f"is zero. If claims are still expected, use {EXPOSURE_METHODS}."
                )
            )
        # Each variance step has a flat prior, and it takes two residuals to outweigh one.
        df = used.sum() - used.any(axis=0).sum() - used.any(axis=1).sum() + 1
        if df <= 2 * grid.shape[1] + 2:
            notes.append(
                assumption_warning(
                    f"With only {used.sum()} cells, the priors set the variances more than the "
                    "data do, and the mean is unreliable. Narrow variance_bounds=."
                )
            )
        return used

    def _offset(self, used: Array, notes: list[str]) -> Array:
        """What the prior expects of each origin's ultimate, as a logarithm."""
        grid, live = self._grid, used.sum(axis=1) > 0
        size = np.log(np.nanmax(grid.cumulative))
        if grid.exposure is None:
            notes.append("Without an exposure, each origin's prior ultimate is the largest amount.")
            return np.full(len(live), size)
        offset = np.where(live, np.log(self._exposure(live)), 0.0) + self.level_mean
        if abs(gap := size - offset[live].max()) > 2 * self.level_sd:
            notes.append(
                assumption_warning(
                    f"The claims are {number(np.exp(gap))} times what the prior expects. If the "
                    f"exposure isn't premium, give level_mean={self.level_mean + gap:.1f}."
                )
            )
        return offset

    def _sampled(self, seed: int, draws: int) -> SettlementResults:
        grid, rng = self._grid, np.random.default_rng(seed)
        notes: list[str] = []
        used = self._used(notes)
        offset = self._offset(used, notes)
        # Rounding must not let the currency unit steer the chains.
        y = np.where(used, np.log(grid.cumulative) - offset[:, None], 0.0).round(9)
        years = np.arange(grid.shape[0]) * grid.origin_months / 12
        spreads = self.level_sd, self.origin_sd, self.dev_sd, self.gamma_sd
        posterior = Posterior(y, used, years, *spreads, self.variance_bounds)
        length = max(20, draws // (5 * CHAINS))
        chains = sample(posterior, rng, max(30, length // 3))
        states: list[Array] = []
        try:
            with one_blas_thread():
                for more in (length, length, 2 * length, 4 * length):  # slow chains run longer
                    states += islice(chains, more)
                    source = Predictive(grid, posterior, np.vstack(states), offset, self.level_mean)
                    fit = PosteriorSolution(self, source, rng, notes)
                    if source.chain_ess > draws / 8 and fit._convergence["r_hat"].max() < 1.1:
                        break
            fit.keywords = {"draws": draws, "seed": seed}
            means = fit.results(Results)
            forecast = Simulated(fit, Run(source, fit.mean, draws, seed, None, True))
            return SettlementResults(forecast, means._basis, ChainDraws(means, forecast))
        except np.linalg.LinAlgError:
            raise ModelError(
                "The cumulatives are too nearly exact to sample. Raise the lower of "
                "variance_bounds, or use ChainLadder."
            ) from None

    def _fit_with(self, seed: int | None) -> SettlementResults:
        return self.fit(seed=seed)

    def fit(
        self, *, n: int | None = None, seed: Seed = None, draws: int = 10_000
    ) -> SettlementResults:
        """Sample the posterior and the future cells.

        Parameters
        ----------
        seed : int or Generator, optional
            The same seed gives the same results.
        n, draws : int, default 10_000
            Number of outcomes, by either name. The chains keep a fifth as many states, and up to
            eight times that where they mix slowly.

        Returns
        -------
        SimulatedResults
            With ``r_hat``, ``ess`` and ``tables["convergence"]`` too.
        """
        check_count("n", draws := draws if n is None else n, 2)
        replicates_array(0, draws, 250)  # the chains are held too
        return self._finished(lambda: self._sampled(seed_number(seed), draws))
