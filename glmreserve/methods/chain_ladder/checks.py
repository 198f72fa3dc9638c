"""Tests of the link ratios: Mack's two (1994), one for an intercept, and their plots' tables."""

import numpy as np
import pandas as pd

from glmreserve._lazy import special
from glmreserve._types import Array
from glmreserve.projection.chain import step_names
from glmreserve.regression.diagnosis.checks import Check, f_test
from glmreserve.regression.ratios import RatioFit, fit_ratios
from glmreserve.triangle.grid import Grid

_DECIMALS = 12  # ratios are compared to so many, since rounding errors must not split a tie
_LEAST_P_VALUE = 1e-300  # keeps its logarithm finite


def _link_ratios(fit: RatioFit) -> Array:
    """Give the link ratios of a fit, origin by step, with NaN where there is none."""
    return np.where(fit.regular, fit.y / fit.x, np.nan).round(_DECIMALS)


def _normal_test(
    subject: str, statistic: float, mean: float, variance: float, advice: str
) -> Check:
    """Make the two-sided test of a statistic that is about normal. It needs some variance."""
    if not variance > 0:
        return Check(subject)
    p_value = 2 * special.ndtr(-abs(statistic - mean) / np.sqrt(variance))
    return Check(subject, float(statistic), float(p_value), advice, float(mean), float(variance))


def calendar_effect(fit: RatioFit, grid: Grid) -> Check:
    """Test whether the ratios above, or below, their columns' medians gather on some diagonals."""
    ratios = _link_ratios(fit)
    steps = ratios.shape[1]
    filled_columns = pd.DataFrame(ratios).dropna(axis=1, how="all")
    medians = filled_columns.median().reindex(range(steps)).to_numpy()
    diagonal = grid.time[:, 1 : steps + 1]
    above = np.bincount(diagonal[ratios > medians], minlength=grid.now + 1)
    below = np.bincount(diagonal[ratios < medians], minlength=grid.now + 1)

    # The moments of the smaller count on a diagonal whose n ratios fall either way by chance.
    counts = above + below
    n = counts[counts > 1]
    middle = special.binom(n - 1, (n - 1) // 2) * n / 2.0**n
    mean = n / 2 - middle
    variance = n * (n - 1) / 4 - middle * (n - 1) + mean - mean**2
    return _normal_test(
        "diagonals with mostly high or mostly low link ratios",
        np.minimum(above, below).sum(),
        mean.sum(),
        variance.sum(),
        "High and low link ratios aren't spread over the diagonals as chance would have it, so "
        "the origins aren't independent and Mack's error is unreliable. Leave out the odd "
        "diagonals, or give a GLM a calendar term.",
    )


def _centred_ranks(values: Array, used: Array) -> Array:
    """Rank the `used` values within each column, and take off the mean rank."""
    ranks = pd.DataFrame(np.where(used, values, np.nan)).rank().to_numpy()
    return ranks - (used.sum(axis=0) + 1) / 2


def correlation(fit: RatioFit) -> Check:
    """Test the average of Spearman's coefficients between adjacent columns of link ratios."""
    subject = "correlation between successive link ratios"
    ratios = _link_ratios(fit)
    both = np.isfinite(ratios[:, :-1] + ratios[:, 1:])
    earlier = _centred_ranks(ratios[:, :-1], both)
    later = _centred_ranks(ratios[:, 1:], both)
    sizes = np.sqrt(np.nansum(earlier**2, axis=0) * np.nansum(later**2, axis=0))
    coefficients = np.nansum(earlier * later, axis=0) / sizes
    weights = np.where(np.isfinite(coefficients), both.sum(axis=0) - 1, 0)
    if not weights.any():
        return Check(subject)
    statistic = np.nansum(weights * coefficients) / weights.sum()
    follower = "high" if statistic > 0 else "low"
    return _normal_test(
        subject,
        statistic,
        0.0,
        1 / weights.sum(),
        f"A high link ratio tends to be followed by a {follower} one, which the chain ladder "
        "assumes away. Compare it with a GLM or an exposure method.",
    )


def intercept(fit: RatioFit, grid: Grid) -> Check:
    """Test each step for an intercept, and join those tests by Fisher's method."""
    subject = "an intercept in the link-ratio regressions"
    p_values = np.full(fit.x.shape[1], np.nan)
    for step in np.flatnonzero(fit.variance > 0):
        used = fit.regular[:, step]
        # Once the rows are scaled to equal variances, these scales are the intercept's column.
        scales = 1 / np.sqrt(fit.unit_variance[used, step, None])
        x = fit.x[used, step, None] * scales
        y = fit.y[used, step] * scales[:, 0]
        _, p_values[step] = f_test(y, x, scales)
    count = np.isfinite(p_values).sum()
    if count == 0:
        return Check(subject)
    statistic = -2 * np.nansum(np.log(np.maximum(p_values, _LEAST_P_VALUE)))
    worst = step_names(grid.devs)[np.nanargmin(p_values)]
    return Check(
        subject,
        float(statistic),
        float(special.chdtrc(2 * count, statistic)),
        f"Development isn't in proportion to the amount so far, least of all in step {worst}. "
        "Additive or BornhuetterFerguson may suit the young origins better.",
    )


def pair_tables(fit: RatioFit, grid: Grid) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Tabulate the pairs of each step, and their residuals under the variance powers 0, 1 and 2."""
    cols, rows = np.nonzero(fit.regular.T)
    names = np.array(step_names(grid.devs), dtype=object)
    pairs = pd.DataFrame(
        {
            "step": names[cols],
            "earlier": fit.x[rows, cols],
            "later": fit.y[rows, cols],
            "factor": fit.ratio[cols],
        }
    )
    residuals = pd.concat([_residual_table(fit, power) for power in (0, 1, 2)])
    return pairs, residuals


def _residual_table(fit: RatioFit, power: int) -> pd.DataFrame:
    """Refit under a variance power, and set each standardised residual beside its pair's size.

    The size is the earlier cumulative over the geometric mean of its column.
    """
    counts = fit.regular.sum(axis=0)
    logs = np.log(np.where(fit.regular, np.abs(fit.x), 1.0))
    size = np.exp(logs - logs.sum(axis=0) / counts)
    refit = fit_ratios(fit.x, fit.y, fit.weights * fit.regular, power, fit.names)
    spread = np.sqrt(refit.unit_variance * refit.variance * (1 - refit.leverage))
    residual = (refit.y - refit.ratio * refit.x) / spread
    shown = np.isfinite(residual) & (counts > 2)  # two always give +1 and -1
    return pd.DataFrame(
        {"variance_power": power, "relative_size": size[shown], "residual": residual[shown]}
    )
