"""Segments that were simulated apart, as one run of replicates."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from glmreserve._lazy import sparse
from glmreserve.forecast.correlation import Correlation
from glmreserve.forecast.runs import Run, Simulator, Sums, seed_for
from glmreserve.results.base import SimulatedResults
from glmreserve.triangle.stack import Stack


class _Joined(Simulator):
    description = "each segment's own replicates, paired by a Gaussian copula on their totals"
    refits = False

    def __init__(self, parts: list[SimulatedResults]) -> None:
        self._share = min(x.total._effective / len(x.samples) for x in parts)
        self.caveat = next(filter(None, (x._caveat for x in parts)), "")

    def effective(self, n: int) -> float:
        return n * self._share


class JoinedRun(Run):
    """Whole replicates are paired, so every sum comes from the same ones."""

    def __init__(
        self,
        parts: Mapping[Any, SimulatedResults],
        stack: Stack,
        correlation: Correlation,
        seed: int,
    ) -> None:
        self._parts, self._cells = list(parts.values()), list(stack.ahead.values())
        self.picks = correlation.pairing([x.samples for x in self._parts], seed_for(seed, "total"))
        self.simulator, self.n, self.seed = _Joined(self._parts), len(self.picks[0]), seed
        self.keeps_cells = True

    def sums(self, weights: Any, *, solution: bool = False) -> Sums:
        """Apply each row of a dense or sparse matrix of weights to every replicate."""
        weights = sparse.csc_array(weights)
        samples, (parameter, own) = (
            np.zeros((weights.shape[0], self.n)),
            np.zeros((2, weights.shape[0])),
        )
        for fit, cells, picks in zip(self._parts, self._cells, self.picks, strict=True):
            if len(live := np.unique((part := weights[:, cells]).indices)):
                rows = sparse.csr_array(part)[live].toarray()
                found: list[Any] = [fit.total] if (rows == 1).all() else fit._estimates(rows)
                drawn = np.array([e.samples for e in found])[:, picks]
                # Stretching a shorter run must not move its mean.
                samples[live] += drawn + ([e.mean for e in found] - drawn.mean(axis=1))[:, None]
                parameter[live] += [e.parameter_se**2 for e in found]
                own[live] += [e.se**2 for e in found]
        variance = parameter / (own + (own == 0)) * samples.var(axis=1, ddof=1)
        return Sums(samples, variance, np.concatenate([x._mean for x in self._parts]), None, 0)
