"""Scoring one segment's forecast against its outcome, and a whole table of such scores."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmreserve._types import Array, When
from glmreserve.errors import DataError, ModelError
from glmreserve.forecast.estimate import Estimate, SimulatedEstimate
from glmreserve.forecast.seeds import seed_for
from glmreserve.model.fitting import fitted, later_amounts
from glmreserve.notes import sentences
from glmreserve.portfolio.factory import Factory
from glmreserve.results.results import Results
from glmreserve.triangle.triangle import Triangle

_CRPS_QUANTILES = 2000  # evenly spaced ones, which stand for an analytic distribution


class Score(NamedTuple):
    """A segment's row in the table of a back-test. Amounts are of the later cells now known."""

    latest: float = np.nan
    expected: float = np.nan
    actual: float = np.nan
    se: float = np.nan
    percentile: float = np.nan
    crps: float = np.nan
    warnings: str = ""  #: all of them, joined into one note
    error: str = ""  #: a note of the reason why it has no score
    median: float = np.nan


def _crps(estimate: Estimate, outcome: float) -> float:
    """Give the continuous ranked probability score, which is twice the mean quantile loss."""
    samples = estimate.samples if isinstance(estimate, SimulatedEstimate) else None
    count = _CRPS_QUANTILES if samples is None else len(samples)
    q = (np.arange(count) + 0.5) / count
    quantiles = estimate.quantile(q) if samples is None else np.sort(samples)
    return float(2 * np.mean(((quantiles > outcome) - q) * (quantiles - outcome)))


def _refuse_other_amounts(fit: Results, cut: Triangle) -> None:
    """Refuse a fit that isn't of the amounts whose outcomes are known."""
    if fit.triangle != cut:
        if (fit._basis.shares != 1).any():
            raise ModelError(
                "Outcomes are of the whole amounts, and the fit is of a share of them. Leave the "
                "multiplication out of the factory."
            )
        raise ModelError("The model must forecast the triangle that the factory is given.")
    if fit._basis.is_earned:
        raise ModelError("Outcomes are of whole origin periods. Leave earned() out of the factory.")


@dataclass(frozen=True, eq=False)
class Scorer:
    """Cuts a segment's triangles, fits them, and scores the forecast of the first one."""

    factory: Factory
    as_of: When
    on: str  #: what an analytic distribution is laid on: "ultimate" or "reserve"
    options: dict[str, Any] | None  #: the keywords of any bootstrap
    seed: int

    def __call__(self, name: Hashable, triangles: tuple[Triangle, ...]) -> Score:
        """Score one segment."""
        seed = seed_for(self.seed, name)
        cut = [triangle.as_of(self.as_of) for triangle in triangles]
        fit = fitted(self.factory(*cut), self.options, seed)
        _refuse_other_amounts(fit, cut[0])
        later = later_amounts(fit, triangles[0]._grid)
        is_known = np.isfinite(later)
        if not is_known.any():
            raise DataError(f"Nothing is known after {self.as_of}. Choose an earlier as_of.")
        actual = float(later[is_known].sum())
        latest = fit._grid.latest_sum
        with_errors = fit._with_errors(seed)
        (estimate,) = with_errors._forecast.estimates(is_known[None] * 1.0)

        # A lognormal distribution of the ultimate is another than that of the reserve, shifted.
        shift = 0.0
        if self.on == "ultimate" and latest > 0 and not isinstance(estimate, SimulatedEstimate):
            shift = latest
        shifted = replace(estimate, mean=estimate.mean + shift)
        return Score(
            latest=latest,
            expected=float(fit._forecast.mean[is_known].sum()),
            actual=actual,
            se=estimate.se,
            percentile=shifted._percentile(actual + shift),
            crps=_crps(shifted, actual + shift),
            warnings=sentences(*with_errors.warnings),
            median=np.nan if np.isnan(estimate.se) else float(shifted.quantile(0.5)) - shift,
        )


def sorted_percentiles(table: pd.DataFrame) -> Array:
    """Give the percentiles of the outcomes that test a forecast, in rising order."""
    # A forecast that was certain and right, as that of a dormant segment is, tests nothing.
    is_certain = (table["se"] == 0) & (table["percentile"] == 0.5)
    return np.sort(table["percentile"][~is_certain].dropna().to_numpy())


def _calibration(percentiles: Array) -> dict[str, float]:
    """Measure how far some sorted percentiles are from uniform."""
    from scipy.stats import kstwo

    count = len(percentiles)
    if count == 0:
        return {"ks": np.nan, "ks_critical": np.nan, "outside_90": np.nan}
    uniform = np.arange(count + 1) / count
    return {
        "ks": np.maximum(uniform[1:] - percentiles, percentiles - uniform[:-1]).max(),
        "ks_critical": float(kstwo.ppf(0.95, count)),
        "outside_90": float(np.mean(np.abs(percentiles - 0.5) > 0.9 / 2)),
    }


def _accuracy(rows: pd.DataFrame) -> dict[str, float]:
    """Measure the errors of the segments that were fitted, against the size of their outcomes."""
    sizes = rows["actual"].abs()
    errors = rows["expected"] - rows["actual"]
    scored_size = sizes[rows["crps"].notna()].sum()
    return {
        "relative_crps": rows["crps"].sum() / (scored_size or np.nan),
        "bias": errors.sum() / (sizes.sum() or np.nan),
        "median_error": (errors.abs() / sizes)[sizes > 0].median(),
    }


def _against_baseline(table: pd.DataFrame) -> dict[str, float]:
    """Give the geometric mean of the CRPS over that of any baseline, where both have one."""
    if "baseline_crps" not in table:
        return {}
    both = table[(table["crps"] > 0) & (table["baseline_crps"] > 0)]
    log_ratios = np.log(both["crps"] / both["baseline_crps"])
    return {"crps_ratio": np.exp(log_ratios.mean()), "compared": len(both)}


def overall_scores(table: pd.DataFrame) -> dict[str, float]:
    """Sum up some rows of a back-test, in the columns of `Backtest.scores`."""
    percentiles = sorted_percentiles(table)
    fitted_rows = table[table["error"] == ""]
    return {
        "segments": len(table),
        "refused": len(table) - len(fitted_rows),
        "scored": len(percentiles),
        **_calibration(percentiles),
        **_accuracy(fitted_rows),
        **_against_baseline(table),
    }
