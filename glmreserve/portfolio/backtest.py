"""A model's forecasts against what happened, over a whole portfolio."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array, Seed, When
from glmreserve.errors import DataError, ModelError
from glmreserve.forecast.estimate import Estimate, SimulatedEstimate, probabilities
from glmreserve.forecast.seeds import seed_for, seed_number
from glmreserve.model.base import Model
from glmreserve.model.fitting import (
    Bootstrap,
    ModelFactory,
    bootstrap_options,
    fitted,
    later_amounts,
)
from glmreserve.plots import comparison
from glmreserve.portfolio.factory import Factory
from glmreserve.portfolio.parallel import run_each
from glmreserve.portfolio.portfolio import Portfolio, each_segment
from glmreserve.portfolio.table import failure_notes
from glmreserve.results.display import Table
from glmreserve.results.results import Results
from glmreserve.results.summary import Summarised, Summary
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_choice
from glmreserve.warn import data_warning, issue

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = [
    "latest",
    "expected",
    "actual",
    "se",
    "percentile",
    "crps",
    "warnings",
    "error",
    "median",
]
_LEVELS = (0.5, 0.75, 0.9, 0.95, 0.99)


def _crps(estimate: Estimate, outcome: float) -> float:
    """Twice the mean quantile loss, which is the continuous ranked probability score."""
    samples = estimate.samples if isinstance(estimate, SimulatedEstimate) else None
    count = 2000 if samples is None else len(samples)
    q = (np.arange(count) + 0.5) / count
    values = estimate.quantile(q) if samples is None else np.sort(samples)
    return float(2 * np.mean(((values > outcome) - q) * (values - outcome)))


def _score(
    factory: Factory,
    as_of: When,
    on: str,
    options: dict[str, Any] | None,
    seed: int,
    name: Hashable,
    given: tuple[Triangle, ...],
) -> list[Any]:
    triangle, seed = given[0], seed_for(seed, name)
    cut, *others = (x.as_of(as_of) for x in given)
    fit = fitted(factory(cut, *others), options, seed)
    if fit.triangle != cut:
        raise ModelError("The model must forecast the triangle that the factory is given.")
    if fit._basis.is_earned:
        raise ModelError("Outcomes are of whole origin periods. Leave earned() out of the factory.")
    actual = later_amounts(fit, triangle._grid)
    if not (known := np.isfinite(actual)).any():
        raise DataError(f"Nothing is known after {as_of}. Choose an earlier as_of.")
    spread = fit._with_errors(seed)
    estimate, outcome = spread._forecast.estimates(known[None] * 1.0)[0], float(actual[known].sum())
    shift = (
        fit._grid.latest_sum
        if on == "ultimate" and not isinstance(estimate, SimulatedEstimate)
        else 0.0
    )
    shift = shift if shift > 0 else 0.0
    law = replace(estimate, mean=estimate.mean + shift)
    scores = [estimate.se, law._percentile(outcome + shift), _crps(law, outcome + shift)]
    return [
        fit._grid.latest_sum,
        float(fit._forecast.mean[known].sum()),
        outcome,
        *scores,
        " ".join(spread.warnings),
        "",
        np.nan if np.isnan(estimate.se) else float(law.quantile(0.5)) - shift,
    ]


def _percentiles(table: pd.DataFrame) -> Array:
    """In order. A forecast that was certain and right, as of a dormant segment, tests nothing."""
    certain = (table["se"] == 0) & (table["percentile"] == 0.5)
    return np.sort(table["percentile"][~certain].dropna().to_numpy())


def _critical(count: int) -> float:
    from scipy.stats import kstwo

    return float(kstwo.ppf(0.95, count)) if count else np.nan


def _overall(table: pd.DataFrame) -> dict[str, float]:
    p, fitted_rows = _percentiles(table), table[table["error"] == ""]
    steps, size = np.arange(len(p) + 1) / max(len(p), 1), fitted_rows["actual"].abs()
    gaps = fitted_rows["expected"] - fitted_rows["actual"]

    def share(cases: Array) -> float:
        return float(cases.mean()) if len(cases) else np.nan

    return {
        "segments": len(table),
        "refused": len(table) - len(fitted_rows),
        "scored": len(p),
        "ks": np.maximum(steps[1:] - p, p - steps[:-1]).max() if len(p) else np.nan,
        "ks_critical": _critical(len(p)),
        "outside_90": share(np.abs(p - 0.5) > 0.45),
        "relative_crps": fitted_rows["crps"].sum()
        / (size[fitted_rows["crps"].notna()].sum() or np.nan),
        "bias": gaps.sum() / (size.sum() or np.nan),
        "median_error": (gaps.abs() / size)[size > 0].median(),
    } | _against_baseline(table)


def _against_baseline(table: pd.DataFrame) -> dict[str, float]:
    if "baseline_crps" not in table:
        return {}
    both = table[(table["crps"] > 0) & (table["baseline_crps"] > 0)]
    ratios = np.log(both["crps"] / both["baseline_crps"])
    return {"crps_ratio": np.exp(ratios.mean()), "compared": len(both)}


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Summarised):
    """Forecasts scored against outcomes. Made by `backtest`.

    Attributes
    ----------
    table : DataFrame
        One row per segment: the ``expected`` and ``actual`` later payments, ``se``, the
        outcome's ``percentile`` from 0 to 1, ``crps``, any ``warnings`` or ``error``, the
        forecast's ``median``, and with a baseline its ``baseline_crps``.
    seed : int
        Reproduces the run.
    notes : tuple of str
        Remarks and warnings.
    """

    table: pd.DataFrame
    seed: int
    notes: tuple[str, ...]

    def scores(self, by: Hashable = None) -> pd.DataFrame:
        """The scores overall, after those of each group.

        Parameters
        ----------
        by : str, optional
            One of the columns that name the segments.

        Returns
        -------
        DataFrame
            Counts of ``segments``, of those ``refused`` and of the percentiles ``scored``. Their
            Kolmogorov-Smirnov distance ``ks`` from uniform, its 5% value ``ks_critical``, and the
            share ``outside_90``, the central interval. ``relative_crps`` and ``bias`` are sums
            over the summed outcomes, and ``median_error`` is of the absolute relative errors.
            With a baseline, ``crps_ratio`` is the geometric mean of the model's CRPS over the
            baseline's, on the segments ``compared``: those where both have one. Under 1 is better.
        """
        if by is not None and by not in self.table.index.names:
            raise ModelError(
                f"by={by!r} names no level. Use {listed(self.table.index.names, last='or')}."
            )
        groups = [] if by is None else list(self.table.groupby(level=by, sort=False))
        names, parts = zip(*groups, ("all", self.table), strict=True)
        return Table([_overall(part) for part in parts], pd.Index(names, name=by))

    @property
    def ks(self) -> float:
        """The Kolmogorov-Smirnov distance of the outcomes' percentiles from uniform."""
        return float(_overall(self.table)["ks"])

    def coverage(self, levels: Sequence[float] = _LEVELS) -> pd.DataFrame:
        """How often the central intervals held.

        Parameters
        ----------
        levels : sequence of float
            Of the intervals.

        Returns
        -------
        DataFrame
            The shares of outcomes inside (``coverage``), ``below`` and ``above``, by level.
        """
        p, levels_ = pd.Series(_percentiles(self.table)), np.atleast_1d(probabilities(levels))
        rows = [((p < (1 - x) / 2).mean(), (p > (1 + x) / 2).mean()) for x in levels_]
        table = pd.DataFrame(rows, pd.Index(levels_, name="level"), ["below", "above"])
        return Table(table.assign(coverage=1 - table["below"] - table["above"]))

    def summary(self) -> Summary:
        """The scores, the coverage and the refusals.

        Returns
        -------
        Summary
        """
        index = self.table.index
        grouped = index.nlevels > 1 and index.get_level_values(0).nunique() <= 12
        tables = {
            "Scores": self.scores(index.names[0] if grouped else None),
            "Coverage": self.coverage(),
        }
        return Summary("Back-test", {"Seed": str(self.seed)}, tables, self.notes)

    def _sheets(self) -> dict[str, pd.DataFrame]:
        return {**self.summary().tables, "Segments": self.table}

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the P-P plot, with the band that uniform percentiles keep to 95% of the time.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        scores = _overall(self.table)
        title = f"D = {scores['ks']:.3f} on {scores['scored']:,}; {scores['refused']:,} refused"
        return comparison.pp(_percentiles(self.table), scores["ks_critical"], title, ax)


def backtest(
    portfolio: Mapping[Any, Triangle],
    model_factory: Callable[..., Model[Results] | Results],
    *,
    as_of: Any,
    on: Literal["ultimate", "reserve"] = "ultimate",
    bootstrap: Bootstrap = None,
    seed: Seed = None,
    n_jobs: int = 1,
    executor: Executor | None = None,
    progress: bool = True,
    baseline: ModelFactory | None = None,
    incurred: Mapping[Any, Triangle] | None = None,
) -> Backtest:
    """Cut each triangle at a valuation, fit it, and score the forecast against what happened.

    The forecast is of every later cell that is known, up to the cut triangle's last development,
    and so without any tail. A method with a prior gets its percentiles from 2,000 replicates.

    Parameters
    ----------
    portfolio : Portfolio or mapping of Triangle
        The data as they are known now.
    model_factory, bootstrap, seed, n_jobs, executor, progress
        As for `Portfolio.fit`. The factory sees only the cut triangle.
    as_of : int, float, str or date
        The valuation, as for `Triangle.as_of`.
    on : {"ultimate", "reserve"}, default "ultimate"
        What an analytic fit's lognormal law is laid on: the total ultimate, as in Meyers' tests,
        or the reserve, as in `Estimate.interval`.
    baseline : callable, optional
        Another factory, such as ``gr.ChainLadder``, whose CRPS the model's is set against. It is
        fitted without `bootstrap`.
    incurred : Portfolio or mapping of Triangle, optional
        The same segments' incurred triangles. Each is cut, and is the factory's second argument.

    Returns
    -------
    Backtest
        With ``table``, ``scores()``, ``coverage()``, ``ks``, ``summary()`` and ``plot()``.
    """
    check_choice("on", on, ("ultimate", "reserve"))
    portfolio, seed = Portfolio(portfolio), seed_number(seed)
    if incurred is not None and (lacking := [name for name in portfolio if name not in incurred]):
        raise DataError(f"incurred has no segment {listed(lacking)}. Give both the same segments.")

    def scored(factory: Any, options: Any, *books: Mapping[Any, Triangle]) -> pd.DataFrame:
        task = partial(_score, Factory(factory), as_of, on, options, seed)
        run = partial(
            run_each, n_jobs=n_jobs, executor=executor, progress=progress, title="Back-testing"
        )
        outcomes, index = each_segment(portfolio, task, books, run)
        rows = [[*[np.nan] * 6, "", x, np.nan] if isinstance(x, str) else x for x in outcomes]
        return Table(rows, index, _COLUMNS)

    books = [portfolio] if incurred is None else [portfolio, incurred]
    table = scored(model_factory, bootstrap_options(bootstrap), *books)
    notes = failure_notes(table)
    if baseline is not None:
        other = scored(baseline, None, portfolio)
        table["baseline_crps"] = other["crps"].to_numpy()
        if len(reasons := other["error"][other["error"] != ""]):
            text = f"The baseline failed on {len(reasons):,} segments, which aren't compared."
            notes.append(data_warning(f"{text} The first: {reasons.iloc[0]}"))
    counts = _overall(table)
    if counts["refused"] == len(table):
        raise ModelError(f"No segment could be scored. {table['error'].iloc[0]}")
    if idle := len(table) - counts["refused"] - counts["scored"]:
        notes.append(
            f"{idle:,} segments have no percentile to score: they have no prediction error, or "
            "nothing was expected and nothing came."
        )
    issue(notes)
    return Backtest(table, seed, tuple(notes))
