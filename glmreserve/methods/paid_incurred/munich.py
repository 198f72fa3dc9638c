"""The Munich chain ladder of Quarg and Mack (2004)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from glmreserve._text import listed
from glmreserve.methods.paid_incurred.base import PairModel
from glmreserve.methods.paid_incurred.munich_results import MunichResults
from glmreserve.methods.paid_incurred.munich_sides import Side, fit_side
from glmreserve.methods.paid_incurred.munich_solution import MunichSolution
from glmreserve.triangle.pairs import case_reserves
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import assumption_warning, extrapolation_warning

_MOST_GAIN = 3  # a correction of so many times the gap leaves a wider one, of the other sign
_MOST_LEFT_OPEN = 0.05  # a wider gap in the last column is a tail that the reserve lacks


@dataclass(frozen=True, eq=False, repr=False)
class MunichChainLadder(PairModel[MunichResults]):
    """Two chain ladders, each corrected by how far its triangle stands from the other.

    The results are the paid projection's, and their ``incurred`` holds the other's.

    Parameters
    ----------
    paid, incurred : Triangle
        Positive cumulatives of the same cells.
    last_sigma : {"mack", "loglinear"} or float, default "mack"
        As for `ChainLadder`. Here it moves the reserve too.

    Examples
    --------
    >>> paid, incurred = (gr.datasets.load("berquist_medmal", v) for v in ("paid", "incurred"))
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore"):  # the incurred lambda is negative here
    ...     fit = gr.MunichChainLadder(paid, incurred).fit()
    >>> fit.by_origin().columns[-1]
    'incurred_ultimate'
    """

    _forecast_kind: ClassVar[str] = "paid"

    def _incurred_model(self) -> "MunichIncurred":
        """Make the same model, as a forecast of the incurred triangle."""
        return MunichIncurred(self.paid, Triangle(self.incurred, kind="incurred"), self.last_sigma)

    def _correction_notes(self, sides: dict[str, Side]) -> list[str]:
        """Note corrections that go the wrong way, go too far, or can't be made."""
        notes: list[str] = []
        for kind, side in sides.items():
            if side.slope < 0:
                notes.append(
                    assumption_warning(
                        f"Lambda is {side.slope:.2f} for {kind}. A negative one drives the two "
                        "projections apart: use PaidIncurredChain, or ChainLadder on each."
                    )
                )
        paid, incurred = sides.values()
        gains = np.abs(
            paid.correction * paid.others.ratio + incurred.correction * incurred.others.ratio
        )
        if gains.max() > _MOST_GAIN:
            notes.append(
                extrapolation_warning(
                    f"In step {paid.links.names[int(gains.argmax())]} the correction is "
                    f"{gains.max():.1f} times the gap that it should close, as the few older "
                    "origins are nearly proportional there. It overshoots, and the reserve may be "
                    "far off. Check it with PaidIncurredChain, or RandomEffects(paid, incurred)."
                )
            )
        uncorrected = (paid.lever == 0) | (incurred.lever == 0)
        if uncorrected.any():
            devs = self._grid.devs[:-1][uncorrected]
            notes.append(
                f"From development {listed(devs)} the link ratios don't vary or the triangles are "
                "proportional, so no correction is made there."
            )
        return notes

    def _fit(self) -> MunichResults:
        paid, incurred = self._amounts()
        notes: list[str] = list(self.incurred._notes)
        case_reserves(self.paid._grid, self.incurred._grid, notes)
        devs = self._grid.devs
        sides = {
            "paid": fit_side(paid, incurred, devs, self.last_sigma),
            "incurred": fit_side(incurred, paid, devs, self.last_sigma),
        }
        notes += self._correction_notes(sides)
        notes += self._left_open(
            "and the reserve stops there, without what is still open", _MOST_LEFT_OPEN
        )
        solution = MunichSolution(self, sides, self._forecast_kind, notes, self._incurred_model)
        return solution.results(MunichResults)


@dataclass(frozen=True, eq=False, repr=False)
class MunichIncurred(MunichChainLadder):
    """The same model, as a forecast of the incurred triangle. Saved files hold this name."""

    _forecast_kind = "incurred"

    @property
    def _triangle(self) -> Triangle:
        return self.incurred
