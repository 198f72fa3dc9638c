"""What the generalized loss ratio method adds to its results."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmreserve.errors import ModelError
from glmreserve.methods.loss_ratio.generalized_solution import GeneralizedLossRatioSolution
from glmreserve.methods.loss_ratio.moments import Moments
from glmreserve.notes import say
from glmreserve.plots import methods
from glmreserve.results.results import Results
from glmreserve.triangle.grid import Grid
from glmreserve.validation import check_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Z_95 = 1.645  # the 95th percentile of the standard normal, which ends a 90% range


def _history(grid: Grid, path: list[Moments]) -> pd.DataFrame:
    """Tabulate epsilon and the reserve after each step of a recursion."""
    rows = [(step.epsilon[0], step.volumes[0] @ grid.future @ step.ratios[0]) for step in path]
    return pd.DataFrame(rows, columns=["epsilon", "reserve"]).rename_axis("step")


class GeneralizedLossRatioResults(Results):
    """Results of a `GeneralizedLossRatio`.

    Standard errors come from a quick simulation with the weights held fixed, run on first use
    with a fixed seed. That leaves out the error of the weights themselves: `bootstrap` reruns the
    recursion, and gives larger ones.
    """

    _record: GeneralizedLossRatioSolution

    @property
    def epsilon(self) -> float:
        """The uncertainty of the volumes, estimated or fixed."""
        return self._record.truth.epsilon

    @property
    def volumes(self) -> pd.Series:
        """The revised volumes. ``tables["volumes"]`` has the given ones beside them."""
        return self._grid.by_origin(self._record.truth.volumes, "revised")

    @property
    def history(self) -> pd.DataFrame:
        """``epsilon`` and ``reserve`` after each step of the recursion. Row 0 is the start."""
        return _history(self._grid, self._record.path)

    def plot_convergence(
        self, starts: Sequence[float] = (0.005, 0.02, 0.05, 0.1), ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the path of epsilon from several starts.

        Parameters
        ----------
        starts : sequence of float
            The starting values.
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        solution = self._record
        if not solution.estimates_epsilon:
            raise ModelError(
                "Epsilon is fixed, so it has no path.",
                say("Fit with {epsilon}.", epsilon="estimate"),
            )
        paths = {}
        for start in starts:
            check_number("A start", start, 0, 1, strict=True)
            with np.errstate(all="ignore"):
                _, path = solution.recursion.solve(start, solution.max_steps)
                paths[start] = _history(self._grid, path)["epsilon"]
        return methods.convergence(pd.DataFrame(paths), ax)

    def plot_volumes(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the given and the revised volumes, each with a 90% range for the true one.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        solution = self._record
        table = solution.tables()["volumes"]
        origins = len(table)

        # The truth is to the revised volume as that is to a replicate's estimate of it.
        drawn = solution.quick_run.sums(self._grid.everything, solution=True).solution
        true_volumes = solution.truth.volumes[:, None] ** 2 / np.asarray(drawn)[:origins]
        table[["revised_low", "revised_high"]] = np.quantile(true_volumes, [0.05, 0.95], axis=1).T

        steps_to_newest = np.arange(origins)[::-1]
        log_variance = np.log1p(self.epsilon**2) * steps_to_newest
        for name, z in (("given_low", -_Z_95), ("given_high", _Z_95)):
            table[name] = table["given"] * np.exp(z * np.sqrt(log_variance) - log_variance / 2)
        return methods.volumes(table, ax)
