"""Chain-ladder results: Mack's formula for any exponent and any weighted sum."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.regression.ratios import RatioFit
from glmreserve.results.base import Results
from glmreserve.triangle.grid import Grid


@dataclass(frozen=True, eq=False)
class Chain:
    """The steps of a projection. Arrays have one entry per step, the tail included."""

    grid: Grid
    power: float
    factor: Array  #: NaN only where nothing but zeros pass through
    variance: Array  #: sigma squared
    factor_variance: Array

    def project(self, factor: Array) -> Array:
        """Cumulatives from each latest value on, and zero before it. Extra axes are replicates."""
        grid = self.grid
        path = np.zeros(grid.shape + factor.shape[1:])
        rows = np.flatnonzero(grid.future.any(axis=1) & (grid.ages > 0))
        path[rows, grid.ages[rows] - 1] = grid.latest[rows].reshape(-1, *[1] * (factor.ndim - 1))
        for j in range(grid.shape[1] - 1):
            path[:, j + 1] += path[:, j] * factor[j]
        return path

    def sensitivities(self, weights: Array) -> Array:
        """How each weighted sum moves with each cumulative from the second column on."""
        grid, factor = self.grid, np.nan_to_num(self.factor, nan=1.0)
        moves = np.zeros((grid.shape[1], len(weights), grid.shape[0]))
        rows, cols = grid.future_cells
        moves[cols, :, rows] = weights.T
        moves[:-1] -= moves[1:].copy()
        for j in range(grid.shape[1] - 2, 0, -1):
            moves[j] += factor[j] * moves[j + 1]
        return moves[1:]


def shares_of(factor: Array) -> Array:
    """The pattern that factors imply. Extra axes are replicates."""
    to_ultimate = np.cumprod(factor[::-1], axis=0)[::-1]
    developed = np.concatenate([1 / to_ultimate, np.ones((1, *factor.shape[1:]))])
    return np.diff(developed, axis=0, prepend=0.0)


class ChainLadderResults(Results):
    """Results of a `ChainLadder`."""

    _title = "Chain ladder (Mack)"

    def __init__(self, model: Any, chain: Chain, fit: RatioFit, notes: list[str]) -> None:
        self._chain, self._fit = chain, fit
        grid, factor = chain.grid, np.nan_to_num(chain.factor, nan=1.0)
        self._path = chain.project(factor)
        fitted = np.full(grid.shape, np.nan)
        fitted[:, 1:] = np.where(
            grid.future[:, 1:],
            self._path[:, :-1] * (factor - 1),
            grid.cumulative[:, :-1] * (chain.factor - 1),
        )
        fitted[grid.future[:, 0], 0] = 0.0
        super().__init__(model, grid, fitted, notes)

    @property
    def regression(self) -> Any:
        """The statsmodels results: one slope per step, with Mack's standard errors."""
        return self._fit.results

    @property
    def params(self) -> pd.Series:
        """The factors in use, selections and tail included, named by their two ages."""
        devs = self._grid.devs
        return pd.Series(self._chain.factor, step_names(devs), copy=True)

    @property
    def factors(self) -> pd.Series:
        """The factors in use, by their earlier age, without the tail."""
        return self._grid.by_dev(self._chain.factor[: len(self._fit.ratio)], "factor")

    @property
    def sigma(self) -> pd.Series:
        """Mack's sigma for each of `factors`."""
        return self._grid.by_dev(np.sqrt(self._chain.variance[: len(self._fit.ratio)]), "sigma")

    @property
    def tail(self) -> float:
        """The tail factor, 1 where there is none."""
        return float(self._chain.factor[-1]) if self._grid.tail else 1.0

    def _variances(self, weights: Array) -> tuple[Array, Array]:
        chain, base = self._chain, self._path[:, :-1].T[:, :, None]
        moves = chain.sensitivities(weights)
        size = np.where(base == 0, 0.0, np.abs(base) ** chain.power)
        parts = (moves**2 @ size, chain.variance), ((moves @ base) ** 2, chain.factor_variance)
        # A step that a sum doesn't pass through adds nothing, even if its variance is unknown.
        process, parameter = (
            np.where(part[..., 0] == 0, 0.0, part[..., 0] * variance[:, None]).sum(axis=0)
            for part, variance in parts
        )
        return process, parameter

    def _shares(self) -> Array:
        return shares_of(np.where(np.isnan(self._chain.factor), np.inf, self._chain.factor))

    def _facts(self) -> dict[str, str]:
        power = self._chain.power
        kinds = {0: "ordinary regression", 1: "volume-weighted", 2: "simple average"}
        name = f"{kinds[int(power)]}, " if power in kinds else ""
        facts = {"Average": f"{name}variance_power {power:g} (alpha {2 - power:g})"}
        if self._grid.tail:
            how = self._model.tail if isinstance(self._model.tail, str) else "given"
            facts["Tail"] = f"{number(self.tail)} ({how})"
        return facts

    def _working(self) -> dict[str, pd.DataFrame]:
        chain = self._chain
        columns = {
            "factor": chain.factor,
            "to_ultimate": np.cumprod(chain.factor[::-1])[::-1],
            "factor_se": np.sqrt(chain.factor_variance),
            "sigma": np.sqrt(chain.variance),
            "ratios": np.append(self._fit.regular.sum(axis=0), [0] * self._grid.tail).astype(int),
        }
        return {"factors": pd.DataFrame(columns, self.params.index.rename("step"))}


def step_names(devs: pd.Index) -> list[str]:
    """Names such as "12-24" for the steps between development periods."""
    labels = devs.tolist()
    return [f"{a}-{b}" for a, b in pairwise(labels)]
