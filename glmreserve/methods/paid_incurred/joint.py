"""The paid-incurred chain's one weighted regression, and the law of the future that it gives."""

import numpy as np

from glmreserve._lazy import linalg
from glmreserve._types import Array
from glmreserve.triangle.grid import Grid

LEAST = 1e-14  # variance of a column that no longer moves


class Joint:
    """The logarithms of the future paid cumulatives, under known variances of the steps.

    Its rows are the log link ratios of both triangles, and each origin's log of incurred over paid.
    """

    def __init__(self, grid: Grid, seen: Array, counts: Array, variance: Array) -> None:
        """`seen` has each step's mean and then the gaps. The others are kind by step."""
        (rows, cols), ahead = grid.future_cells, grid.future[:, 1:]
        self.variance, self.counts = np.maximum(variance, LEAST), counts
        self.gaps = gaps = seen[counts.size :]
        self.gap_rows = np.hstack([ahead, -1.0 * ahead])
        self.gap_variance = ahead @ self.variance.sum(axis=0)
        self.telling = (ahead & (variance > LEAST).any(axis=0)).any(axis=1)
        precision = np.where(self.telling, 1 / self.gap_variance, 0.0)
        weights = (counts / self.variance).ravel()
        roots = np.sqrt(np.append(weights, precision))
        design = np.vstack([np.eye(len(weights)), self.gap_rows]) * roots[:, None]
        q, upper = np.linalg.qr(design)
        #: Times its transpose, the covariance of `coef`.
        self.root = linalg.solve_triangular(upper, np.eye(len(upper)))
        self.coef = self.root @ (seen * roots @ q)
        until = ahead[rows] & (np.arange(1, grid.shape[1]) <= cols[:, None])
        self.paid_variance = until @ self.variance[0]
        self.credibility = self.paid_variance * precision[rows]  #: the weight on incurred
        self.loadings = np.hstack([until, 0 * until])
        self.loadings = self.loadings - self.credibility[:, None] * self.gap_rows[rows]
        known = np.log(grid.latest[rows]) + self.credibility * gaps[rows]
        self.centre = known + self.loadings @ self.coef
        self.own = self.paid_variance * (1 - self.credibility)  #: process variance

    def reweighted(self, grid: Grid, rng: np.random.Generator) -> Array:
        """On data drawn from the model, how far estimating the variances moves `centre`."""
        seen = np.append(self.coef, self.gap_rows @ self.coef)
        seen = rng.normal(seen, np.sqrt(np.append(self.variance / self.counts, self.gap_variance)))
        df = np.maximum(self.counts - 1, 1)
        variances = self.variance * rng.chisquare(df) / df, self.variance
        estimated, known = (Joint(grid, seen, self.counts, x).centre for x in variances)
        return estimated - known
