"""Tests of the link ratios: Mack's two (1994), one for an intercept, and their plots' tables."""

import numpy as np
import pandas as pd

from glmreserve._lazy import special
from glmreserve._types import Array
from glmreserve.projection.chain import step_names
from glmreserve.regression.diagnosis.checks import Check, f_test
from glmreserve.regression.ratios import RatioFit, fit_ratios
from glmreserve.triangle.grid import Grid


def _ratios(fit: RatioFit) -> Array:
    # Rounding must not split a tie.
    return np.where(fit.regular, fit.y / fit.x, np.nan).round(12)


def _normal(subject: str, statistic: float, mean: float, variance: float, advice: str) -> Check:
    if not variance > 0:
        return Check(subject)
    p_value = 2 * special.ndtr(-abs(statistic - mean) / np.sqrt(variance))
    return Check(subject, float(statistic), float(p_value), advice, float(mean), float(variance))


def calendar_effect(fit: RatioFit, grid: Grid) -> Check:
    """Whether the ratios above, or below, their columns' medians gather on some diagonals."""
    ratios = _ratios(fit)
    side = (
        ratios
        - pd.DataFrame(ratios)
        .dropna(axis=1, how="all")
        .median()
        .reindex(range(ratios.shape[1]))
        .to_numpy()
    )
    time = grid.time[:, 1 : ratios.shape[1] + 1]
    above, below = (
        np.bincount(time[mask], minlength=grid.now + 1) for mask in (side > 0, side < 0)
    )
    k = (above + below)[above + below > 1]
    middle = special.binom(k - 1, (k - 1) // 2) * k / 2.0**k
    mean = k / 2 - middle
    variance = k * (k - 1) / 4 - middle * (k - 1) + mean - mean**2
    return _normal(
        "diagonals with mostly high or mostly low link ratios",
        np.minimum(above, below).sum(),
        mean.sum(),
        variance.sum(),
        "High and low link ratios aren't spread over the diagonals as chance would have it, so "
        "the origins aren't independent and Mack's error is unreliable. Leave out the odd "
        "diagonals, or give a GLM a calendar term.",
    )


def correlation(fit: RatioFit) -> Check:
    """Spearman's coefficient between adjacent columns of link ratios, averaged."""
    ratios = _ratios(fit)
    both = np.isfinite(ratios[:, :-1] + ratios[:, 1:])
    first, second = (
        pd.DataFrame(np.where(both, part, np.nan)).rank().to_numpy() - (both.sum(axis=0) + 1) / 2
        for part in (ratios[:, :-1], ratios[:, 1:])
    )
    each = np.nansum(first * second, 0) / np.sqrt(np.nansum(first**2, 0) * np.nansum(second**2, 0))
    weights = np.where(np.isfinite(each), both.sum(axis=0) - 1, 0)
    subject = "correlation between successive link ratios"
    if not weights.any():
        return Check(subject)
    statistic = np.nansum(weights * each) / weights.sum()
    return _normal(
        subject,
        statistic,
        0.0,
        1 / weights.sum(),
        f"A high link ratio tends to be followed by a {'high' if statistic > 0 else 'low'} one, "
        "which the chain ladder assumes away. Compare it with a GLM or an exposure method.",
    )


def intercept(fit: RatioFit, grid: Grid) -> Check:
    """Each column's test for an intercept, joined by Fisher's method."""
    p_values = np.full(fit.x.shape[1], np.nan)
    for j in np.flatnonzero(fit.variance > 0):
        used = fit.regular[:, j]
        root = 1 / np.sqrt(fit.unit_variance[used, j, None])
        x, y = fit.x[used, j, None] * root, fit.y[used, j] * root[:, 0]
        p_values[j] = f_test(y, x, root)[1]
    subject, count = "an intercept in the link-ratio regressions", np.isfinite(p_values).sum()
    if count == 0:
        return Check(subject)
    statistic = -2 * np.nansum(np.log(np.maximum(p_values, 1e-300)))
    return Check(
        subject,
        float(statistic),
        float(special.chdtrc(2 * count, statistic)),
        "Development isn't in proportion to the amount so far, least of all in step "
        f"{step_names(grid.devs)[np.nanargmin(p_values)]}. Additive or BornhuetterFerguson may "
        "suit the young origins better.",
    )


def pair_tables(fit: RatioFit, grid: Grid) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The pairs of each step, and their standardised residuals under variance powers 0 to 2."""
    cols, rows = np.nonzero(fit.regular.T)
    names = np.array(step_names(grid.devs), dtype=object)
    pairs = {"step": names[cols], "earlier": fit.x[rows, cols], "later": fit.y[rows, cols]}
    logs = np.log(np.where(fit.regular, np.abs(fit.x), 1.0))
    size = np.exp(logs - logs.sum(axis=0) / fit.regular.sum(axis=0))
    tables = []
    for power in (0, 1, 2):
        other = fit_ratios(
            fit.x, fit.y, fit.weights * fit.regular, power, names[: logs.shape[1]].tolist()
        )
        spread = np.sqrt(other.unit_variance * other.variance * (1 - other.leverage))
        residual = (other.y - other.ratio * other.x) / spread
        shown = np.isfinite(residual) & (fit.regular.sum(axis=0) > 2)  # two always give +1 and -1
        columns = {
            "variance_power": power,
            "relative_size": size[shown],
            "residual": residual[shown],
        }
        tables.append(pd.DataFrame(columns))
    return pd.DataFrame({**pairs, "factor": fit.ratio[cols]}), pd.concat(tables)
