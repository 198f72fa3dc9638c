"""The paid-incurred chain's one weighted regression, and the future amounts that follow from it."""

import numpy as np

from glmreserve._lazy import linalg
from glmreserve._types import Array
from glmreserve.triangle.grid import Grid

LEAST = 1e-14  # the variance of a column that no longer moves, since zero would weigh infinitely


class Joint:
    """The logarithms of the future paid cumulatives, under known variances of the steps.

    The coefficients are the mean log link ratios, of the paid and then of the incurred triangle.
    The regression has a row for each of them, and one for each origin's gap, which is the
    logarithm of its incurred over its paid. The steps ahead must close that gap.

    `observed` has each step's mean, and then the gaps. `counts` and `variance` are kind by step.
    """

    def __init__(self, grid: Grid, observed: Array, counts: Array, variance: Array) -> None:
        self.variance = np.maximum(variance, LEAST)
        self.counts = counts

        ahead = grid.future[:, 1:]  # origin by step
        self.gaps = observed[counts.size :]
        #: A gap is expected to be the paid steps ahead, less the incurred ones.
        self.gap_rows = np.hstack([ahead, -1.0 * ahead])
        self.gap_variance = ahead @ self.variance.sum(axis=0)
        #: The origins whose gap counts, since some step ahead of them still varies.
        self.gap_counts = (ahead & (variance > LEAST).any(axis=0)).any(axis=1)
        gap_precision = np.where(self.gap_counts, 1 / self.gap_variance, 0.0)

        step_precision = (counts / self.variance).ravel()
        root_weights = np.sqrt(np.append(step_precision, gap_precision))
        design = np.vstack([np.eye(len(step_precision)), self.gap_rows]) * root_weights[:, None]
        q, upper = np.linalg.qr(design)
        #: Times its transpose, the covariance of `coef`.
        self.root = linalg.solve_triangular(upper, np.eye(len(upper)))
        self.coef = self.root @ (observed * root_weights @ q)

        rows, cols = grid.future_cells
        # Future cell by step: the steps that lead from its origin's latest amount to it.
        taken = ahead[rows] & (np.arange(1, grid.shape[1]) <= cols[:, None])
        self.paid_variance = taken @ self.variance[0]
        self.credibility = self.paid_variance * gap_precision[rows]  #: the weight on incurred
        paid_steps = np.hstack([taken, np.zeros(taken.shape)])
        #: How the logarithm of each future cell moves with each coefficient.
        self.loadings = paid_steps - self.credibility[:, None] * self.gap_rows[rows]
        known = np.log(grid.latest[rows]) + self.credibility * self.gaps[rows]
        self.centre = known + self.loadings @ self.coef
        self.process_variance = self.paid_variance * (1 - self.credibility)

    def reweighted(self, grid: Grid, rng: np.random.Generator) -> Array:
        """Draw data from the model, and find how far estimating the variances moves `centre`."""
        means = np.append(self.coef, self.gap_rows @ self.coef)
        variances = np.append(self.variance / self.counts, self.gap_variance)
        observed = rng.normal(means, np.sqrt(variances))
        df = np.maximum(self.counts - 1, 1)
        estimated = Joint(grid, observed, self.counts, self.variance * rng.chisquare(df) / df)
        known = Joint(grid, observed, self.counts, self.variance)
        return estimated.centre - known.centre


def increments_of(grid: Grid, cumulatives: Array) -> Array:
    """Turn the cumulatives of the future cells into increments. Each replicate has a column."""
    rows, cols = grid.future_cells
    is_next = (cols == grid.ages[rows])[:, None]
    before = np.where(is_next, grid.latest[rows, None], np.roll(cumulatives, 1, axis=0))
    return cumulatives - before
