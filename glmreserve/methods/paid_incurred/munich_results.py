"""What the Munich chain ladder adds to its results."""

from typing import TYPE_CHECKING

from glmreserve.methods.paid_incurred.munich_solution import MunichSolution
from glmreserve.plots import methods
from glmreserve.results.results import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MunichResults(Results):
    """Results of a `MunichChainLadder`. They have no error formula: use `bootstrap`."""

    _record: MunichSolution

    @property
    def incurred(self) -> Results:
        """The results of the incurred projection, whose reserve is the IBNR."""
        record = self._record
        model = record.incurred_model()
        notes = list(record.notes)
        solution = MunichSolution(model, record.sides, "incurred", notes, record.incurred_model)
        return solution.results(MunichResults)

    def plot_residuals(self) -> "Figure":
        """Draw Quarg and Mack's plots: link-ratio residuals against those of the ratio before.

        Returns
        -------
        Figure
        """
        sides = self._record.sides
        return methods.munich({kind: (side.x, side.y, side.slope) for kind, side in sides.items()})
