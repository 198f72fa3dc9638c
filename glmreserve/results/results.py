"""The public members of all results. The work behind each is done in a module of its own."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmreserve._text import capital, listed, number
from glmreserve._types import Array, CellValues, Seed
from glmreserve.errors import ModelError
from glmreserve.forecast.base import CellForecast
from glmreserve.forecast.estimate import Estimate, SimulatedEstimate
from glmreserve.forecast.simulated import Request, Simulated
from glmreserve.formula.future import future_weights
from glmreserve.io.export import write_file
from glmreserve.notes import is_warning, say
from glmreserve.plots import distribution, reserves
from glmreserve.plots.diagnostics import PANELS
from glmreserve.results import diagnostics, fan, patterns, segments, simulation, tables
from glmreserve.results.basis import Basis
from glmreserve.results.core import Core, Record
from glmreserve.results.discounting import Rate, Timing, present_weights
from glmreserve.results.experience import ActualVsExpected, actual_vs_expected
from glmreserve.results.fit_summary import summary_of
from glmreserve.results.one_year import OneYear
from glmreserve.results.summary import Summary, workbook_of
from glmreserve.results.views.base import viewed
from glmreserve.results.views.earned import Earned
from glmreserve.results.views.scaled import scaled
from glmreserve.results.views.unpaid import unpaid
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_choice, check_count, check_number
from glmreserve.warn import issue

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def public(results: Core) -> "Results":
    """Give results their public type, which the code that makes them lies too low to name."""
    return cast(Results, results)


class Results(Core):
    """The results of a fit: immutable, picklable, and the same for every method.

    Made by a model's ``fit()``, never directly. ``fit * 0.8`` gives a share of them, and
    ``fit["motor"]`` one segment of a book.
    """

    __iter__ = None  # or indexing would make every result look like a sequence
    # These two leave `factor * results` to us, where the factor is of numpy or pandas.
    __array_ufunc__ = None
    __pandas_priority__ = 5000

    def _made(self, forecast: CellForecast, basis: Basis, record: Record) -> "Results":
        if isinstance(forecast, Simulated):
            return SimulatedResults(forecast, basis, record)
        return Results(forecast, basis, record)

    @property
    def _unviewed(self) -> "Results":
        """These results as they were before any view was taken of them."""
        return public(self._record.unviewed(self))

    def _with_errors(self, seed: int) -> "Results":
        """Give these results, or their bootstrap where only that has errors."""
        return public(simulation.with_errors(self, seed))

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError("Results are immutable. Change the model and fit it again.")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"<{self._record.title}: {self._basis.noun} {number(self.reserve)}>"

    # What was fitted.

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self._record.model

    @property
    def triangle(self) -> Triangle:
        """The triangle whose future cells are forecast."""
        return self._basis.triangle

    @property
    def regression(self) -> Any:
        """The statsmodels results, or a mapping of them where the method has several."""
        return self._record.regression_record.regression

    @property
    def params(self) -> pd.Series:
        """The coefficients, by name."""
        return self._record.params

    @property
    def notes(self) -> tuple[str, ...]:
        """Every remark on the data and the fit, warnings included."""
        return tuple(map(str, self._notes))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The notes that were issued as warnings. Each is text, with its class in ``category``."""
        return tuple(filter(is_warning, self._notes))

    # The figures.

    @property
    def reserve(self) -> float:
        """The sum of all future cells: the IBNR, where the triangle is of incurred amounts."""
        return self._forecast.reserve

    @property
    def se(self) -> float:
        """The prediction error of the reserve. NaN where the method has no error model."""
        return self._forecast.total.se

    @property
    def total(self) -> Estimate:
        """The reserve, as an `Estimate`."""
        return self._forecast.total

    @property
    def next_period(self) -> Estimate:
        """The next diagonal, as an `Estimate`."""
        return self._forecast.next_period

    def estimate(
        self, weights: CellValues, *, variables: Mapping[str, object] | None = None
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
        values, notes = future_weights(weights, tables.cell_table(self), self._grid, variables)
        return self._estimate_noting(values, notes)

    def present_value(
        self, rate: Rate | None = None, *, timing: Timing = "middle", discount: Rate | None = None
    ) -> Estimate:
        """The discounted reserve.

        Parameters
        ----------
        rate, discount : float, sequence, Series, dict or callable
            A yearly rate such as 0.03, or yearly spot rates: for years 1, 2, ..., by term in
            years, or as a function of the term. A curve is linear between its terms. Give either
            name.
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
        if (rate is None) == (discount is None):
            raise ModelError("Give one rate, as in present_value(0.03).")
        weights, notes = present_weights(self._grid, discount if rate is None else rate, timing)
        return self._estimate_noting(weights, notes)

    def _estimate_noting(self, weights: Array, notes: list[str]) -> Estimate:
        """Estimate one sum, issue any warning among its notes, and keep them all with it."""
        issue(notes)
        (estimate,) = self._forecast.estimates(weights[None, :])
        return replace(estimate, note=" ".join(notes))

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
        se, quantiles = self._forecast.cell_ranges(np.ones(self._grid.shape, dtype=bool), ends)
        table = tables.cell_table(self).assign(se=se, low=quantiles[:, 0], high=quantiles[:, 1])
        return table[self._grid.real.ravel()]

    @property
    def pattern(self) -> pd.Series:
        """The share of the ultimate that falls in each development period. It sums to 1."""
        return self._grid.by_dev(self._forecast.pattern, "share")

    def pattern_at(self, months: ArrayLike) -> Any:
        """The share of the ultimate that is developed at any age.

        Parameters
        ----------
        months : float or sequence of float
            From the start of an origin period. Ages between the fit's own are interpolated: in
            the first periods as if claims occur evenly and are paid after a gamma lag, and then by
            a cubic.

        Returns
        -------
        float or Series

        Examples
        --------
        >>> fit = gr.ChainLadder(gr.datasets.load("raa")).fit()
        >>> fit.pattern_at([12, 15, 24]).round(2).tolist()
        [0.11, 0.17, 0.34]
        """
        ages = np.asarray(months)
        if ages.dtype.kind not in "fiu" or ages.ndim > 1 or not (ages >= 0).all():
            raise ModelError("months must be ages of at least 0, as in pattern_at([3, 15, 27]).")
        developed = patterns.developed_at(self, ages.astype(float))
        if ages.ndim == 0:
            return float(developed)
        return pd.Series(developed, pd.Index(ages, name="age_months"), name="developed")

    # The tables.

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
        return tables.origin_table(self)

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
        return tables.calendar_table(self, named)

    @property
    def cells(self) -> pd.DataFrame:
        """The long table, with the expected increment in ``fitted`` (NaN where there is none)."""
        return tables.cell_table(self)[self._grid.real.ravel()].copy()

    @property
    def completed(self) -> pd.DataFrame:
        """The cumulative square: known amounts, and forecasts past them."""
        return tables.completed_table(self)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table of the fit by name: the reserves, the cash flows and the method's working."""
        return tables.all_tables(self)

    def summary(self) -> Summary:
        """The main figures and tables, with every warning.

        Returns
        -------
        Summary
            Text when printed, and HTML in a notebook.
        """
        return summary_of(self)

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write an xlsx workbook: the summary with every note, and then one sheet per table.

        Parameters
        ----------
        path : str or path
            An existing file is replaced, and only if all goes well.
        """
        write_file(path, workbook_of(self.summary(), tables.sheets_of(self)))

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
        origins = self._forecast.by_origin
        table[["low", "high"]] = [each.interval(method=each._safe_method) for each in origins]
        return reserves.by_origin(table, self._record.heading, capital(self._basis.noun), ax)

    # The diagnostics.

    def residuals(self) -> pd.DataFrame:
        """Residuals and influence of every cell in the regression.

        Returns
        -------
        DataFrame
            Indexed like `cells`, with a link ratio in its later cell. ``actual``, ``fitted`` and
            ``raw`` are on the scale of the regression. ``pearson`` and ``deviance`` leave out the
            dispersion, as in statsmodels; ``studentised`` allows for it and for the
            ``leverage``. ``influence`` is the change in the reserve if the cell left the
            regression. It is NaN, like ``studentised`` and ``cooks_distance``, where the cell
            alone determines a parameter. A method with several regressions names each row's in
            ``regression``, and a book each row's ``segment``.

        Examples
        --------
        >>> table = gr.GLM(gr.datasets.load("taylor_ashe")).fit().residuals()
        >>> table.loc[table.studentised.idxmax(), ["origin", "dev"]].tolist() == [2004, 4]
        True
        """
        return diagnostics.residual_table(self)

    def check(self, level: float = 0.95) -> pd.DataFrame:
        """Test the assumptions of the fit.

        Parameters
        ----------
        level : float, default 0.95
            A test raises an alarm when its p-value is below ``1 - level``.

        Returns
        -------
        DataFrame
            One row per test: ``statistic``, its ``expected`` value and ``variance`` for Mack's
            tests, ``p_value``, ``alarm`` and ``advice``.

        Examples
        --------
        >>> checks = gr.ChainLadder(gr.datasets.load("raa")).fit().check()
        >>> checks.index[checks.alarm].tolist()
        ['intercept']
        """
        check_number("level (such as 0.95)", level, 0.5, 1, strict=True)
        return diagnostics.check_table(self, level)

    def plot_diagnostics(
        self, panel: str | None = None, ax: "Axes | None" = None, *, regression: object = None
    ) -> Any:
        """Draw the studentised residuals.

        The chain ladder adds the weighted residuals for three variance powers, and the regression
        of each column.

        Parameters
        ----------
        panel : {"origin", "dev", "calendar", "fitted", "qq", "heatmap"}, optional
            Draw only this one. All by default.
        ax : Axes, optional
            Where to draw a single panel.
        regression : str, optional
            Which one, for a method with several, or which segment of a book. The first by default.

        Returns
        -------
        Figure, or Axes for a single panel
        """
        check_choice("panel", panel, (None, *PANELS))
        if ax is not None and panel is None:
            raise ModelError(
                say("{ax} takes a single panel. Name it, as in {panel}.", panel="calendar")
            )
        return diagnostics.residual_page(self, panel, ax, regression)

    # A book.

    @property
    def segments(self) -> tuple[Any, ...]:
        """The names of a book's segments. Empty for the results of one triangle."""
        return self._basis.segments

    def __getitem__(self, name: Hashable) -> "Results":
        """The results of one segment."""
        if not isinstance(name, Hashable) or name not in self._forecast.stack.parts:
            raise KeyError(f"{name!r} is no segment. They are {listed(map(repr, self.segments))}.")
        return public(self._segment(name))

    def by_segment(self) -> pd.DataFrame:
        """Reserves and errors by segment.

        Returns
        -------
        DataFrame
            The columns of `by_origin`, and ``allocated_se``: each segment's part of the total's
            error, in proportion to its covariance with the total.

        Examples
        --------
        >>> paid = gr.datasets.load("taylor_ashe")
        >>> fits = {"a": gr.ChainLadder(paid).fit(), "b": gr.GLM(paid / 2).fit()}
        >>> gr.combine(fits, correlation=0.25).by_segment().allocated_se.round().tolist()
        [2183010.0, 972866.0]
        """
        return tables.segment_table(self)

    @property
    def diversification(self) -> float:
        """The sum of the segments' standard errors, less that of their total."""
        return segments.diversification(self)

    def residual_correlation(self, level: float = 0.95) -> pd.DataFrame:
        """How the residuals of each two segments move together, as a guide to `combine`.

        It tells of the noise in the same cell. It can't show a shared change in inflation or in
        the law that has yet to come, which often matters more.

        Parameters
        ----------
        level : float, default 0.95
            The probability that an interval covers the true value.

        Returns
        -------
        DataFrame
            One row per pair: the ``correlation``, its interval (``low``, ``high``), and the
            ``cells`` that both have. A pair on different grains has none.
        """
        check_number("level (such as 0.95)", level, 0, 1, strict=True)
        segments.refuse_many_pairs(len(self._forecast.stack.parts))
        return segments.residual_correlations({name: self[name] for name in self.segments}, level)

    # The review.

    def one_year(
        self,
        method: Literal["formula", "simulate"] = "formula",
        *,
        n: int = 10_000,
        seed: Seed = None,
        progress: bool = True,
    ) -> OneYear:
        """The error of next year's claims development result, and of each later year's.

        Parameters
        ----------
        method : {"formula", "simulate"}, default "formula"
            Merz and Wüthrich's formula needs a chain ladder with plain volume-weighted factors
            and no tail. Simulation draws the next year and reserves again, for any fit.
        n, seed, progress
            For simulation, as for `bootstrap`.

        Returns
        -------
        OneYear
            With ``total``, ``by_origin()`` and ``run_off()``.

        Examples
        --------
        >>> fit = gr.ChainLadder(gr.datasets.load("merz_wuthrich")).fit()
        >>> round(fit.one_year().total.se, 2)
        81080.55
        >>> round(fit.one_year("simulate", seed=1).total.se, -4)
        80000.0
        """
        check_choice("method", method, ("formula", "simulate"))
        check_count("n", n, 20)
        with np.errstate(all="ignore"):
            if method == "formula":
                year = self._record.one_year_formula(self, np.ones(self._grid.shape[0]))
            else:
                year = self._record.simulated_year(self, n, seed, progress)
        issue(note for note in year.notes if note not in self._notes)
        return year

    def actual_vs_expected(
        self, new_triangle: Triangle | Mapping[Any, Triangle]
    ) -> ActualVsExpected:
        """Set what has come since against this fit's forecast, without fitting again.

        Parameters
        ----------
        new_triangle : Triangle
            The same amounts at a later valuation, on this grain or a finer one. It may stand at
            a quarter-end after a yearly fit. For a book, a `Portfolio` or triangles by name.

        Returns
        -------
        ActualVsExpected
            With ``by_origin()``, the totals, ``summary()`` and ``plot()``.

        Examples
        --------
        >>> tri = gr.datasets.load("taylor_ashe")
        >>> result = gr.ChainLadder(tri.as_of(2009)).fit().actual_vs_expected(tri)
        >>> round(result.actual), round(result.percentile, 2)
        (5649531, 0.89)
        """
        with np.errstate(all="ignore"):
            return actual_vs_expected(self, new_triangle)

    # Results that are made of these.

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
        return public(self._record.updated(formula, options, None))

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
        return public(viewed(self, Earned()))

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
        return public(unpaid(self, paid))

    def __mul__(self, factor: "float | pd.Series | dict[Any, float]") -> "Results":
        """The results for a share of the business, such as that kept under a quota share.

        The past amounts, the forecast, any case reserves and the exposure are all multiplied, so
        the loss ratios stay as they were. The regression is still that of the whole amounts.

        Parameters
        ----------
        factor : float, Series or dict
            A share of at least 0, or one for each origin by its label.

        Returns
        -------
        Results

        Examples
        --------
        >>> fit = gr.ChainLadder(gr.datasets.load("raa")).fit()
        >>> net = fit * 0.8
        >>> round(net.reserve / fit.reserve, 9), round(net.se / fit.se, 9)
        (0.8, 0.8)
        """
        return public(scaled(self, factor))

    __rmul__ = __mul__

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
        request = Request(n, seed, n_jobs, progress, options)
        return cast(SimulatedResults, simulation.bootstrap(self, request))


class SimulatedResults(Results):
    """The predictive distribution of a fit, with every member of `Results`.

    `reserve` is the simulated mean, and every `Estimate` has ``samples``. Made by
    `Results.bootstrap`. Their own ``bootstrap`` simulates the same fit afresh.
    """

    _forecast: Simulated
    _record: simulation.Simulation
    total: SimulatedEstimate

    @property
    def fit(self) -> Results:
        """The fit that was simulated."""
        return public(self._record.source)

    @property
    def samples(self) -> Array:
        """The simulated total reserves, one per replicate that succeeded."""
        return self._forecast.total.samples

    @property
    def param_samples(self) -> pd.DataFrame:
        """The refitted coefficients, one row per replicate that succeeded."""
        return self._forecast.coefficients()

    @property
    def seed(self) -> int:
        """The seed that reproduces this run, even if none was given."""
        return self._forecast.run.seed

    @property
    def failed(self) -> int:
        """The number of replicates that gave no figure."""
        return self._forecast.failed

    @property
    def floored_share(self) -> float:
        """The share of the pseudo-increments that were cut at zero."""
        return self._forecast.floored_share

    def quantiles(self, q: Sequence[float] = simulation.USUAL_QUANTILES) -> pd.DataFrame:
        """Risk measures of the total reserve.

        Parameters
        ----------
        q : sequence of float
            The probabilities.

        Returns
        -------
        DataFrame
            ``value_at_risk``, its Monte Carlo error ``mc_error``, and ``tvar``.
        """
        return simulation.quantile_table(self._forecast.total, q)

    def plot_histogram(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the distribution of the total reserve.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        marks = {"Mean": self.reserve, "99.5%": self.total.quantile(0.995)}
        noun = capital(self._basis.noun)
        return distribution.histogram(self.samples, marks, self._record.heading, noun, ax)

    def plot_fan(self, origin: Hashable = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the spread of cumulative amounts into the future.

        Parameters
        ----------
        origin : label, optional
            Follow one origin through its development. By default, all origins by calendar period.
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        if origin is None:
            bands = fan.calendar_fan(self._forecast)
            return distribution.fan(bands, "Future amounts, all origins", ax)
        return distribution.fan(fan.origin_fan(self._forecast, origin), f"Origin {origin}", ax)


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
