"""The default model, which needs no choices."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from glmreserve._types import CellValues, Seed
from glmreserve.errors import ModelError
from glmreserve.forecast.resources import one_blas_thread
from glmreserve.forecast.runs import Run
from glmreserve.forecast.seeds import seed_number
from glmreserve.forecast.simulated import Simulated
from glmreserve.methods.random_effects.blend import Blend
from glmreserve.methods.random_effects.data import Data
from glmreserve.methods.random_effects.incurred import IncurredSolution
from glmreserve.methods.random_effects.paid import PaidSolution
from glmreserve.methods.random_effects.priors import Formulas, Priors, checked
from glmreserve.methods.random_effects.results import (
    ModeSolution,
    Part,
    PosteriorDraws,
    RandomEffectsResults,
)
from glmreserve.model.base import left_out_cells
from glmreserve.model.exposure import ExposureModel
from glmreserve.results.results import Results
from glmreserve.triangle.pairs import case_reserves, check_pair
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_count
from glmreserve.warn import data_warning

_FALLS = (
    "Many increments are negative, but the model of payments expects none to be. If the amounts "
    'are incurred, give the triangle kind="incurred".'
)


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
        grid = triangle._grid.extended(self.tail_periods)
        known = ~np.isnan(grid.incremental)
        kept = known & (self._weights(grid, known, notes, exclude=self.exclude) > 0)
        notes += left_out_cells(grid, known & ~kept)
        grids = [x._grid for x in (self.triangle, self.incurred) if x is not None]
        holder = next((x for x in grids if x.exposure is not None), grid)
        return Data.of(triangle, grid, kept, self._whole_exposure(holder), notes)

    def _forecast(self) -> ModeSolution:
        notes: list[str] = []
        data, grid = self._data(self.triangle, notes), self._grid
        formulas = Formulas(grid, checked(self.priors, data.exposed), data.exposed)
        if grid.kind == "incurred":
            return ModeSolution(
                self, {"incurred": IncurredSolution(self, data, formulas)}, formulas, None, notes
            )
        later = np.nan_to_num(grid.incremental[:, 1:])
        falls = (later < 0).sum() > 2 and -later[later < 0].sum() > 0.25 * later[later > 0].sum()
        notes += [data_warning(_FALLS)] * bool(falls)
        try:
            paid, blend = PaidSolution(data, formulas), None
        except ModelError:
            cause = _FALLS if falls else "Use ChainLadder, or a method with an exposure."
            raise ModelError(
                f"The model of payments found no fit to these amounts. {cause}"
            ) from None
        parts: dict[str, Part] = {"paid": paid}
        if self.incurred is not None:
            case = case_reserves(grid, self.incurred._grid, notes)
            incurred = IncurredSolution(self, self._data(self.incurred, notes), formulas)
            parts["incurred"], blend = incurred, Blend(paid, incurred, case)
            notes += self.incurred._notes
        return ModeSolution(self, parts, formulas, blend, notes)

    def _simulated(self, seed: int, draws: int) -> RandomEffectsResults:
        with one_blas_thread():
            try:
                fit = self._forecast()
            except np.linalg.LinAlgError:
                raise ModelError(
                    "The data are too few or too exact to fit. Use ChainLadder."
                ) from None
        jobs = (
            1 if len(fit.mean) < 200 else None
        )  # threads cost a small triangle more than they save
        fit.keywords = {"draws": draws, "seed": seed}
        mode = fit.results(Results)
        forecast = Simulated(fit, Run(fit._source, fit.mean, draws, seed, jobs, True))
        return RandomEffectsResults(forecast, mode._basis, PosteriorDraws(mode, forecast))

    def _quick_fit(self) -> Results:
        return self._forecast().results(Results)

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
        check_count("n", draws := draws if n is None else n, 2)
        return self._finished(lambda: self._simulated(seed_number(seed), draws))
