"""The paid-incurred chain of Merz and Wüthrich (2010)."""

from dataclasses import dataclass

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.methods.paid_incurred.base import PairModel, step_variances
from glmreserve.methods.paid_incurred.chain_solution import PaidIncurredSolution
from glmreserve.methods.paid_incurred.joint import LEAST, Joint
from glmreserve.projection.chain import step_names
from glmreserve.regression.ratios import fit_ratios
from glmreserve.results.results import Results
from glmreserve.triangle.pairs import case_reserves
from glmreserve.warn import assumption_warning

_MOST_LEFT_OPEN = 0.02  # a wider gap in the last column belies the assumption that the two meet
# The figures are from benchmarks/paid_incurred.py.
_ERROR_NOTE = (
    "The error leaves out any dependence between paid and incurred link ratios, and most of the "
    "uncertainty of the late sigmas. On simulated books of ten origins the formula's standard "
    "error was 4% to 24% too low, and the bootstrap's 5% to 21%."
)


@dataclass(frozen=True, eq=False, repr=False)
class PaidIncurredChain(PairModel[Results]):
    """Lognormal link ratios of paid and incurred amounts, which meet in the last development.

    Parameters
    ----------
    paid, incurred : Triangle
        Positive cumulatives of the same cells.
    last_sigma : {"mack", "loglinear"} or float, default "mack"
        The standard deviation of the logarithm in a step with a single ratio, as for `ChainLadder`.

    Examples
    --------
    >>> paid, incurred = (gr.datasets.load("berquist_medmal", v) for v in ("paid", "incurred"))
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore"):  # much is still open in the last column
    ...     fit = gr.PaidIncurredChain(paid, incurred).fit()
    >>> fit.estimate("calendar == 1977").se < fit.se
    True
    """

    def _assumption_notes(self, variance: Array) -> list[str]:
        """Note steps that don't vary, triangles that don't meet, and a sigma on the wrong scale."""
        notes = []
        is_flat = (variance <= LEAST).any(axis=0)
        if is_flat.any():
            devs = self._grid.devs[:-1][is_flat]
            notes.append(f"The link ratios from development {listed(devs)} don't vary.")
        notes += self._left_open(
            "and the model takes them as equal there: it pays all of younger origins' case "
            "reserves by then, and none of that one's",
            _MOST_LEFT_OPEN,
        )
        if not isinstance(self.last_sigma, str) and self.last_sigma > 1:
            notes.append(
                assumption_warning(
                    f"last_sigma is {self.last_sigma:g}, but here it is the standard deviation of "
                    "a link ratio's logarithm, such as 0.01, and not Mack's sigma."
                )
            )
        return notes

    def _fit(self) -> Results:
        grid = self._grid
        log_ratios = np.diff(np.log(self._amounts()), axis=2)
        notes: list[str] = list(self.incurred._notes)
        case_reserves(grid, self.incurred._grid, notes)

        ones = np.ones(log_ratios[0].shape)
        names = step_names(grid.devs)
        fits = [fit_ratios(ones, logs, ones, 0, names) for logs in log_ratios]
        variance = np.array([step_variances(fit, self.last_sigma) for fit in fits])
        notes += self._assumption_notes(variance)
        notes.append(_ERROR_NOTE)

        gaps = np.nan_to_num(np.log(self.incurred._grid.latest / grid.latest))
        observed = np.concatenate([*(fit.ratio for fit in fits), gaps])
        counts = np.array([fit.information for fit in fits])
        joint = Joint(grid, observed, counts, variance)
        return PaidIncurredSolution(self, fits, joint, notes).results(Results)
