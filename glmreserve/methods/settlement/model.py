"""The changing settlement rate model: its priors, and how long its chains run."""

from dataclasses import KW_ONLY, dataclass
from itertools import islice

import numpy as np

from glmreserve._text import number
from glmreserve._types import Array, Seed
from glmreserve.errors import ModelError
from glmreserve.forecast.resources import one_blas_thread, replicates_array
from glmreserve.forecast.seeds import seed_number
from glmreserve.methods.settlement.data import usable_cells
from glmreserve.methods.settlement.posterior import Posterior
from glmreserve.methods.settlement.results import ChainDraws, SettlementResults
from glmreserve.methods.settlement.sampler import CHAINS, sample
from glmreserve.methods.settlement.simulator import SettlementSimulator
from glmreserve.methods.settlement.solution import MOST_R_HAT, SettlementSolution
from glmreserve.model.exposure import ExposureModel
from glmreserve.model.posterior_draws import draw_count
from glmreserve.notes import say
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_bounds, check_number
from glmreserve.warn import assumption_warning

_DRAWS_PER_STATE = 5  # a state costs far more than a draw from it
_LEAST_ITERATIONS = 20
_LEAST_WARM_UP = 30
# Chains that mix slowly run on, so that their length doubles up to three times. They stop when they
# are worth one in so many of the draws.
_EXTENSIONS = (1, 1, 2, 4)
_DRAWS_PER_EFFECTIVE = 8
_HELD_PER_DRAW = 250  # roughly the numbers that the chains hold, for the check on memory
_DECIMALS = 9  # of the logarithms, or rounding would let the currency unit steer the chains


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

    def _offset(self, used: Array, notes: list[str]) -> Array:
        """Give the logarithm of what the prior expects of each origin's ultimate."""
        grid = self._grid
        has_data = used.sum(axis=1) > 0
        largest = np.log(np.nanmax(grid.cumulative))
        if grid.exposure is None:
            notes.append("Without an exposure, each origin's prior ultimate is the largest amount.")
            return np.full(len(has_data), largest)
        offset = np.where(has_data, np.log(self._exposure(has_data)), 0.0) + self.level_mean
        gap = largest - offset[has_data].max()
        if abs(gap) > 2 * self.level_sd:
            notes.append(
                assumption_warning(
                    f"The claims are {number(np.exp(gap))} times what the prior expects.",
                    say(
                        "If the exposure isn't premium, give {level_mean:.1f}.",
                        level_mean=float(self.level_mean + gap),
                    ),
                )
            )
        return offset

    def _posterior(self, used: Array, offset: Array) -> Posterior:
        """Put the logarithms of the cumulatives together with the priors."""
        grid = self._grid
        logs = np.where(used, np.log(grid.cumulative) - offset[:, None], 0.0)
        return Posterior(
            logs.round(_DECIMALS),
            used,
            years=np.arange(grid.shape[0]) * grid.origin_months / 12,
            level_sd=self.level_sd,
            origin_sd=self.origin_sd,
            dev_sd=self.dev_sd,
            gamma_sd=self.gamma_sd,
            bounds=self.variance_bounds,
        )

    def _solution(self, seed: int, draws: int) -> SettlementSolution:
        """Run the chains until they have mixed well enough for so many draws."""
        notes: list[str] = []
        used = usable_cells(self._grid, notes)
        offset = self._offset(used, notes)
        posterior = self._posterior(used, offset)
        rng = np.random.default_rng(seed)
        iterations = max(_LEAST_ITERATIONS, draws // (_DRAWS_PER_STATE * CHAINS))
        chains = sample(posterior, rng, warm_up=max(_LEAST_WARM_UP, iterations // 3))
        states: list[Array] = []
        with one_blas_thread():
            for extension in _EXTENSIONS:
                states += islice(chains, extension * iterations)
                simulator = SettlementSimulator(
                    self._grid, posterior, np.vstack(states), offset, self.level_mean
                )
                solution = SettlementSolution(self, simulator, rng, notes)
                is_enough = simulator.chain_ess > draws / _DRAWS_PER_EFFECTIVE
                if is_enough and solution.r_hat < MOST_R_HAT:
                    break
        return solution

    def _simulated(self, seed: int, draws: int) -> SettlementResults:
        """Sample the posterior, and draw the future cells from it."""
        try:
            solution = self._solution(seed, draws)
            return ChainDraws(solution, draws, seed).results_as(SettlementResults)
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
        count = draw_count(n, draws)
        replicates_array(0, count, _HELD_PER_DRAW)  # refuses a run that wouldn't fit in memory
        return self._finished(lambda: self._simulated(seed_number(seed), count))
