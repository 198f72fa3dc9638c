"""What the results of a chain ladder have beside the members of all results."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmreserve.methods.chain_ladder.solution import ChainLadderSolution
from glmreserve.plots import methods
from glmreserve.projection.tail import CURVES, Tail
from glmreserve.results.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ChainLadderResults(Results):
    """Results of a `ChainLadder`."""

    _record: ChainLadderSolution

    @property
    def factors(self) -> pd.Series:
        """The factors in use, by their earlier age, without the tail."""
        solution = self._record
        return self._grid.by_dev(solution.chain.factor[: solution.step_count], "factor")

    @property
    def sigma(self) -> pd.Series:
        """Mack's sigma for each of `factors`."""
        solution = self._record
        return self._grid.by_dev(np.sqrt(solution.chain.variance[: solution.step_count]), "sigma")

    @property
    def tail(self) -> float:
        """The tail factor, 1 where there is none."""
        return float(self._record.chain.factor[-1]) if self._grid.tail else 1.0

    def plot_tail(self, ax: "Axes | None" = None) -> "Axes":
        """Draw both tail curves against the factors, and the tail in use.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        data = self.triangle._grid
        tail = self._record.choices.tail or Tail()
        factors = self.factors.to_numpy()
        steps = len(factors)

        # Each line holds a factor less 1 for each step, and its name gives the tail factor.
        lines = {}
        with np.errstate(all="ignore"):
            for curve in CURVES:
                used, line, slope = tail._line(curve, factors, data)
                if not slope < 0:
                    continue
                name = f"{curve.replace('_', ' ').capitalize()}: {np.prod(1 + line[steps:]):.4f}"
                if self._grid.tail and curve == tail.curve:
                    name += " (in use)"
                lines[name] = line
        timing = self._grid.tail_timing
        if timing is not None and not isinstance(tail.curve, str):
            amounts = 1 + (self.tail - 1) * np.append(0, np.cumsum(timing))
            growth = amounts[1:] / amounts[:-1] - 1
            lines[f"Given: {self.tail:.4f} (in use)"] = np.append(np.full(steps, np.nan), growth)

        years = data.timeline.ages(2 * steps + 5) / 12  # a little over twice as far as the data
        return methods.tail(years, factors - 1, np.isfinite(used), lines, ax)
