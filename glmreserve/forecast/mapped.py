"""Forecasts whose future cells are a linear function of another forecast's."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from glmreserve._types import Array
from glmreserve.forecast.base import CellForecast, Distribution
from glmreserve.forecast.cell_maps import CellMap
from glmreserve.forecast.estimate import Estimate, SimulatedEstimate
from glmreserve.forecast.noise import Noise
from glmreserve.forecast.runs import Draws, Simulator, succeeded
from glmreserve.triangle.grid import Grid


def _centred(estimate: Estimate, mean: float) -> Estimate:
    if not isinstance(estimate, SimulatedEstimate):
        return replace(estimate, mean=mean)
    samples = estimate.samples + (mean - estimate.mean)
    return SimulatedEstimate._of(samples, estimate.parameter_se**2, estimate._effective)


class Mapped(CellForecast):
    """The cells of a `source` forecast under a `CellMap`. Its errors and its draws follow.

    Parameters
    ----------
    source, cells
        The old forecast, and the map of its future cells.
    grid : Grid
        The new cells.
    past : array, optional
        What each origin's past cells are multiplied by. Without it, they have no fitted values.
    shares : array, optional
        Numbers in proportion to the new development pattern, if that isn't the source's.
    noise : Noise, optional
        An error of the new cells, on top of the source's.
    """

    noise: Noise | None = None

    def __init__(
        self,
        source: CellForecast,
        cells: CellMap,
        grid: Grid,
        past: Array | None = None,
        shares: Array | None = None,
        noise: Noise | None = None,
    ) -> None:
        self.source = source
        self.noise = noise
        self.cells = cells
        self.grid = grid
        self.no_error = source.no_error
        self._past = past
        self._shares = shares
        fitted = np.nan if past is None else self._own_part(source.fitted) * past[:, None]
        super().__init__(grid, grid.filled(cells(source.mean), fitted))

    def _own_part(self, values: Array) -> Array:
        """Take this forecast's rows and columns from an array of the source's cells."""
        return values

    def variances(self, weights: Array) -> tuple[Array, Array]:
        """Give those of the same sums of the source's cells, plus those of any noise."""
        process, parameter = self.source.variances(self.cells.weights(weights))
        if self.noise is None:
            return process, parameter
        more_process, more_parameter = self.noise.variances(weights)
        return process + more_process, parameter + more_parameter

    @property
    def keeps_samples(self) -> bool:
        """Whether the source does, with no noise on top of them."""
        return self.noise is None and self.source.keeps_samples

    def estimates(self, weights: Array) -> list[Estimate]:
        """Estimate each sum, with any samples that the source has of it."""
        if not self.keeps_samples:
            return super().estimates(weights)
        of_source = self.source.estimates(self.cells.weights(weights))
        return list(map(_centred, of_source, (weights @ self.mean).tolist()))

    def simulator_with(self, options: Mapping[str, Any]) -> Simulator:
        """Map the draws of the source's simulator."""
        return MappedSimulator(self.source.simulator_with(options), self, self.cells)

    def past_variances(self) -> Array:
        """Give the source's, where the past cells are kept."""
        if self._past is None:
            return super().past_variances()
        return self._own_part(self.source.past_variances()) * self._past[:, None] ** 2

    def cell_distribution(self) -> tuple[Distribution, Array | float]:
        """Name the source's. Its degrees of freedom hold only where the columns are its own."""
        distribution, df = self.source.cell_distribution()
        return distribution, np.inf if self._past is None else df

    def shares(self) -> Array:
        """Give the new pattern, or else the source's."""
        return self.source.shares() if self._shares is None else self._shares

    @property
    def caveat(self) -> str:
        """What the source's intervals leave out."""
        return self.source.caveat

    def replicate_shares(self, simulator: Simulator, solution: Array) -> Array | None:
        """Give each replicate's pattern, from the source's simulator. A new pattern is fixed."""
        if self._shares is None:
            return simulator.shares(solution)
        return np.tile(self._shares[:, None], solution.shape[1])


class SegmentPart(Mapped):
    """One segment's cells, in the forecast of a whole book."""

    def __init__(self, source: CellForecast, name: Hashable, shares: Array | None = None) -> None:
        self._name = name
        grid = source.stack.parts[name]
        cells = CellMap.of_segment(source.stack, name)
        super().__init__(source, cells, grid, np.ones(grid.shape[0]), shares)

    def _own_part(self, values: Array) -> Array:
        return self.source.stack.part_of(self._name, values)

    def replicate_shares(self, simulator: Simulator, solution: Array) -> None:
        """Give none, as the simulator's patterns are those of the whole book."""


class Shifted(Mapped):
    """Given means, with the errors of a `source` forecast laid round them."""

    def __init__(
        self,
        source: CellForecast,
        cells: CellMap,
        grid: Grid,
        mean: Array,
        noise: Noise | None = None,
    ) -> None:
        self.source = source
        self.noise = noise
        self.cells = replace(cells, shift=cells.shift + mean - cells(source.mean))
        self._past = None
        CellForecast.__init__(self, grid, grid.filled(mean, np.nan))
        self._shares = CellForecast.shares(self)

    def cells_from(self, mean: Array) -> CellMap:
        """Give the map that centres on this forecast other cells of the source, with that mean."""
        return replace(self.cells, shift=self.cells.shift + self.mean - self.cells(mean))

    def replicate_shares(self, simulator: Simulator, solution: Array) -> Array | None:
        """Move this forecast's pattern by as much as each replicate moves the source's."""
        shares = simulator.shares(solution)
        if shares is None or not np.ptp(shares, axis=1).any():
            return None
        pattern = self.pattern
        moves = np.zeros((len(pattern), shares.shape[1]))
        columns = np.minimum(np.arange(len(shares)), len(pattern) - 1)
        np.add.at(moves, columns, shares / shares.sum(axis=0) - self.source.pattern[:, None])
        return pattern[:, None] + moves


def _side_stream(rng: np.random.Generator, number: int) -> np.random.Generator:
    """Start a numbered stream from the seed of `rng`, which is left as it stands."""
    seed = cast(np.random.SeedSequence, rng.bit_generator.seed_seq)
    child = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, number))
    return np.random.Generator(np.random.SFC64(child))


class MappedSimulator(Simulator):
    """The replicates of a `source` simulator under a `CellMap`, as those of a mapped `forecast`."""

    def __init__(self, source: Simulator, forecast: Mapped, cells: CellMap) -> None:
        for name in Simulator.__annotations__:  # all that describes a simulator
            setattr(self, name, getattr(source, name))
        self._source = source
        self._forecast = forecast
        self.cells = cells
        # Counting the noises so far gives each of them a stream of its own.
        self._noise_count: int = int(forecast.noise is not None)
        if isinstance(source, MappedSimulator):
            self._noise_count += source._noise_count

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` replicates."""
        return self.changed(self._source.draw(rng, count), rng)

    def changed(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """Map the source's `draws`, and add any noise.

        The noise depends only on the seed of `rng` and on the replicates that succeeded, so it is
        the same whether the source's draws are fresh or were kept.
        """
        mapped = self.cells.draws(draws)
        noise = self._forecast.noise
        if noise is None:
            return mapped
        sound = succeeded(draws)
        process, parameter = noise.draw(_side_stream(rng, self._noise_count), int(sound.sum()))
        columns = slice(None) if sound.all() else sound
        mapped.means[:, columns] += parameter
        mapped.outcomes[:, columns] += parameter + process
        return mapped

    def effective(self, n: int) -> float:
        """Tell how many independent replicates `n` of the source's are worth."""
        return self._source.effective(n)

    def coefficients(self, solution: Array) -> Array:
        """Give the source's coefficients."""
        return self._source.coefficients(solution)

    def shares(self, solution: Array) -> Array | None:
        """Give numbers in proportion to each replicate's pattern, if it has one."""
        return self._forecast.replicate_shares(self._source, solution)
