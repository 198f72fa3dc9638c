"""One forecast of the payments, from the paid model's and the incurred model's."""

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.forecast.cell_maps import within_origins
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.methods.random_effects.incurred import IncurredSolution
from glmreserve.methods.random_effects.paid import PaidSolution

_PILOT = 600  # replicates that the weights are taken from, with a seed of their own
_WEIGHTS = (0.1, 0.9)  # of the paid forecast: neither model is ever trusted alone
# The error of the case reserves that are left at the end: relative to them, and to the ultimate.
_LEFT_ERROR = (0.4, 0.002)
_OVERLAP = 0.8  # the two errors share their process, so their gap varies less than they do


def _widths(samples: Array) -> Array:
    """Of each row's 80% interval."""
    return np.ptp(np.quantile(samples, [0.1, 0.9], axis=1), axis=0)


class Blend(Simulator):
    """Averages the two rank by rank, since the same claims drive both."""

    description = "posterior draws from paid and from incurred, averaged rank by rank"

    def __init__(self, paid: PaidSolution, incurred: IncurredSolution, case: Array) -> None:
        grid, self._paid, self._incurred = paid.grid, paid.source, incurred.source
        self._rows, origins = grid.future_cells[0], np.arange(grid.shape[0])[:, None]
        self._sums = [(origins == x.grid.future_cells[0]) * 1.0 for x in (paid, incurred)]
        payments, changes = (x.expected[x.grid.future] for x in (paid, incurred))
        own, unpaid = self._sums[0] @ payments, np.nan_to_num(case) + self._sums[1] @ changes
        ultimate = np.maximum(np.nan_to_num(grid.latest) + unpaid, 0.0)
        #: The case reserves that are expected to stand when the last column is reached.
        self.left = self._left(paid, incurred, case, ultimate) * ultimate
        self._shift = (np.nan_to_num(case) - self.left)[:, None]
        floor = _LEFT_ERROR[1] * np.minimum(ultimate, 20 * np.maximum(unpaid, 0.0))
        self._error = (_LEFT_ERROR[0] * self.left + floor)[:, None]
        self._shares = within_origins(grid, payments)[:, None]
        self.names = [f"{k}: {x}" for k, s in self._sources.items() for x in s.names]
        self.size = max(self._paid.size, self._incurred.size)

        first, second, _ = self._pair(np.random.default_rng(0), _PILOT)
        sums = self._sums[0] @ first.outcomes, second.outcomes
        widths = [_widths(x) for x in sums]
        weights = np.nan_to_num(widths[1] ** 2 / (widths[0] ** 2 + widths[1] ** 2), nan=0.5)
        weights, live = np.clip(weights, *_WEIGHTS), grid.future.any(axis=1)
        self._weights = weights[self._rows, None]
        other = (unpaid - self.left) * live
        self.expected = grid.filled(
            self._joined(payments[:, None], other[:, None])[:, 0], paid.expected
        )
        #: The standard deviation that the gap between the totals would have by chance.
        self.gap_se = float(
            _OVERLAP * np.linalg.norm(_widths(np.array([live @ x for x in sums]))) / 2.56
        )
        columns = {"from_paid": own, "from_incurred": other, "gap": other - own}
        self.table = pd.DataFrame(
            {**columns, "weight_on_paid": np.where(live, weights, np.nan), "case_left": self.left},
            grid.origins.rename("origin"),
        )

    @property
    def _sources(self) -> dict[str, Simulator]:
        return {"paid": self._paid, "incurred": self._incurred}

    @staticmethod
    def _left(
        paid: PaidSolution, incurred: IncurredSolution, case: Array, ultimate: Array
    ) -> float:
        """The share of the ultimate that is unpaid at the end, from the oldest origins."""
        grid = paid.grid
        width, live = grid.shape[1] - grid.tail, (ultimate > 0) & np.isfinite(case)
        old = live & (grid.ages >= grid.ages[live].max(initial=0) - 12 // grid.dev_months)
        moves = [
            np.where(x.grid.future, x.expected, 0.0)[old, :width].sum() for x in (incurred, paid)
        ]
        share = np.nan_to_num((case[old].sum() + moves[0] - moves[1]) / ultimate[old].sum())
        last = np.nansum(paid.expected[:, [width - 1, -1]], axis=0)  # a tail runs them off
        return float(np.clip(0.8 * share, 0.0, 0.9) * np.fmin(last[1] / last[0], 1.0))

    def _pair(self, rng: np.random.Generator, count: int) -> tuple[Draws, Draws, Array]:
        """Payments by cell, payments by origin that the incurred implies, and their pairing."""
        first, second = self._paid.draw(rng, count), self._incurred.draw(rng, count)
        shift = self._shift + self._error * rng.standard_normal(count)
        noise = 0.5 * self._error * rng.standard_normal(shift.shape)
        means, outcomes = self._sums[1] @ second.means + shift, self._sums[1] @ second.outcomes
        second = Draws(means, outcomes + shift + noise, second.solution)
        totals = first.outcomes.sum(axis=0), self._sums[0].any(axis=1) @ second.outcomes
        return first, second, totals[1].argsort()[totals[0].argsort().argsort()]

    def _joined(self, cells: Array, origins: Array) -> Array:
        return self._weights * cells + (1 - self._weights) * self._shares * origins[self._rows]

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` replicates."""
        first, second, order = self._pair(rng, count)
        return Draws(
            self._joined(first.means, second.means[:, order]),
            self._joined(first.outcomes, second.outcomes[:, order]),
            np.vstack([first.solution, second.solution[:, order]]),
        )
