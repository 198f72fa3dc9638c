"""Development past the data: how the growth of the factors dies away, and when a tail is paid."""

import numpy as np

from glmreserve._lazy import optimize
from glmreserve._types import Array
from glmreserve.regression.ratios import log_line

HORIZON_MONTHS = 1200  # a tail that has no end of its own is cut off after a hundred years
_SMALL_GROWTH = 1e-3  # below this, a growth may be a stray cent in a column that is flat
_TRIFLE_TIMES = 50  # it is taken for one if it is this many times below the trend of the others
_TINY_SPREAD = 1e-3  # of the largest sigma: one below this comes from such a cent
_RECENT_MONTHS = 60  # a tail decays as the factors of these last months do
_LEAST_RECENT = 3  # but as no fewer factors than this, so that one odd factor doesn't set it
_SLOWEST_DECAY = 0.9  # the share that is left after a year, above which there is no clear decay
_DEFAULT_DECAY = 0.5  # the share that is then taken
_REMAINDER = 1e-6  # of a tail, which is paid with the last period that is listed
_NO_TAIL = 1e-9  # a factor this near to 1 adds nothing, and can't be solved for


def growths(factors: Array, times: Array | None = None) -> Array:
    """Give each factor less 1, and NaN where that is negative or as good as zero.

    The logarithm of a cent would drag a whole line down, so a small growth is left out where it
    is far below the line through the larger ones. `times` place the steps along that line.
    """
    if times is None:
        times = np.arange(len(factors))
    growth = factors - 1
    kept = np.where(growth >= _SMALL_GROWTH, growth, np.nan)
    largest_first = np.argsort(-np.nan_to_num(growth))[: (growth > 0).sum()]
    for rank, step in enumerate(largest_first.tolist()):
        if not np.isnan(kept[step]):
            continue
        # The two largest always count, since a line needs two.
        if rank < 2 or _TRIFLE_TIMES * growth[step] > log_line(kept, times[step], times):
            kept[step] = growth[step]
    return kept


def _sizes_of_growth(factors: Array) -> Array:
    """Give the `growths`, with a fall counted as a rise of the same size."""
    return growths(1 + np.abs(factors - 1))


def without_trifles(factors: Array, spread: Array) -> Array:
    """Put zeros in the sigmas, or standard errors, of steps that are flat but for a trifle."""
    trifle = np.isnan(_sizes_of_growth(factors)) & (np.abs(factors - 1) > 0)
    # A later sigma that is extrapolated from such a step is as tiny.
    from_first_trifle = np.logical_or.accumulate(trifle)
    tiny = spread < _TINY_SPREAD * np.nanmax(spread, initial=0.0)
    return np.where(from_first_trifle & tiny, 0.0, spread)


def timing_of(growth: Array) -> Array:
    """Give the share of a tail that falls in each period, from the growth in each."""
    amounts = np.diff(np.expm1(np.log1p(growth).cumsum()), prepend=0.0)
    shares = amounts / amounts.sum()
    last = int(np.searchsorted(shares.cumsum(), 1 - _REMAINDER))
    if last >= len(shares):
        return shares
    return np.append(shares[:last], shares[last:].sum())


def decay_rate(factors: Array, months: int) -> tuple[float, list[str]]:
    """Find the ratio of one step's growth to the one before, for steps of so many `months`.

    It is that of the last five years, or else of all the factors. If neither decays, a default is
    given with a note that says so.
    """
    growth = _sizes_of_growth(factors)
    known = np.flatnonzero(np.isfinite(growth))
    if len(known):
        recent = known[-max(_LEAST_RECENT, _RECENT_MONTHS // months) :]
        for start in (recent[0], known[0]):
            first, second = log_line(growth[start:], np.array([0.0, 1.0]))
            if second / first <= _SLOWEST_DECAY ** (months / 12):
                return float(second / first), []
    note = "The last factors show no decay, so half of what is left of the tail is paid each year."
    return _DEFAULT_DECAY ** (months / 12), [note]


def decaying(
    tail: float, factors: Array, months: int, periods: int | None = None
) -> tuple[Array, list[str]]:
    """Give the timing of a tail factor that decays as the last `factors` do, and any note on it."""
    rate, notes = decay_rate(factors, months)
    decay = rate ** np.arange(periods or HORIZON_MONTHS // months)
    if abs(tail - 1) < _NO_TAIL:
        return timing_of(1e-12 * decay), notes  # the limit as the tail goes to 1

    # Aiming a hair short keeps the root inside the bracket, where one period takes all the tail.
    target = np.log(tail) * (1 - 1e-12)

    def excess(first_growth: float) -> float:
        return np.log1p(first_growth * decay).sum() - target

    first_growth = optimize.brentq(excess, 0.0, tail - 1)
    return timing_of(first_growth * decay), notes


def decaying_shares(shares: Array, months: int, rest: float = 0.0) -> tuple[Array, list[str]]:
    """Give the timing of a `rest` that follows a pattern's `shares`, and decays as they do."""
    developed = shares.cumsum()
    tail = 1.0
    if rest > 0 and developed[-1] > 0:
        tail += rest / developed[-1]
    factors = developed[1:] / np.where(developed[:-1] > 0, developed[:-1], np.nan)
    return decaying(tail, factors, months)
