"""The forecast of a book whose segments were fitted apart, by formula or by their replicates."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from glmreserve._lazy import sparse
from glmreserve._types import Array
from glmreserve.forecast.base import CellForecast
from glmreserve.forecast.correlation import COPULA, Correlation
from glmreserve.forecast.estimate import Estimate, SimulatedEstimate
from glmreserve.forecast.runs import Run, Simulator, Sums
from glmreserve.forecast.seeds import seed_for
from glmreserve.forecast.simulated import Simulated
from glmreserve.notes import segment_name, sentences
from glmreserve.triangle.stack import Stack, stacked

_TINY = 1e-300  # keeps a size that is zero from being divided by, or from losing its sign


def _caveats(parts: Mapping[Any, CellForecast]) -> str:
    return sentences(*sorted({part.caveat for part in parts.values()}), separator="; ")


def _squared_errors(estimates: list[Estimate]) -> Array:
    """Give a row of the process variances of some estimates, and one of the parameter variances."""
    return np.array([(each.process_se, each.parameter_se) for each in estimates]).T ** 2


def _cell_ranges(
    stack: Stack, parts: Mapping[Any, CellForecast], cells: Array, q: Array
) -> tuple[Array, Array]:
    """Give each cell of a book the error and the quantiles that its own segment gives it."""
    se = np.full(cells.size, np.nan)
    quantiles = np.full((cells.size, len(q)), np.nan)
    for name, part in parts.items():
        rows = stack.places(name)
        se[rows], quantiles[rows] = part.cell_ranges(stack.part_of(name, cells), q)
    return se, quantiles


class Summed(CellForecast):
    """The segments' forecasts side by side. Their parts of any sum have the `correlation`."""

    no_error = "only by bootstrap, as some segment has no error formula"

    def __init__(
        self, stack: Stack, parts: Mapping[Any, CellForecast], correlation: Correlation
    ) -> None:
        self.parts = parts
        self.correlation = correlation
        super().__init__(stack, stacked([part.fitted for part in parts.values()], np.nan))

    def variances(self, weights: Array) -> tuple[Array, Array]:
        """Add each segment's own part of each sum, under the correlation."""
        variances = np.zeros((2, len(self.parts), len(weights)))
        signs = np.ones((len(self.parts), len(weights)))
        for k, (name, part) in enumerate(self.parts.items()):
            own_weights = weights[:, self.stack.ahead[name]]
            sums = np.flatnonzero(own_weights.any(axis=1))
            if len(sums):
                variances[:, k, sums] = _squared_errors(part.estimates(own_weights[sums]))
                signs[k, own_weights @ (np.abs(part.mean) + _TINY) < 0] = -1.0
        process, parameter = self.correlation.variances(variances[0], variances[1], signs)
        return process, parameter

    def shares(self) -> Array:
        """Give the segments' patterns, weighted by their ultimates."""
        amounts = [part.pattern[None] * np.nansum(part.ultimates) for part in self.parts.values()]
        return np.nansum(stacked(amounts, 0.0), axis=0)

    @property
    def caveat(self) -> str:
        """What the segments' intervals leave out."""
        return _caveats(self.parts)

    @cached_property
    def by_segment(self) -> list[Estimate]:
        """Each segment's own total."""
        return [part.total for part in self.parts.values()]

    @cached_property
    def total(self) -> Estimate:
        """The estimate of the whole book, with a note of the correlation."""
        variances = self.correlation.variances(*_squared_errors(self.by_segment))
        process, parameter = np.sqrt(variances).tolist()
        return Estimate(self.reserve, process, parameter, self.correlation.note)

    def correlations_times(self, values: Array) -> Array:
        """Multiply a value for each segment by the given correlations."""
        return self.correlation.times(values)

    def cell_ranges(self, cells: Array, q: Array) -> tuple[Array, Array]:
        """Give each segment's own errors and quantiles."""
        return _cell_ranges(self.stack, self.parts, cells, q)


class _Pairing(Simulator):
    """Describes replicates that were drawn segment by segment, and draws none itself."""

    description = "each segment's own replicates, paired by a Gaussian copula on their totals"
    refits = False

    def __init__(self, parts: Mapping[Any, Simulated]) -> None:
        totals = [part.total for part in parts.values()]
        self._worth = min(total._effective / len(total.samples) for total in totals)
        self.caveat = _caveats(parts)

    def effective(self, n: int) -> float:
        return n * self._worth


class _PairedRun(Run):
    """Whole replicates of the segments are paired, so that every sum comes from the same ones."""

    def __init__(self, fit: Summed, parts: Mapping[Any, Simulated], seed: int) -> None:
        self._parts = list(parts.values())
        self._cells = list(fit.stack.ahead.values())
        totals = [part.total.samples for part in self._parts]
        self.picks = fit.correlation.pairing(totals, seed_for(seed, "total"))
        self.simulator = _Pairing(parts)
        self.n = len(self.picks[0])
        self.seed = seed
        self.keeps_cells = True

    def sums(self, weights: Any, *, solution: bool = False) -> Sums:
        """Apply each row of a dense or sparse matrix of weights to every replicate."""
        weights = sparse.csc_array(weights)
        samples = np.zeros((weights.shape[0], self.n))
        parameter = np.zeros(weights.shape[0])
        whole = np.zeros(weights.shape[0])
        for part, cells, picks in zip(self._parts, self._cells, self.picks, strict=True):
            own_weights = weights[:, cells]
            sums = np.unique(own_weights.indices)
            if len(sums) == 0:
                continue
            rows = sparse.csr_array(own_weights)[sums].toarray()
            estimates: list[Any] = [part.total] if (rows == 1).all() else part.estimates(rows)
            drawn = np.array([each.samples for each in estimates])[:, picks]
            # Stretching a shorter run must not move its mean.
            drift = drawn.mean(axis=1) - [each.mean for each in estimates]
            samples[sums] += drawn - drift[:, None]
            parameter[sums] += [each.parameter_se**2 for each in estimates]
            whole[sums] += [each.se**2 for each in estimates]
        parameter_share = parameter / np.where(whole == 0, 1.0, whole)
        means = np.concatenate([part.mean for part in self._parts])
        return Sums(samples, parameter_share * samples.var(axis=1, ddof=1), means, None, 0)


class Paired(Simulated):
    """The segments' own replicates, paired so that their totals have the correlation of `fit`."""

    run: _PairedRun

    def __init__(self, fit: Summed, parts: Mapping[Any, Simulated], seed: int) -> None:
        self.parts = parts
        super().__init__(fit, _PairedRun(fit, parts, seed))
        self.total = replace(self.total, note=f"{fit.correlation.note} {COPULA}")

    def coefficients(self) -> pd.DataFrame:
        """Give each segment's refitted coefficients under its name, as they are paired."""
        tables = {}
        for (name, part), picks in zip(self.parts.items(), self.run.picks, strict=True):
            tables[segment_name(name)] = part.coefficients().take(picks).reset_index(drop=True)
        return pd.concat(tables, axis=1)

    def correlations_times(self, values: Array) -> Array:
        """Multiply a value for each segment by the correlations of their samples."""
        samples = np.array([cast(SimulatedEstimate, each).samples for each in self.by_segment])
        centred = samples - samples.mean(axis=1, keepdims=True)
        units = centred / (samples.std(axis=1, keepdims=True) + _TINY)
        return units @ (values @ units) / samples.shape[1]

    def cell_ranges(self, cells: Array, q: Array) -> tuple[Array, Array]:
        """Give each segment's own errors and quantiles."""
        return _cell_ranges(self.stack, self.parts, cells, q)
