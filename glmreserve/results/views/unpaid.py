"""The ultimate of a fit of incurred amounts, less what is paid."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from glmreserve._lazy import sparse
from glmreserve._types import Array
from glmreserve.errors import DataError, ModelError
from glmreserve.forecast.cell_maps import CellMap, within_origins
from glmreserve.forecast.timing import timing_noise
from glmreserve.projection.decay import decaying_shares
from glmreserve.regression.ratios import fit_ratios, shares_of
from glmreserve.results.core import Core, for_each_segment
from glmreserve.results.views.base import Change, View, viewed
from glmreserve.results.views.earned import require_ultimates
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.pairs import case_reserves, require_same_origins
from glmreserve.triangle.triangle import Triangle

_MEANING = (
    "The unpaid is the ultimate less the paid amount, timed on the paid pattern. The total and "
    "each origin have the errors of the ultimate."
)
_WITH_TIMING = (
    "A period's payments also have the error of their timing. That leaves out any change in the "
    "speed of payment, and how a tail falls into periods."
)
_WITHOUT_TIMING = (
    "The paid amounts are too few to show how their timing varies, so the error of a period's "
    "payments leaves that out, and is too low."
)


class _Timing(NamedTuple):
    """When the unpaid amounts are expected to be paid."""

    grid: Grid  #: the paid cells, which end in a tail
    shares: Array  #: in proportion to the payments of each column
    notes: list[str]


def _chain_ladder_shares(grid: Grid) -> Array:
    """Give the pattern of the volume-weighted factors, with no development where there is none."""
    earlier = grid.cumulative[:, :-1]
    later = grid.cumulative[:, 1:]
    steps = list(range(earlier.shape[1]))
    factors = fit_ratios(earlier, later, np.ones(earlier.shape), 1, steps).ratio
    unbounded = np.isnan(factors) & (np.nansum(later, axis=0) > 0)
    return shares_of(np.where(unbounded, np.inf, np.nan_to_num(factors, nan=1.0)))


def _timing(paid: Triangle | Core) -> _Timing:
    """Take the pattern of a paid fit or triangle, and give it a tail for the oldest origins."""
    grid = paid._grid
    shares = paid._forecast.pattern if isinstance(paid, Core) else _chain_ladder_shares(grid)
    notes = []
    if not (shares > -1e-12).all():
        notes.append("The paid pattern falls in some periods, and no payment is timed in those.")
    shares = np.maximum(np.nan_to_num(shares, posinf=0.0), 0.0)
    if grid.tail:
        return _Timing(grid, shares, notes)
    tail_timing, remarks = decaying_shares(shares, grid.dev_months)
    return _Timing(grid.with_tail(tail_timing), np.append(shares, 0.0), notes + remarks)


def _payments(incurred: Grid, paid: Grid, timing: Array, case: Array) -> CellMap:
    """Map the IBNR to payments: each origin's is added to its case reserves, and spread anew."""
    old_rows = incurred.future_cells[0]
    new_rows = paid.future_cells[0]
    gathered = np.ones(len(old_rows)), (old_rows, np.arange(len(old_rows)))
    spread = timing, (np.arange(len(new_rows)), new_rows)
    return CellMap(
        sparse.csr_array(gathered, shape=(len(case), len(old_rows))),
        sparse.csr_array(spread, shape=(len(new_rows), len(case))),
        timing * case[new_rows],
    )


@dataclass(frozen=True, eq=False)
class Unpaid(View):
    """Each origin's ultimate less what is paid, spread over the paid pattern."""

    step = "unpaid"

    paid: Any  #: a paid triangle or a fit of one, or for a book one of those for each segment

    @classmethod
    def example(cls, source: Core) -> "Unpaid":
        """Give payments that rise from a third to nine tenths of the incurred amounts."""
        if segments := source._basis.segments:
            return cls({name: cls.example(source._segment(name)).paid for name in segments})
        grid = source._basis.triangle._grid
        paid = grid.holding(grid.cumulative * np.linspace(1 / 3, 0.9, grid.shape[1]))
        return cls(Triangle._of(replace(paid, kind="paid")))

    @property
    def _triangle(self) -> Triangle:
        return self.paid._basis.triangle if isinstance(self.paid, Core) else self.paid

    def for_segment(self, name: Hashable) -> "Unpaid":
        """Give the view with that segment's paid amounts."""
        return Unpaid(self.paid[name])

    def for_refit(self, moved: Callable[[Triangle], Triangle]) -> "Unpaid":
        """Give the view with the other paid triangle, whose chain ladder times the payments."""
        return Unpaid(moved(self._triangle))

    def _refuse_other_kinds(self, source: Core) -> None:
        if not isinstance(self.paid, Triangle | Core):
            given = type(self.paid).__name__
            raise ModelError(f"paid must be a Triangle or a fit of one, not a {given}.")
        fitted_kind = source._grid.kind
        given_kind = self.paid._grid.kind
        is_unpaid = source._basis.case is not None
        if is_unpaid or fitted_kind == "count" or given_kind in ("incurred", "count"):
            raise ModelError(
                "unpaid is for a fit of incurred amounts, and takes the paid triangle, as in "
                "ChainLadder(incurred).fit().unpaid(paid). This fit is of "
                f"{fitted_kind or 'other'} amounts, and was given {given_kind or 'other'} ones."
            )

    def change(self, source: Core) -> Change:
        """Put the paid triangle in the place of the incurred one."""
        self._refuse_other_kinds(source)
        basis = source._basis
        incurred = basis.grid
        grid, shares, notes = _timing(self.paid)
        if self._triangle._grid.uneven:
            raise DataError(self._triangle._grid.uneven)
        require_same_origins(grid, incurred, "The paid triangle and the fit")
        is_new = grid.absent & ~incurred.absent  # an origin that is reserved from its exposure
        if is_new.any():
            grid = replace(grid, exposure=incurred.exposure)
        require_ultimates(incurred, ~incurred.absent, "incurred")
        require_ultimates(grid, ~incurred.absent, "paid")
        case = case_reserves(grid, incurred, notes)
        volumes = basis.volumes
        if np.isnan(volumes).all() and grid.exposure is not None:
            volumes = grid.exposure / grid.exposure_share * grid.counted(basis.is_earned)
        timing = within_origins(grid, shares[grid.future_cells[1]])
        noise = timing_noise(grid, source._forecast.ultimates, timing, basis.counted)
        notes.append(f"{_MEANING} {_WITHOUT_TIMING if noise is None else _WITH_TIMING}")
        of_paid = replace(basis, triangle=self._triangle, grid=grid)
        return Change(
            _payments(incurred, grid, timing, case),
            replace(of_paid, volumes=volumes, case=case, is_timed=noise is not None),
            past=None,
            shares=shares,
            notes=notes,
            noise=noise,
        )


def unpaid(fit: Core, paid: Any) -> Core:
    """Give the results for the ultimate less what is paid. See `Results.unpaid`."""
    if fit._basis.segments:
        paid = for_each_segment(fit, paid, "the paid triangle")
    return viewed(fit, Unpaid(paid))
