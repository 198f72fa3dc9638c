"""What every fit returns, and the members that make results of results."""

import inspect
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array, Seed
from glmreserve.errors import DataError, ModelError
from glmreserve.forecast.cell_maps import CellMap, MappedSimulator, SegmentSimulator, segment_cells
from glmreserve.forecast.estimate import Estimate
from glmreserve.forecast.runs import Run, Simulator
from glmreserve.results.diagnostics import Diagnostics
from glmreserve.results.earning import without_earning
from glmreserve.results.figures import Figures
from glmreserve.results.replicates import Replicates
from glmreserve.results.review import Review
from glmreserve.results.specification import Specification
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import issue, quietly


class Results(Figures, Diagnostics, Review):
    """The results of a fit: immutable, picklable, and the same for every method.

    Made by a model's ``fit()``, never directly.
    """

    @property
    def _judged(self) -> "Results":
        return self

    @property
    def _unviewed(self) -> "Results":
        """The results before their earned or unpaid part was taken."""
        return self

    def _with_errors(self, seed: int) -> "Results":
        """These results, or their bootstrap where only that gives them errors."""
        if not np.isnan(self.se):
            return self
        try:
            return self.bootstrap(2000, seed=seed)
        except ModelError:
            return self

    __iter__ = None  # or indexing would make every result look like a sequence

    def __getitem__(self, name: Hashable) -> "Results":
        """The results of one segment."""
        if not isinstance(name, Hashable) or name not in self._stack.parts:
            raise KeyError(f"{name!r} is no segment. They are {listed(map(repr, self.segments))}.")
        with quietly(), np.errstate(all="ignore"):
            return self._segment(name)

    def _segment(self, name: Hashable) -> "Results":
        return self._model._segment_view(self, name)

    def _earned_total(self) -> Estimate:
        try:
            with quietly():
                return self.earned().total
        except DataError:
            return Estimate(np.nan, np.nan, np.nan)

    def update(self, formula: str | None = None, **options: Any) -> "Results":
        """Fit the model again with a changed formula or other options.

        Parameters
        ----------
        formula : str, optional
            Terms to add or remove, as in ``"+ I(dev == 4)"`` or ``". - C(origin) + origin"``,
            where the dot stands for the present terms. Without either, a whole new formula.
        **options
            Any keywords of the model.

        Returns
        -------
        Results
            A new fit, without any bootstrap of this one.

        Examples
        --------
        >>> fit = gr.GLM(gr.datasets.load("taylor_ashe")).fit()
        >>> fit.update(". - C(origin) + origin", family="gamma").model
        GLM(triangle, formula='C(dev) + origin', family='gamma')
        """
        return self._again(self._model._updated(formula, options))

    def _again(self, model: Specification, seed: int | None = None) -> "Results":
        """The like of these results, for another model."""
        return model._fit_with(seed)

    def earned(self) -> "Results":
        """The results for the claims that have occurred by the valuation.

        An origin that isn't over counts with its ultimate times its share of months elapsed.

        Returns
        -------
        Results
            These same results, if every origin is over.

        Examples
        --------
        >>> fit = gr.ChainLadder(gr.datasets.load("raa")).fit()
        >>> fit.earned().reserve == fit.reserve
        True
        """
        return self._derived(self._model._earned_view) if self._part_earned else self

    def unpaid(self, paid: "Triangle | Results | Mapping[Any, Triangle | Results]") -> "Results":
        """The results for the ultimate less what is paid, from a fit of incurred amounts.

        Parameters
        ----------
        paid : Triangle or Results
            The paid triangle, whose chain-ladder pattern times the payments, or a fit of it, whose
            own pattern does. For a book, one of those for each segment, by name.

        Returns
        -------
        Results
            With the errors and the bootstrap of the ultimate. Its `by_origin` adds ``paid``,
            ``case`` and ``ibnr``.

        Examples
        --------
        >>> paid, incurred = (gr.datasets.load("berquist_medmal", v) for v in ("paid", "incurred"))
        >>> table = gr.ChainLadder(incurred).fit().unpaid(paid).by_origin()
        >>> bool(np.allclose(table.reserve, table.case + table.ibnr))
        True
        """
        return self._derived(lambda fit: self._model._unpaid_view(fit, paid))

    def _derived(self, make: "Callable[[Results], MappedResults]") -> "Results":
        with np.errstate(all="ignore"):
            results = make(self)
        said = (*self._notes, *results.triangle._notes)
        issue(note for note in results._notes if note not in said)
        return results

    def _simulate_with(self, options: dict[str, Any]) -> Simulator:
        accepted = list(inspect.signature(self._simulator).parameters)
        if unknown := [name for name in options if name not in accepted]:
            raise ModelError(
                f"The bootstrap of {type(self._model).__name__} has no option {listed(unknown)}. "
                f"It takes {listed(['n', 'seed', 'n_jobs', 'progress', *accepted], 12)}."
            )
        return self._simulator(**options)

    def bootstrap(
        self,
        n: int = 10_000,
        *,
        seed: Seed = None,
        n_jobs: int | None = None,
        progress: bool = True,
        **options: Any,
    ) -> "SimulatedResults":
        """Simulate the predictive distribution, refitting the model in every replicate.

        Parameters
        ----------
        n : int, default 10_000
            Number of replicates.
        seed : int or Generator, optional
            The same seed gives the same samples, whatever `n_jobs` is.
        n_jobs : int, optional
            Number of threads. One per core by default, up to 8.
        progress : bool, default True
            Show a bar once the run has taken two seconds.
        **options
            The method's own, listed below with each default first.

        Returns
        -------
        SimulatedResults

        Other Parameters
        ----------------
        process : {"family", "gamma", "poisson", None}
            GLM: the law of the future cells, all with the same two moments. The chain ladder
            takes ``"gamma"``, ``"normal"`` or None.
        residuals : {"scaled", "hat", "parametric"}
            GLM: Pearson residuals scaled for the degrees of freedom or for leverage, or draws
            from the fitted law.
        negative : {"auto", "keep", "floor"}
            GLM: what becomes of negative pseudo-increments. ``"auto"`` keeps them where the
            design is the chain ladder's, and floors them at zero elsewhere.
        refit_scale : {False, True}
            GLM: estimate the scale again in every replicate.
        method : {"mack", "cumulative"}
            Chain ladder: resample the link-ratio residuals, or the cumulatives' (Prokaj's method,
            which measures estimation error only). The generalized loss ratio method takes
            ``"rerun"`` (the whole recursion) or ``"fixed"`` (the weights are held).
        prior_cv : float, optional
            Methods with a prior: its coefficient of variation, in place of the model's. It is one
            factor for all origins, unless the model has a ``prior_correlation``.

        Examples
        --------
        >>> fit = gr.GLM(gr.datasets.load("taylor_ashe"), family="gamma").fit()
        >>> simulated = fit.bootstrap(2000, seed=1)
        >>> simulated.total.quantile(0.995) > fit.reserve + 2 * fit.se
        True
        """
        with np.errstate(all="ignore"):
            run = Run(self._simulate_with(options), self._mean, n, seed, n_jobs, progress)
            simulated = SimulatedResults(self, run)
        simulated._options = {"n": n, **options}
        issue(note for note in without_earning(simulated._notes) if note not in self._notes)
        return simulated


class MappedResults(Results):
    """Results whose future cells are a linear function of another fit's."""

    _source: Results
    _cells: CellMap
    _triangle: Triangle
    _pattern: Array | None = None

    @property
    def triangle(self) -> Triangle:
        """The triangle whose future cells are forecast."""
        return self._triangle

    @property
    def regression(self) -> Any:
        """The regression of the fit that these results are made of."""
        return self._source.regression

    @property
    def params(self) -> pd.Series:
        """The coefficients of the fit that these results are made of."""
        return self._source.params

    def _variances(self, weights: Array) -> tuple[Array, Array]:
        return self._source._variances(self._cells.weights(weights))

    def _mapped(self, simulator: Simulator) -> Simulator:
        return MappedSimulator(simulator, self._cells, self._pattern)

    def _simulate_with(self, options: dict[str, Any]) -> Simulator:
        return self._mapped(self._source._simulate_with(options))

    def _simulator(self) -> Simulator:
        return self._simulate_with({})

    @property
    def _caveat(self) -> str:
        return self._source._caveat

    def _facts(self) -> dict[str, str]:
        return self._source._facts()


class SimulatedResults(Replicates, Results):
    """The predictive distribution of a fit, with every member of `Results`.

    `reserve` is the simulated mean, and every `Estimate` has ``samples``. Made by
    `Results.bootstrap`.
    """

    _fit: Results

    @property
    def fit(self) -> Results:
        """The fit that was simulated."""
        return self._fit

    def bootstrap(self, n: int = 10_000, **options: Any) -> "SimulatedResults":
        """Simulate the same fit afresh. See `Results.bootstrap`."""
        return self._fit.bootstrap(n, **options)

    def _again(self, model: Specification, seed: int | None = None) -> Results:
        return self._fit._again(model, self.seed)

    def _segment(self, name: Hashable) -> Results:
        """The same replicates."""
        fit, cells = self._fit[name], segment_cells(self._stack, name)
        simulator = SegmentSimulator(self._run.simulator, cells, None)
        simulated = SimulatedResults(fit, self._run.mapped(simulator, cells.draws, fit._mean))
        simulated._options = self._options
        return simulated

    def _derived(self, make: "Callable[[Results], MappedResults]") -> "SimulatedResults":
        """The same replicates, mapped as the fit is."""
        with np.errstate(all="ignore"):
            fit = make(self._fit)
            run = self._run.mapped(fit._mapped(self._run.simulator), fit._cells.draws, fit._mean)
            simulated = SimulatedResults(fit, run)
        simulated._options = self._options
        said = (*self._fit._notes, *fit.triangle._notes)
        issue(note for note in fit._notes if note not in said)
        return simulated

    @property
    def _judged(self) -> Results:
        return self._fit._judged

    @property
    def _unviewed(self) -> Results:
        return self if self._fit._unviewed is self._fit else self._fit._unviewed


def named_fits(fits: Any) -> Mapping[Any, Results]:
    """Refuse anything but fits by name."""
    if isinstance(fits, pd.DataFrame):
        raise ModelError(
            "A table holds no fits here. The whole table from Portfolio.fit goes into combine, "
            "report and save. For some of its segments, fit a Portfolio of those alone."
        )
    if not isinstance(fits, Mapping) or not fits:
        raise ModelError('Give the fits by name, as in {"mack": gr.ChainLadder(tri).fit()}.')
    for name, fit in fits.items():
        if isinstance(fit, Mapping) and fit:
            first = next(iter(fit))
            raise ModelError(f"{name!r} holds several results. Pick one, as in [{first!r}].")
        if not isinstance(fit, Results):
            raise ModelError(f"{name!r} is a {type(fit).__name__}, not a fit. Call its .fit().")
    return fits
