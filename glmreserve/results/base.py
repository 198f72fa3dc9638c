"""What every fit returns. A method supplies cell means and variances; the rest is written here."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmreserve._text import capital, listed, number
from glmreserve._types import Array, CellValues, Seed
from glmreserve.errors import Caution, ModelError, check_number, issue
from glmreserve.plots import reserves
from glmreserve.results.diagnostics import Diagnostics
from glmreserve.results.discounting import Rate, Timing, present_weights
from glmreserve.results.earning import earning_notes, without_earning
from glmreserve.results.estimate import Estimate
from glmreserve.results.prediction import cell_quantiles, past_variances
from glmreserve.results.review import Review
from glmreserve.results.segments import Segments
from glmreserve.results.simulation import Run, Simulator
from glmreserve.results.summary import Exported, Summary
from glmreserve.results.tables import error_table, origin_table, summary_of, total_row, with_ibnr
from glmreserve.triangle.expressions import future_weights
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack
from glmreserve.triangle.timeline import TIME_COLUMNS
from glmreserve.triangle.triangle import Triangle

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from glmreserve.results.derived import DerivedResults
    from glmreserve.results.simulated import SimulatedResults

_BLOCK = 2_000_000  # cells of weights handled at once


class Results(Diagnostics, Review, Segments, Exported):
    """The results of a fit: immutable, picklable, and the same for every method.

    Made by a model's ``fit()``, never directly.
    """

    _model: Any
    _fitted: Array
    _mean: Array
    _title = "Results"
    _no_error = "can't be estimated"
    _case: Array | None = None  #: the case reserves by origin, in results of the unpaid
    _is_earned = False
    _keywords: Mapping[str, Any] = MappingProxyType({})  #: of the `fit` that made them

    def __init__(self, model: Any, grid: Grid, fitted: Array, notes: Iterable[str] = ()) -> None:
        vars(self).update(_model=model, _grid=grid, _fitted=fitted, _mean=fitted[grid.future])
        earning = earning_notes(model, grid, self._mean, self._noun, earned=self._is_earned)
        notes = [*self.triangle._notes, *grid.notes(), *without_earning(notes), *earning]
        self._notes = tuple(dict.fromkeys(notes))
        if not np.isfinite(self._mean).all():
            raise ModelError(
                "The forecast is not finite in "
                f"{grid.name_cells(grid.future & ~np.isfinite(fitted))}. Use a simpler model, or a "
                "shorter tail."
            )

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError("Results are immutable. Change the model and fit it again.")
        super().__setattr__(name, value)

    # What a method supplies.

    def _variances(self, weights: Array) -> tuple[Array, Array]:
        """Process and parameter variance of each row's weighted sum of future cells."""
        unknown = np.full(len(weights), np.nan)
        return unknown, unknown

    def _past_variances(self) -> Array:
        """The squared error of predicting each past cell, and NaN where it isn't known."""
        return past_variances(self._residuals(), self._grid.shape)

    def _law(self) -> tuple[str, Array | float]:
        """The law of a single cell, and the degrees of freedom of one scale or each column's."""
        return "normal", np.inf

    def _facts(self) -> dict[str, str]:
        """The lines that describe the method in the summary."""
        return {}

    def _working(self) -> dict[str, pd.DataFrame]:
        """The method's own tables."""
        return {}

    def _table(self) -> pd.DataFrame:
        """The long table that expressions see."""
        return self._grid.table

    def _shares(self) -> Array:
        """Numbers in proportion to the development pattern."""
        return np.nansum(self._grid.filled(self._mean, self._grid.incremental), axis=0)

    def _simulator(self) -> Simulator:
        """What draws the replicates. Its keywords are the method's options for `bootstrap`."""
        raise ModelError(
            f"{type(self._model).__name__} has no error model, so it can't be simulated. For a "
            "distribution, fit ChainLadder or GLM to the same amounts."
        )

    @property
    def regression(self) -> Any:
        """The statsmodels results, or a mapping of them where the method has several."""
        raise NotImplementedError

    @property
    def params(self) -> pd.Series:
        """The coefficients, by name."""
        return self.regression.params.copy()

    # What is written once.

    @property
    def _judged(self) -> "Results":
        return self

    @property
    def _unviewed(self) -> "Results":
        """The results before their earned or unpaid part was taken."""
        return self

    def _steps(self) -> list[tuple[str, dict[str, Any]]]:
        """The calls that lead from the model to these results, each with its keywords."""
        return [("fit", dict(self._keywords))]

    def _beside(self) -> pd.DataFrame | None:
        """More columns for `by_origin`."""
        return None

    def _with_errors(self, seed: int) -> "Results":
        """These results, or their bootstrap where only that gives them errors."""
        if not np.isnan(self.se):
            return self
        try:
            return self.bootstrap(2000, seed=seed)
        except ModelError:
            return self

    @property
    def _heading(self) -> str:
        formula = getattr(self._model, "formula", None)
        return f"{self._title}: {' '.join(formula.split())}" if formula else self._title

    @property
    def _noun(self) -> str:
        """What `reserve` is, within a sentence."""
        if self._case is not None:
            return "unpaid"
        return {"incurred": "IBNR", "count": "future count"}.get(str(self._grid.kind), "reserve")

    @cached_property
    def _volumes(self) -> Array:
        """The exposure that goes with each ultimate, and NaN where there is none."""
        return self._model._whole_exposure(self._model._grid)

    @property
    def _part_earned(self) -> bool:
        """Whether the reserve covers claims that have not yet occurred."""
        return not self._is_earned and not self._grid.is_over

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self._model

    @property
    def triangle(self) -> Triangle:
        """The triangle whose future cells are forecast."""
        return self._model._triangle

    @property
    def notes(self) -> tuple[str, ...]:
        """Every remark on the data and the fit, warnings included."""
        return tuple(map(str, self._notes))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The notes that were issued as warnings. Each is text, with its class in ``category``."""
        return tuple(note for note in self._notes if isinstance(note, Caution))

    def _estimates(self, weights: Array) -> list[Estimate]:
        """An estimate for each row of weights on the future cells."""
        with np.errstate(all="ignore"):
            process, parameter = np.sqrt(np.maximum(self._variances(weights), 0.0)).tolist()
        if math.inf in process or math.inf in parameter:
            raise ModelError("The prediction error overflows. Use a simpler model.")
        return list(map(Estimate, (weights @ self._mean).tolist(), process, parameter))

    def _covariances(self, sums: Array) -> tuple[Array, Array]:
        """The process and the parameter covariances of some weighted sums."""
        sizes = np.array([e.se or 1.0 for e in self._estimates(sums)])
        units, found = sums / sizes[:, None], np.zeros((2, len(sums), len(sums)))
        for k, unit in enumerate(units):
            pairs = np.maximum(self._variances(unit + units[k:]), 0.0)
            found[:, k, k:] = found[:, k:, k] = pairs
        own = np.diagonal(found, axis1=1, axis2=2) / 4
        found = (found - own[:, :, None] - own[:, None]) / 2 * np.outer(sizes, sizes)
        return found[0], found[1]

    def _grouped(self, group: Array, cells: Array, shares: Array, count: int) -> list[Estimate]:
        """An estimate for each group up to `count`, of the `shares` of some cells."""
        step, found = max(1, _BLOCK // self._fitted.size), []
        for first in range(0, count, step):
            weights = np.zeros((min(step, count - first), len(self._mean)))
            inside = (group >= first) & (group < first + len(weights))
            np.add.at(weights, (group[inside] - first, cells[inside]), shares[inside])
            found += self._estimates(weights)
        return found

    @cached_property
    def _origins(self) -> list[Estimate]:
        (groups, index), rows = self._grid.origin_groups, self._grid.future_cells[0]
        return self._grouped(groups[rows], np.arange(len(rows)), np.ones(len(rows)), len(index))

    def _first_periods(self, count: int) -> list[Estimate]:
        cells, _, shares = self._grid.instalments
        return self._grouped(self._grid.instalments_due - 1, cells, shares, count)

    @cached_property
    def _periods(self) -> list[Estimate]:
        return self._first_periods(self._grid.horizon)

    @cached_property
    def total(self) -> Estimate:
        """The reserve, as an `Estimate`."""
        (found,) = self._estimates(self._grid.everything)
        return Estimate(self.reserve, found.process_se, found.parameter_se)

    @cached_property
    def next_period(self) -> Estimate:
        """The next diagonal, as an `Estimate`."""
        return self._first_periods(1)[0]

    @property
    def reserve(self) -> float:
        """The sum of all future cells: the IBNR, where the triangle is of incurred amounts."""
        return float(self._mean.sum())

    @property
    def se(self) -> float:
        """The prediction error of the reserve. NaN where the method has no error model."""
        return self.total.se

    def estimate(
        self, weights: CellValues, *, variables: Mapping[str, Any] | None = None
    ) -> Estimate:
        """Estimate any weighted sum of future cells.

        Parameters
        ----------
        weights : str or array
            An expression over `cells`, a table shaped like `completed`, or one value for each row
            of `cells` or for each future cell. Weights on past cells are ignored.
        variables : dict, optional
            Values for names in the expression, before those of your own variables.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> fit = gr.ChainLadder(gr.datasets.load("taylor_ashe")).fit()
        >>> round(fit.estimate("calendar <= 2012").mean)
        9405930
        """
        values, notes = future_weights(weights, self._all_cells(), self._grid, variables)
        issue(notes)
        return replace(self._estimates(values[None, :])[0], note=" ".join(notes))

    def _future_variances(self, cells: Array) -> Array:
        """The squared prediction error of each of some future cells."""
        places = np.flatnonzero(cells[self._grid.future])
        each = np.arange(len(places))
        return np.array([e.se**2 for e in self._grouped(each, places, each * 0 + 1, len(each))])

    def _forecasts(self, cells: Array, q: Array) -> tuple[Array, Array]:
        """By row of the long table, the errors and the quantiles of some `cells`. NaN elsewhere."""
        ahead, rows = cells & self._grid.future, cells.ravel()
        with np.errstate(all="ignore"):
            variances = np.full(cells.shape, np.nan)
            if (past := cells & ~ahead & np.isfinite(self._fitted)).any():
                variances[past] = self._past_variances()[past]
            variances[ahead] = self._future_variances(ahead)
            se, quantiles = np.sqrt(variances).ravel(), np.full((cells.size, len(q)), np.nan)
            law, df = self._law()
            df = np.broadcast_to(df, cells.shape)[cells]
            quantiles[rows] = cell_quantiles(self._fitted[cells], se[rows], q, law, df)
        return se, quantiles

    def predict(self, level: float = 0.95) -> pd.DataFrame:
        """Forecast every cell, past and future, with a prediction interval.

        Parameters
        ----------
        level : float, default 0.95
            The probability that an interval covers its cell.

        Returns
        -------
        DataFrame
            `cells`, with the ``se``, ``low`` and ``high`` of each increment. A past cell's are
            those of a new outcome in its place. After a `bootstrap`, the future cells' come from
            the replicates. They are NaN where the method has no formula for them.

        Examples
        --------
        >>> table = gr.GLM(gr.datasets.load("taylor_ashe")).fit().predict(0.9)
        >>> bool((table.low < table.fitted).all() and (table.fitted < table.high).all())
        True
        """
        check_number("level (such as 0.95)", level, 0, 1, strict=True)
        ends = np.array([1 - level, 1 + level]) / 2
        se, quantiles = self._forecasts(np.ones(self._grid.shape, dtype=bool), ends)
        table = self._all_cells().assign(se=se, low=quantiles[:, 0], high=quantiles[:, 1])
        return table[self._grid.real.ravel()]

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

    def _again(self, model: Any, seed: int | None = None) -> "Results":
        """The like of these results, for another model."""
        return model._fit_with(seed)

    def present_value(self, rate: Rate, *, timing: Timing = "middle") -> Estimate:
        """The discounted reserve.

        Parameters
        ----------
        rate : float, sequence, Series, dict or callable
            A yearly rate such as 0.03, or yearly spot rates: for years 1, 2, ..., by term in
            years, or as a function of the term. A curve is linear between its terms.
        timing : {"middle", "end", "start"}, default "middle"
            When in each development period its payments are made.

        Returns
        -------
        Estimate
            Its ``note`` states the assumptions.

        Examples
        --------
        >>> round(gr.ChainLadder(gr.datasets.load("raa")).fit().present_value(0.03).mean)
        49101
        """
        weights, notes = present_weights(self._grid, rate, timing)
        issue(notes)
        return replace(self._estimates(weights[None, :])[0], note=" ".join(notes))

    def by_origin(self) -> pd.DataFrame:
        """Reserves and errors by origin.

        Returns
        -------
        DataFrame
            ``latest``, ``ultimate``, ``reserve``, ``se``, ``process_se``, ``parameter_se`` and
            ``cv``, with no total row. On incurred amounts ``ibnr`` repeats the reserve under its
            own name, and `unpaid` gives ``paid``, ``case`` and ``ibnr``. With an exposure there is
            the ultimate ``loss_ratio``.
        """
        return origin_table(self)

    def by_calendar(self, *, named: bool = False) -> pd.DataFrame:
        """Cash flows and errors by future calendar period.

        Parameters
        ----------
        named : bool, default False
            Index the rows by the periods' names, such as "2025Q1", and not like the ``calendar``
            column.

        Returns
        -------
        DataFrame
            ``reserve``, its errors and ``cv``, as in `by_origin`, and ``ibnr`` on incurred amounts.
        """
        grid, index = self._grid, self._grid.future_calendar
        if named:
            names = map(grid.timeline.period_name, grid.future_times.tolist())
            index = pd.Index(list(names), name="period")
        return with_ibnr(error_table(self._periods, index), self)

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
        from glmreserve.results.derived import earned  # it makes a subclass of this one

        return self._derived(earned) if self._part_earned else self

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
        from glmreserve.results.derived import unpaid

        return self._derived(lambda fit: unpaid(fit, paid))

    def _derived(self, make: "Callable[[Results], DerivedResults]") -> "Results":
        with np.errstate(all="ignore"):
            results = make(self)
        said = (*self._notes, *results.triangle._notes)
        issue(note for note in results._notes if note not in said)
        return results

    def _all_cells(self) -> pd.DataFrame:
        table = self._table().assign(fitted=self._fitted.ravel())
        return table[sorted(table, key=lambda name: name in TIME_COLUMNS)]

    @property
    def cells(self) -> pd.DataFrame:
        """The long table, with the expected increment in ``fitted`` (NaN where there is none)."""
        return self._all_cells()[self._grid.real.ravel()].copy()

    @property
    def completed(self) -> pd.DataFrame:
        """The cumulative square: known amounts, and forecasts past them."""
        grid = self._grid
        projected = grid.latest[:, None] + grid.filled(self._mean).cumsum(axis=1)
        return grid.wide(np.where(grid.future, projected, grid.cumulative))

    @property
    def pattern(self) -> pd.Series:
        """The share of the ultimate that falls in each development period. It sums to 1."""
        if isinstance(self._grid, Stack) and not self._grid.has_one_shape:
            raise ModelError(
                "The segments differ in their development periods, so they have no one pattern. "
                f"Take a segment's, as in fit[{self.segments[0]!r}].pattern."
            )
        with np.errstate(all="ignore"):
            shares = self._shares()
            return self._grid.by_dev(shares / shares.sum(), "share")

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table of the fit by name: the reserves, the cash flows and the method's working."""
        with np.errstate(all="ignore"):
            working = self._working()
        working |= {"by_segment": self.by_segment()} if self.segments else {}
        return {"by_origin": self.by_origin(), "by_calendar": self.by_calendar(), **working}

    def _sheets(self) -> dict[str, pd.DataFrame]:
        sheets = {"total": total_row(self), **self.tables, "completed": self.completed}
        sheets["by_calendar"]["period"] = self.by_calendar(named=True).index
        return sheets

    @property
    def _ultimates(self) -> Array:
        return self._grid.latest + self._grid.filled(self._mean).sum(axis=1)

    @property
    def _latest(self) -> float:
        """The sum of the latest amounts, and NaN if a gap leaves one of them unknown."""
        return self._grid.latest_sum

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
        from glmreserve.results.simulated import SimulatedResults  # a subclass of this one

        with np.errstate(all="ignore"):
            run = Run(self._simulate_with(options), self._mean, n, seed, n_jobs, progress)
            simulated = SimulatedResults(self, run)
        simulated._options = {"n": n, **options}
        issue(note for note in without_earning(simulated._notes) if note not in self._notes)
        return simulated

    def _interval_name(self) -> str:
        return "lognormal" if self.reserve > 0 else "normal"

    @property
    def _caveat(self) -> str:
        """What the intervals leave out, to stand beside them."""
        return ""

    def summary(self) -> Summary:
        """The main figures and tables, with every warning.

        Returns
        -------
        Summary
            Text when printed, and HTML in a notebook.
        """
        return summary_of(self)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the latest amount and the reserve of each origin, with 95% intervals.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        table = self.by_origin()
        table[["low", "high"]] = [e.interval(method=e._safe_method) for e in self._origins]
        return reserves.by_origin(table, self._heading, capital(self._noun), ax)

    def __repr__(self) -> str:
        return f"<{self._title}: {self._noun} {number(self.reserve)}>"


def named_fits(fits: Any) -> Mapping[Any, Results]:
    """Refuse anything but fits by name."""
    if not isinstance(fits, Mapping) or not fits:
        raise ModelError('Give the fits by name, as in {"mack": gr.ChainLadder(tri).fit()}.')
    for name, fit in fits.items():
        if isinstance(fit, Mapping) and fit:
            first = next(iter(fit))
            raise ModelError(f"{name!r} holds several results. Pick one, as in [{first!r}].")
        if not isinstance(fit, Results):
            raise ModelError(f"{name!r} is a {type(fit).__name__}, not a fit. Call its .fit().")
    return fits
