"""The public members that the results of the models with a formula share."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmreserve.model.formula_solution import FormulaSolution
from glmreserve.plots import terms
from glmreserve.regression.diagnosis.effects import effects
from glmreserve.results.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class FormulaResults(Results):
    """Results of a model with a formula."""

    _record: FormulaSolution

    @property
    def random_sd(self) -> pd.Series:
        """The standard deviation of each random term. Empty if the formula has none."""
        mixed = self._record.mixed
        if mixed is None:
            return pd.Series([], index=pd.Index([], name="term"), dtype=float, name="sd")
        return mixed.table["sd"]

    @property
    def edf(self) -> float:
        """The effective number of parameters, in which a shrunken effect counts in part."""
        return self._record.edf

    @property
    def expected_ultimate(self) -> pd.Series:
        """The sum of each origin's fitted means, past and future.

        With `pattern`, these are the normalised parameters of a cross-classified fit: a cell's
        mean is their product.
        """
        return self._grid.by_origin(self._record.fitted.sum(axis=1), "expected_ultimate")

    def plot_terms(self) -> "Figure":
        """Draw the effect of each variable, with its band, partial residuals and extrapolation.

        Terms in the same variable, such as ``dev + np.log(dev)``, make one curve, behind which
        stand the estimates that a factor would give in their place. Effects are centred on the
        fitted cells.

        Returns
        -------
        Figure
        """
        solution = self._record
        with np.errstate(all="ignore"):
            return terms.effects(list(effects(solution.predictor())), solution.heading)

    def plot_heatmap(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each increment over its fitted value, by origin and development.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        grid = self._grid
        fitted = self._record.fitted
        ratios = grid.incremental / np.where(fitted > 0, fitted, np.nan)
        without_tail = ratios[:, : self._basis.triangle.shape[1]]
        table = grid.wide(without_tail).set_axis(grid.origins)
        return terms.heatmap(table, self._record.heading, ax)

    def plot_fitted(self) -> "Figure":
        """Draw the actual sums against the fitted ones, by origin, development and calendar.

        Returns
        -------
        Figure
        """
        solution = self._record
        grid = self._grid
        used = solution.problem.used
        with np.errstate(all="ignore"):
            process_variance, _ = solution.cell_variances
        cells = pd.DataFrame(
            {
                "actual": grid.incremental.ravel()[used],
                "fitted": solution.fitted.ravel()[used],
                "variance": process_variance[used],
            }
        )
        rows, cols = np.divmod(np.flatnonzero(used), grid.shape[1])
        origin_groups, origin_labels = grid.origin_groups
        groupings = {
            "Origin": (origin_groups[rows], lambda group: origin_labels[group]),
            "Development": (cols, lambda column: grid.devs[column]),
            "Calendar period": (grid.time[rows, cols], grid.timeline.period_name),
        }
        sums = {}
        for title, (groups, label_of) in groupings.items():
            table = cells.groupby(groups).sum().rename(index=label_of)
            table["se"] = np.sqrt(table.pop("variance"))
            sums[title] = table
        return terms.against_fitted(sums, solution.heading)
