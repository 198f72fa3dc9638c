"""The exponent of the link-ratio regressions, by restricted likelihood."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmreserve._lazy import optimize, special
from glmreserve._types import CellValues
from glmreserve.errors import ModelError
from glmreserve.methods.chain_ladder.model import ChainLadder
from glmreserve.notes import say
from glmreserve.plots import comparison
from glmreserve.regression.ratios import RatioFit
from glmreserve.results.summary import Summarised, Summary
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_number
from glmreserve.warn import convergence_warning, data_warning, issue

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TRIALS = np.linspace(-15, 17, 129)  # the powers that are searched: quarters, either side of 1
_FEWEST_RATIOS = 3  # in a column, since the likelihood of two is the same at every power
_ROUNDING = 1e-9  # cumulatives whose logarithms are closer than this are the same
_SMALLEST_VARIANCE = 1e-300  # so that its logarithm is finite
# The profile spans this interval, and always the usual powers from 0 to 2 with a margin.
_PROFILE_LEVEL = 0.999
_PROFILE_SPAN = (-0.25, 2.25)
_PROFILE_POINTS = 121


class VariancePower(Summarised):
    """What the data say of the chain ladder's `variance_power`. Made by `select_variance_power`.

    Attributes
    ----------
    estimate : float
        The most likely power, δ. Mack's ``alpha`` is 2 - δ.
    notes : tuple of str
        Remarks and warnings.
    """

    estimate: float
    notes: tuple[str, ...]

    def __init__(self, fit: RatioFit, notes: list[str]) -> None:
        columns = (fit.variance > 0) & (fit.regular.sum(axis=0) >= _FEWEST_RATIOS)
        used = fit.regular[:, columns]
        earlier = fit.x[:, columns]
        later = fit.y[:, columns]
        self._counts = used.sum(axis=0)
        self._weights = fit.weights[:, columns] * used
        self._ratios = np.where(used, later / earlier, 0.0)
        logs = np.log(np.where(used, np.abs(earlier), 1.0))
        # Centred logarithms make the likelihood free of the unit, and their sum drops out of it.
        self._logs = (logs - logs.sum(axis=0) / self._counts) * used
        if not np.abs(self._logs).max(initial=0) > _ROUNDING:
            raise ModelError(
                "The variance power needs a column with three link ratios that differ, from "
                "cumulatives that differ. Keep the default of 1."
            )
        self._trial_loglikes = np.array([self._loglike(power) for power in _TRIALS])
        best = int(np.nanargmax(self._trial_loglikes))
        neighbours = _TRIALS[max(best - 1, 0)], _TRIALS[min(best + 1, len(_TRIALS) - 1)]
        optimum = optimize.minimize_scalar(
            lambda power: -self._loglike(power), bounds=neighbours, method="bounded"
        )
        self.estimate = float(optimum.x)
        self._peak = -float(optimum.fun)
        if np.isinf(self.interval()).any():
            notes.append(
                convergence_warning(
                    f"The interval is still open at the end of the search, from {_TRIALS[0]:g} to "
                    f"{_TRIALS[-1]:g}: these data say little of the power. Keep the default of 1."
                )
            )
        self.notes = tuple(notes)

    def _loglike(self, power: float) -> float:
        """Give the restricted log-likelihood of a power, up to a constant."""
        weights = self._weights * np.exp((2 - power) * self._logs)
        total = weights.sum(axis=0)
        gaps = self._ratios - (weights * self._ratios).sum(axis=0) / total
        df = self._counts - 1
        variance = np.maximum((weights * gaps**2).sum(axis=0) / df, _SMALLEST_VARIANCE)
        return float(-(df * np.log(variance) + np.log(total)).sum() / 2)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The powers that a likelihood-ratio test doesn't reject.

        Parameters
        ----------
        level : float, default 0.95
            The confidence.

        Returns
        -------
        tuple of float
            An end is infinite where the data set none.
        """
        check_number("level", level, 0, 1, strict=True)
        floor = self._peak - special.chdtri(1, 1 - level) / 2
        inside = np.append(_TRIALS[self._trial_loglikes >= floor], self.estimate)

        def end(last: float, side: int) -> float:
            """Find the end below (-1) or above (1) the last power that is known to be inside."""
            beyond = _TRIALS[side * (_TRIALS - last) > 0][::side]
            if len(beyond) == 0:
                return side * np.inf
            return float(optimize.brentq(lambda p: self._loglike(p) - floor, last, beyond[0]))

        return end(inside.min(), -1), end(inside.max(), 1)

    def _table(self, powers: Any) -> pd.DataFrame:
        """Test each of some powers against the estimate, by the ratio of their likelihoods."""
        loss = np.minimum([self._loglike(power) - self._peak for power in powers], 0.0)
        columns = {"loglike": loss, "p_value": special.chdtrc(1, -2 * loss)}
        return pd.DataFrame(columns, pd.Index(powers, name="variance_power"))

    @property
    def profile(self) -> pd.DataFrame:
        """The ``loglike`` below its peak, and the ``p_value``, of powers round the estimate."""
        low, high = np.clip(self.interval(_PROFILE_LEVEL), _TRIALS[0], _TRIALS[-1])
        low = min(low, _PROFILE_SPAN[0])
        high = max(high, _PROFILE_SPAN[1])
        return self._table(np.linspace(low, high, _PROFILE_POINTS))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the profile likelihood, with the 95% interval.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        return comparison.profile(self.profile, self.estimate, self.interval(), ax)

    def summary(self) -> Summary:
        """The estimate, its interval, and tests of the usual powers.

        Returns
        -------
        Summary
        """
        facts = {
            "variance_power": f"{self.estimate:.2f} (alpha {2 - self.estimate:.2f})",
            "95% interval": "{:.2f} to {:.2f}".format(*self.interval()),
        }
        tables = {"The usual powers": self._table([0, 1, 2, 3])}
        return Summary("Variance power of the link ratios", facts, tables, self.notes)


def select_variance_power(
    triangle: Triangle, *, weights: CellValues | None = None, exclude: CellValues | None = None
) -> VariancePower:
    """Estimate the chain ladder's `variance_power` by restricted normal likelihood.

    Parameters
    ----------
    triangle, weights, exclude
        As for `ChainLadder`.

    Returns
    -------
    VariancePower
        With ``estimate``, ``interval()``, ``profile`` and ``plot()``.

    Examples
    --------
    >>> low, high = gr.select_variance_power(gr.datasets.load("raa")).interval()
    >>> high < 1
    True
    """
    notes: list[str] = []
    with np.errstate(all="ignore"):
        fit = ChainLadder(triangle, weights=weights, exclude=exclude)._regress(notes)
        not_positive = (fit.weights > 0) & (fit.x <= 0)
        if not_positive.any():
            cells = triangle._grid.name_cells(not_positive)
            notes.append(
                data_warning(
                    say("The cumulative is not positive in {}.", cells),
                    "A zero is left out, and a negative one counts by its size.",
                )
            )
        result = VariancePower(fit, notes)
    issue(result.notes)
    return result
