"""Development past the data: how the growth of the factors dies away, and when a tail is paid."""

import numpy as np

from glmreserve._lazy import optimize
from glmreserve._types import Array
from glmreserve.regression.ratios import log_line

HORIZON_MONTHS = 1200
_SMALL_GROWTH = 1e-3
_RECENT_MONTHS = 60
_SLOWEST, _UNKNOWN = 0.9, 0.5  # the share of a given tail that is left after a year
_REST = 1e-6  # of a tail, which is paid with the last period that is listed


def growths(factors: Array, times: Array | None = None) -> Array:
    """Each factor less 1, and NaN where that is negative or as good as zero.

    The logarithm of a cent would drag a whole line down, so a small growth is left out where it
    is under a fiftieth of the line through the larger ones.
    """
    growth, times = factors - 1, np.arange(len(factors)) if times is None else times
    kept = np.where(growth >= _SMALL_GROWTH, growth, np.nan)
    for rank, k in enumerate(np.argsort(-np.nan_to_num(growth))[: (growth > 0).sum()].tolist()):
        if np.isnan(kept[k]) and (rank < 2 or 50 * growth[k] > log_line(kept, times[k], times)):
            kept[k] = growth[k]
    return kept


def without_trifles(factors: Array, spread: Array) -> Array:
    """Sigmas or their like, with zeros from the steps that are flat but for a trifle."""
    trifle = np.isnan(growths(1 + np.abs(factors - 1))) & (np.abs(factors - 1) > 0)
    # A sigma that is extrapolated from such a step is as tiny.
    tiny = spread < 1e-3 * np.nanmax(spread, initial=0.0)
    return np.where(np.logical_or.accumulate(trifle) & tiny, 0.0, spread)


def timing_of(growth: Array) -> Array:
    """The share of a tail that falls in each period, from the growth in each."""
    amounts = np.diff(np.expm1(np.log1p(growth).cumsum()), prepend=0.0)
    shares = amounts / amounts.sum()
    count = int(np.searchsorted(shares.cumsum(), 1 - _REST))
    return np.append(shares[:count], shares[count:].sum()) if count < len(shares) else shares


def decay_rate(factors: Array, months: int) -> tuple[float, list[str]]:
    """The ratio of one step's growth to the one before, in the last five years of `factors`."""
    growth = growths(1 + np.abs(factors - 1))
    known = np.flatnonzero(np.isfinite(growth))
    for first in known[-max(3, _RECENT_MONTHS // months) :][:1].tolist() + known[:1].tolist():
        start, then = log_line(growth[first:], np.array([0.0, 1.0]))
        if then / start <= _SLOWEST ** (months / 12):
            return float(then / start), []
    note = "The last factors show no decay, so half of what is left of the tail is paid each year."
    return _UNKNOWN ** (months / 12), [note]


def decaying(
    tail: float, factors: Array, months: int, periods: int | None = None
) -> tuple[Array, list[str]]:
    """The timing of a given tail factor that decays as the last `factors` do."""
    rate, notes = decay_rate(factors, months)
    shape = rate ** np.arange(periods or HORIZON_MONTHS // months)
    if abs(tail - 1) < 1e-9:
        return timing_of(1e-12 * shape), notes
    ends = (0.0, tail - 1)
    first = optimize.brentq(lambda g: np.log1p(g * shape).sum() - np.log(tail) * (1 - 1e-12), *ends)
    return timing_of(first * shape), notes


def decaying_shares(shares: Array, months: int, rest: float = 0.0) -> tuple[Array, list[str]]:
    """The timing of a `rest` that follows a pattern's `shares`, and decays as they do."""
    developed = shares.cumsum()
    tail = 1 + rest / developed[-1] if rest > 0 < developed[-1] else 1.0
    factors = developed[1:] / np.where(developed[:-1] > 0, developed[:-1], np.nan)
    return decaying(tail, factors, months)
