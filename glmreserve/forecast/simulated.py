"""Forecasts whose every figure comes from simulated future cells."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._lazy import sparse
from glmreserve._text import number
from glmreserve._types import Array, Seed
from glmreserve.errors import ModelError
from glmreserve.forecast.base import CellForecast, Distribution
from glmreserve.forecast.estimate import Estimate, SimulatedEstimate
from glmreserve.forecast.mapped import MappedSimulator
from glmreserve.forecast.runs import Run, Simulator, Sums
from glmreserve.triangle.stack import Stack

_MOST_SAMPLES = 20_000_000  # of single cells that are held at once, which take 160 MB
_LEAST_SUCCEEDED = 0.1  # share of the replicates, below which those that are left tell little


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of a call to ``bootstrap``."""

    n: int
    seed: Seed = None
    n_jobs: int | None = None
    progress: bool = True
    options: Mapping[str, Any] = field(default_factory=dict)  #: the method's own

    @property
    def keywords(self) -> dict[str, Any]:
        """Those that bear on the figures, but for the seed."""
        return {"n": self.n, **self.options}


class Simulated(CellForecast):
    """The forecast that a `run` of replicates gives, round the forecast `fit` that it simulates."""

    total: SimulatedEstimate

    def __init__(self, fit: CellForecast, run: Run) -> None:
        self.fit = fit
        self.run = run
        self.grid = fit.grid
        weights = fit.grid.everything
        if not run.keeps_cells:  # answer the usual questions now, to spare a second run
            weights = sparse.vstack([sparse.csr_array(weights), self._usual_weights()]).tocsr()
        self._sums = run.sums(weights, solution=True)
        if run.n - self.failed < max(2, run.n * _LEAST_SUCCEEDED):
            raise ModelError(
                f"{self.failed:,} of {run.n:,} replicates {run.simulator.failure}, so there is no "
                "distribution to report. Use a simpler model, or the default options."
            )
        self.total, *usual = self._estimates_of(self._sums)
        self._usual: list[Estimate] = list(usual)
        super().__init__(fit.grid, fit.grid.filled(self._sums.cell_means, fit.fitted))

    def mapped(self, fit: CellForecast, simulator: MappedSimulator) -> "Simulated":
        """Give the same replicates under a simulator that maps this run's, as those of `fit`."""
        return Simulated(fit, self.run.mapped(simulator, simulator.changed, fit.mean))

    @property
    def failed(self) -> int:
        """The number of replicates that gave no figure."""
        return self.run.n - self._sums.samples.shape[1]

    @property
    def floored_share(self) -> float:
        """The share of the pseudo-increments that were cut at zero."""
        return self._sums.floored / max(1, self.run.n * self.run.simulator.pseudo_cells)

    def coefficients(self) -> pd.DataFrame:
        """Give the refitted coefficients, with a row for each replicate that succeeded."""
        simulator = self.run.simulator
        values = simulator.coefficients(np.asarray(self._sums.solution))
        return pd.DataFrame(values.T, columns=list(simulator.names), copy=True)

    def _estimates_of(self, sums: Sums) -> list[SimulatedEstimate]:
        effective = self.run.simulator.effective(sums.samples.shape[1])
        pairs = zip(sums.samples, sums.parameter_variance.tolist(), strict=True)
        return [SimulatedEstimate._of(samples, variance, effective) for samples, variance in pairs]

    def estimates(self, weights: Array) -> list[Estimate]:
        """Estimate each sum from its samples."""
        return list(self._estimates_of(self.run.sums(weights)))

    def variances(self, weights: Array) -> tuple[Array, Array]:
        """Give the two parts of the variance of each sum's samples."""
        estimates = self.estimates(weights)
        process = np.array([estimate.process_se**2 for estimate in estimates])
        parameter = np.array([estimate.parameter_se**2 for estimate in estimates])
        return process, parameter

    def covariances(self, weights: Array) -> tuple[Array, Array]:
        """Split the samples' covariances, taking the parameter part to have their correlations."""
        sums = self.run.sums(weights)
        whole = np.cov(sums.samples).reshape(len(weights), len(weights))
        shares = np.nan_to_num(sums.parameter_variance / np.diag(whole))
        roots = np.sqrt(np.clip(shares, 0, 1))
        parameter = whole * np.outer(roots, roots)
        return whole - parameter, parameter

    def simulator_with(self, options: Mapping[str, Any]) -> Simulator:
        """Give this run's simulator, or under other options the fit's."""
        return self.fit.simulator_with(options) if options else self.run.simulator

    def past_variances(self) -> Array:
        """Give the fit's, since the past cells aren't simulated."""
        return self.fit.past_variances()

    def cell_distribution(self) -> tuple[Distribution, Array | float]:
        """Name the fit's."""
        return self.fit.cell_distribution()

    def shares(self) -> Array:
        """Give the fit's pattern."""
        return self.fit.shares()

    @property
    def caveat(self) -> str:
        """What the simulation leaves out."""
        return self.run.simulator.caveat

    @property
    def interval_name(self) -> str:
        """The interval is of percentiles, whose Monte Carlo errors are given."""
        low, high = self.total.mc_error([0.025, 0.975])
        return f"percentile; Monte Carlo errors {number(low)} and {number(high)}"

    # The usual sums all come from one pass over the replicates.

    def _usual_weights(self) -> Any:
        """Give sparse weights for each origin, then each calendar period, and then each segment."""
        grid = self.grid
        rows = grid.future_cells[0]
        every_cell = np.arange(len(rows))
        ones = np.ones(len(rows))

        def block(count: int, groups: Array, cells: Array, shares: Array) -> Any:
            return sparse.csr_array((shares, (groups, cells)), shape=(count, len(rows)))

        origins, index = grid.origin_groups
        paid_cells, _, paid_shares = grid.instalments
        blocks = [
            block(len(index), origins[rows], every_cell, ones),
            block(grid.horizon, grid.instalments_due - 1, paid_cells, paid_shares),
        ]
        if isinstance(grid, Stack):
            blocks.append(block(len(grid.parts), grid.owner[rows], every_cell, ones))
        return sparse.csr_array(sparse.vstack(blocks))

    def _usual_estimates(self) -> list[Estimate]:
        if not self._usual:
            self._usual = self.estimates(self._usual_weights())
        return self._usual

    @property
    def reserve(self) -> float:
        """The mean of the simulated reserves."""
        return self.total.mean

    @cached_property
    def by_origin(self) -> list[Estimate]:
        """An estimate for each row of a table by origin."""
        return self._usual_estimates()[: len(self.grid.origin_groups[1])]

    @cached_property
    def by_period(self) -> list[Estimate]:
        """An estimate for each future calendar period."""
        return self._usual_estimates()[len(self.by_origin) :][: self.grid.horizon]

    @cached_property
    def by_segment(self) -> list[Estimate]:
        """An estimate for each segment of a book."""
        count = len(self.stack.parts)
        return self._usual_estimates()[-count:]

    @cached_property
    def next_period(self) -> Estimate:
        """The estimate of the next calendar period."""
        if not self.grid.horizon:
            return self.total
        if self._usual:
            return self.by_period[0]
        return self._first_periods(1)[0]

    def cell_ranges(self, cells: Array, q: Array) -> tuple[Array, Array]:
        """Give the fit's errors and quantiles for past cells, and the samples' for future ones."""
        future = self.grid.future
        se, quantiles = self.fit.cell_ranges(cells & ~future, q)
        places = np.flatnonzero(cells[future])
        rows = np.flatnonzero(future)[places]
        single_cells = sparse.eye(len(self.mean), format="csr")
        block_count = 1 + len(rows) * self.run.n // _MOST_SAMPLES
        for block in np.array_split(np.arange(len(rows)), block_count):
            if len(block) == 0:
                continue
            samples = self.run.sums(single_cells[places[block]]).samples
            se[rows[block]] = samples.std(axis=1, ddof=1)
            quantiles[rows[block]] = np.quantile(samples, q, axis=1).T
        return se, quantiles
