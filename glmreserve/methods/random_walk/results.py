"""What the random walk adds to its results."""

from typing import TYPE_CHECKING

import pandas as pd

from glmreserve.methods.random_walk.solution import RandomWalkSolution
from glmreserve.plots import methods
from glmreserve.results.results import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class RandomWalkResults(Results):
    """Results of a `RandomWalk`."""

    _record: RandomWalkSolution

    @property
    def forms(self) -> pd.DataFrame:
        """Each form's parameters and sum of squares, best first within drift and volatility."""
        return self._record.walk.forms.copy()

    def plot_curves(self) -> "Figure":
        """Draw the fitted curves over the columns' means and variances.

        Returns
        -------
        Figure
        """
        walk = self._record.walk
        return methods.curves(self._record.tables()["logarithms"], walk.drift, walk.volatility)
