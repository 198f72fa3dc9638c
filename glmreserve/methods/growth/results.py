"""What the results of a growth curve have beside the members of all results."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmreserve.methods.growth.solution import GrowthSolution
from glmreserve.plots import methods
from glmreserve.results.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 300  # enough for the curve to look smooth
_REACH = 3  # a curve with no end is drawn to so many times the last age of the data


class GrowthResults(Results):
    """Results of a `GrowthCurve`."""

    _record: GrowthSolution

    @property
    def scale(self) -> float:
        """Pearson's chi-squared over the degrees of freedom."""
        return self._record.curve_fit.scale

    def plot_curve(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the curve against the data, and on past them.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        fit = self._record.curve_fit
        ages = fit.profile.shape.ages
        end = self._record.until or _REACH * ages[-1]
        years = np.linspace(0, end, _POINTS + 1)[1:]
        curve_shares = replace(fit.shape, ages=years).shares(fit.shapes)[0][:, 0]
        curve = pd.Series(curve_shares.cumsum(), years)

        # A period's actual share is its amounts over their ultimates, or else the curve's.
        width = len(ages)
        used = fit.used[:, :width]
        amounts = np.where(used, fit.grid.incremental[:, :width], 0.0).sum(axis=0)
        with np.errstate(all="ignore"):
            shares = amounts / (fit.members @ fit.levels @ used)
        shares = np.where(np.isfinite(shares), shares, fit.shares[:width])
        actual = pd.Series(shares.cumsum(), ages)
        return methods.growth(curve, actual, fit.shape.curve.capitalize(), ax)
