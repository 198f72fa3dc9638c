"""The default model, which needs no choices."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from glmreserve._types import CellValues, Seed
from glmreserve.errors import ModelError
from glmreserve.forecast.resources import one_blas_thread
from glmreserve.forecast.seeds import seed_number
from glmreserve.methods.random_effects.blend import Blend
from glmreserve.methods.random_effects.data import Data
from glmreserve.methods.random_effects.incurred import IncurredSolution
from glmreserve.methods.random_effects.incurred_fit import fit_incurred
from glmreserve.methods.random_effects.paid import PaidSolution
from glmreserve.methods.random_effects.priors import Formulas, Priors, checked
from glmreserve.methods.random_effects.results import RandomEffectsResults
from glmreserve.methods.random_effects.solution import RandomEffectsSolution
from glmreserve.model.base import left_out_cells
from glmreserve.model.exposure import ExposureModel
from glmreserve.model.posterior_draws import PosteriorDraws, draw_count
from glmreserve.notes import say, sentences
from glmreserve.results.results import Results
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.pairs import case_reserves, check_pair
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_count
from glmreserve.warn import data_warning

_LEAST_CELLS_FOR_THREADS = 200  # threads cost a smaller triangle more than they save
# Amounts look incurred if more than a few increments are negative, and undo a share of the rest.
_FEW_NEGATIVES = 2
_NEGATIVE_SHARE = 0.25

_LOOKS_INCURRED = sentences(
    "Many increments are negative, but the model of payments expects none to be.",
    say("If the amounts are incurred, give the triangle {kind}.", kind="incurred"),
)


def _looks_incurred(grid: Grid) -> bool:
    """Tell whether the amounts fall too often and too far to be payments."""
    later = np.nan_to_num(grid.incremental[:, 1:])
    falls = -later[later < 0]
    rises = later[later > 0]
    return len(falls) > _FEW_NEGATIVES and falls.sum() > _NEGATIVE_SHARE * rises.sum()


@dataclass(frozen=True, eq=False, repr=False)
class RandomEffects(ExposureModel[RandomEffectsResults]):
    """A model with random origin, development and calendar terms, which needs no choices.

    Its priors come from United States Schedule P data. The summary prints its formula.

    Parameters
    ----------
    triangle : Triangle
        Paid amounts or counts, or incurred amounts if its ``kind`` says so. An exposure helps,
        and isn't needed.
    incurred : Triangle, optional
        Beside a paid `triangle`: the payments are then forecast from both.
    priors : dict, optional
        For each term's yearly standard deviation, a median, or that and the standard deviation of
        its logarithm. Zero removes the term. The names are ``curve``, ``period``, ``origin``,
        ``origin_walk``, ``calendar``, ``speed`` and ``speed_trend``, and ``incurred_`` before
        ``level``, ``period``, ``origin``, ``origin_walk`` and ``calendar``.
    tail_periods : int, default 0
        Development periods to forecast past the data.
    exclude : str or array, optional
        As for `GLM`, in both triangles.
    full_exposure : bool, default False
        As for `BornhuetterFerguson`.

    Examples
    --------
    >>> fit = gr.RandomEffects(gr.datasets.load("taylor_ashe")).fit(seed=1)
    >>> 15e6 < fit.reserve < 22e6 < fit.total.quantile(0.95)
    True
    """

    _is_calibrated = True

    triangle: Triangle
    incurred: Triangle | None = None
    _: KW_ONLY
    priors: Priors | None = None
    tail_periods: int = 0
    exclude: CellValues | None = None
    full_exposure: bool = False

    def _check(self) -> None:
        checked(self.priors)
        check_count("tail_periods", self.tail_periods)
        if self.incurred is not None:
            check_pair(self._grid, self.incurred._grid, "RandomEffects(paid, incurred)")

    def _data(self, triangle: Triangle, notes: list[str]) -> Data:
        """Prepare one of the two triangles. The first exposure of either serves both."""
        grid = triangle._grid.extended(self.tail_periods)
        known = ~np.isnan(grid.incremental)
        kept = known & (self._weights(grid, known, notes, exclude=self.exclude) > 0)
        notes += left_out_cells(grid, known & ~kept)
        exposed = self._grid
        if exposed.exposure is None and self.incurred is not None:
            exposed = self.incurred._grid
        return Data.of(triangle, grid, kept, self._whole_exposure(exposed), notes)

    def _paid_solution(self, data: Data, formulas: Formulas, notes: list[str]) -> PaidSolution:
        """Fit the payments, and say so if they look like incurred amounts."""
        cure = "Use ChainLadder, or a method with an exposure."
        if _looks_incurred(self._grid):
            notes.append(data_warning(_LOOKS_INCURRED))
            cure = _LOOKS_INCURRED
        try:
            return PaidSolution(data, formulas)
        except ModelError:
            raise ModelError("The model of payments found no fit to these amounts.", cure) from None

    def _solution(self) -> RandomEffectsSolution:
        """Fit each triangle that is given, and blend the two if there are both."""
        notes: list[str] = []
        data = self._data(self.triangle, notes)
        formulas = Formulas(self._grid, checked(self.priors, data.exposed), data.exposed)
        if self._grid.kind == "incurred":
            incurred = IncurredSolution(self, fit_incurred(data, formulas.incurred))
            return RandomEffectsSolution(self, {"incurred": incurred}, formulas, notes)

        paid = self._paid_solution(data, formulas, notes)
        if self.incurred is None:
            return RandomEffectsSolution(self, {"paid": paid}, formulas, notes)

        case = case_reserves(self._grid, self.incurred._grid, notes)
        incurred_data = self._data(self.incurred, notes)
        incurred = IncurredSolution(self, fit_incurred(incurred_data, formulas.incurred))
        blend = Blend(paid, incurred, case)
        notes += self.incurred._notes
        return RandomEffectsSolution(
            self, {"paid": paid, "incurred": incurred}, formulas, notes, blend
        )

    def _simulated(self, seed: int, draws: int) -> RandomEffectsResults:
        """Fit the model, and draw the future cells from its posterior."""
        try:
            with one_blas_thread():
                solution = self._solution()
        except np.linalg.LinAlgError:
            raise ModelError("The data are too few or too exact to fit. Use ChainLadder.") from None
        n_jobs = 1 if len(solution.mean) < _LEAST_CELLS_FOR_THREADS else None
        return PosteriorDraws(solution, draws, seed, n_jobs).results_as(RandomEffectsResults)

    def _quick_fit(self) -> Results:
        """Give the posterior means, which need no draws."""
        return self._solution().results(Results)

    def _fit_with(self, seed: int | None) -> RandomEffectsResults:
        return self.fit(seed=seed)

    def fit(
        self, *, n: int | None = None, seed: Seed = None, draws: int = 10_000
    ) -> RandomEffectsResults:
        """Fit the model, and simulate the future cells.

        Parameters
        ----------
        seed : int or Generator, optional
            The same seed gives the same results.
        n, draws : int, default 10_000
            Number of outcomes, by either name.

        Returns
        -------
        SimulatedResults
            With ``formula``, ``random_sd``, ``edf`` and ``plot_terms()`` too. With both triangles,
            ``tables["paid_and_incurred"]`` shows how far they disagree.
        """
        count = draw_count(n, draws)
        return self._finished(lambda: self._simulated(seed_number(seed), count))
