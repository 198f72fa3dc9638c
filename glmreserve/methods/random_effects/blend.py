"""One forecast of the payments, from the paid model's and the incurred model's."""

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.forecast.cell_maps import within_origins
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.methods.random_effects.incurred import IncurredSolution
from glmreserve.methods.random_effects.paid import PaidSolution
from glmreserve.triangle.grid import Grid

_PILOT = 600  # replicates that the weights are taken from, with a seed of their own
_WEIGHT_RANGE = (0.1, 0.9)  # of the paid forecast: neither model is ever trusted alone
_NORMAL_WIDTH = 2.56  # of a normal distribution's 80% interval, in standard deviations
_OVERLAP = 0.8  # the two errors share their process, so their gap varies less than they do

# The case reserves that are left at the end are a share of each ultimate.
_LEFT_DISCOUNT = 0.8  # on the share that the oldest origins point to
_MOST_LEFT = 0.9
# Their error is common to all origins. It has a part relative to them, and one to the ultimate.
_ERROR_OF_LEFT = 0.4
_ERROR_OF_ULTIMATE = 0.002
_MOST_TIMES_UNPAID = 20  # caps the ultimate in that part, so that a settled origin has no error
_ORIGIN_ERROR = 0.5  # each origin's own error, over the common one


def _widths(samples: Array) -> Array:
    """Give the width of each row's 80% interval."""
    return np.ptp(np.quantile(samples, [0.1, 0.9], axis=1), axis=0)


def _origin_sums(grid: Grid) -> Array:
    """Make the matrix that sums the future cells by origin."""
    origins = np.arange(grid.shape[0])[:, None]
    return (origins == grid.future_cells[0]).astype(float)


def _share_left(
    paid: PaidSolution, incurred: IncurredSolution, case: Array, ultimate: Array
) -> float:
    """Estimate the share of an ultimate that is unpaid at the end, from the oldest origins."""
    grid = paid.grid
    width = grid.shape[1] - grid.tail
    usable = (ultimate > 0) & np.isfinite(case)
    oldest = usable & (grid.ages >= grid.ages[usable].max(initial=0) - 12 // grid.dev_months)

    def still_to_come(part: PaidSolution | IncurredSolution) -> float:
        return np.where(part.grid.future, part.posterior_means, 0.0)[oldest, :width].sum()

    left = case[oldest].sum() + still_to_come(incurred) - still_to_come(paid)
    share = np.nan_to_num(left / ultimate[oldest].sum())
    # A tail runs the case reserves off as fast as its payments fall.
    before_tail, at_end = np.nansum(paid.posterior_means[:, [width - 1, -1]], axis=0)
    run_off = np.fmin(at_end / before_tail, 1.0)
    return float(np.clip(_LEFT_DISCOUNT * share, 0.0, _MOST_LEFT) * run_off)


class Blend(Simulator):
    """Averages the two models' payments rank by rank, since the same claims drive both.

    Attributes
    ----------
    posterior_means : array
        The mean of every cell, by origin and development.
    table : DataFrame
        By origin: each model's payments, their gap, the weight, and the case reserves that are
        expected to stand when the last column is reached.
    gap_se : float
        The standard deviation that the gap between the totals would have by chance.
    """

    description = "posterior draws from paid and from incurred, averaged rank by rank"
    refits = False

    def __init__(self, paid: PaidSolution, incurred: IncurredSolution, case: Array) -> None:
        grid = paid.grid
        self._paid = paid.posterior_simulator
        self._incurred = incurred.posterior_simulator
        self._rows = grid.future_cells[0]
        self._paid_sums = _origin_sums(grid)
        self._incurred_sums = _origin_sums(incurred.grid)
        self.names = [
            *(f"paid: {name}" for name in self._paid.names),
            *(f"incurred: {name}" for name in self._incurred.names),
        ]
        self.size = max(self._paid.size, self._incurred.size)

        # The incurred model pays its movements, and the case reserves but for those left over.
        payments = paid.posterior_means[grid.future]
        movements = incurred.posterior_means[incurred.grid.future]
        unpaid = np.nan_to_num(case) + self._incurred_sums @ movements
        ultimate = np.maximum(np.nan_to_num(grid.latest) + unpaid, 0.0)
        case_left = _share_left(paid, incurred, case, ultimate) * ultimate
        at_risk = np.minimum(ultimate, _MOST_TIMES_UNPAID * np.maximum(unpaid, 0.0))
        self._case_paid = (np.nan_to_num(case) - case_left)[:, None]
        self._case_error = (_ERROR_OF_LEFT * case_left + _ERROR_OF_ULTIMATE * at_risk)[:, None]
        self._cell_shares = within_origins(grid, payments)[:, None]

        # Each model's weight in an origin is inverse to its variance in a pilot run.
        is_open = grid.future.any(axis=1)
        paid_pilot, incurred_pilot = self._draw_both(np.random.default_rng(0), _PILOT)
        paid_samples = self._paid_sums @ paid_pilot.outcomes
        paid_variance = _widths(paid_samples) ** 2
        incurred_variance = _widths(incurred_pilot.outcomes) ** 2
        weights = np.nan_to_num(incurred_variance / (paid_variance + incurred_variance), nan=0.5)
        weights = np.clip(weights, *_WEIGHT_RANGE)
        self._weights = weights[self._rows, None]
        totals = np.array([is_open @ paid_samples, is_open @ incurred_pilot.outcomes])
        self.gap_se = float(_OVERLAP * np.linalg.norm(_widths(totals)) / _NORMAL_WIDTH)

        from_paid = self._paid_sums @ payments
        from_incurred = (unpaid - case_left) * is_open
        means = self._averaged(payments[:, None], from_incurred[:, None])[:, 0]
        self.posterior_means = grid.filled(means, paid.posterior_means)
        columns = {
            "from_paid": from_paid,
            "from_incurred": from_incurred,
            "gap": from_incurred - from_paid,
            "weight_on_paid": np.where(is_open, weights, np.nan),
            "case_left": case_left,
        }
        self.table = pd.DataFrame(columns, index=grid.origins.rename("origin"))

    def _draw_both(self, rng: np.random.Generator, count: int) -> tuple[Draws, Draws]:
        """Draw the paid model's payments by cell, and the incurred model's by origin."""
        paid = self._paid.draw(rng, count)
        movements = self._incurred.draw(rng, count)
        case_paid = self._case_paid + self._case_error * rng.standard_normal(count)
        noise = _ORIGIN_ERROR * self._case_error * rng.standard_normal(case_paid.shape)
        means = self._incurred_sums @ movements.means + case_paid
        outcomes = self._incurred_sums @ movements.outcomes + case_paid + noise
        return paid, Draws(means, outcomes, movements.solution)

    def _averaged(self, by_cell: Array, by_origin: Array) -> Array:
        """Average the paid model's cells with the incurred model's sums, spread as those are."""
        weights = self._weights
        return weights * by_cell + (1 - weights) * self._cell_shares * by_origin[self._rows]

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` replicates."""
        paid, incurred = self._draw_both(rng, count)
        paid_ranks = paid.outcomes.sum(axis=0).argsort().argsort()
        incurred_totals = self._paid_sums.any(axis=1) @ incurred.outcomes
        partners = incurred_totals.argsort()[paid_ranks]
        return Draws(
            self._averaged(paid.means, incurred.means[:, partners]),
            self._averaged(paid.outcomes, incurred.outcomes[:, partners]),
            np.vstack([paid.solution, incurred.solution[:, partners]]),
        )
