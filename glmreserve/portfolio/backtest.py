"""A model's forecasts against what happened, over a whole portfolio."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Seed
from glmreserve.errors import DataError, ModelError
from glmreserve.forecast.estimate import probabilities
from glmreserve.forecast.seeds import seed_number
from glmreserve.model.base import Model
from glmreserve.model.fitting import Bootstrap, ModelFactory, bootstrap_options
from glmreserve.notes import say
from glmreserve.plots import comparison
from glmreserve.portfolio.factory import Factory
from glmreserve.portfolio.parallel import run_each
from glmreserve.portfolio.portfolio import Portfolio, each_segment
from glmreserve.portfolio.scoring import Score, Scorer, overall_scores, sorted_percentiles
from glmreserve.portfolio.segment_notes import notes_by_segment, overview
from glmreserve.results.display import Table
from glmreserve.results.results import Results
from glmreserve.results.summary import Summarised, Summary
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_choice
from glmreserve.warn import data_warning, issue

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVELS = (0.5, 0.75, 0.9, 0.95, 0.99)
_MOST_GROUPS = 12  # with more, their scores would swamp the summary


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
        levels = self.table.index.names
        if by is not None and by not in levels:
            raise ModelError(
                say("{by!r} names no level.", by=by), f"Use {listed(levels, last='or')}."
            )
        groups = [] if by is None else list(self.table.groupby(level=by, sort=False))
        names, parts = zip(*groups, ("all", self.table), strict=True)
        return Table([overall_scores(part) for part in parts], pd.Index(names, name=by))

    @property
    def ks(self) -> float:
        """The Kolmogorov-Smirnov distance of the outcomes' percentiles from uniform."""
        return float(overall_scores(self.table)["ks"])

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
        percentiles = pd.Series(sorted_percentiles(self.table))
        checked = np.atleast_1d(probabilities(levels))
        rows = []
        for level in checked:
            below = (percentiles < (1 - level) / 2).mean()
            above = (percentiles > (1 + level) / 2).mean()
            rows.append((below, above))
        table = pd.DataFrame(rows, pd.Index(checked, name="level"), ["below", "above"])
        return Table(table.assign(coverage=1 - table["below"] - table["above"]))

    def summary(self) -> Summary:
        """The scores, the coverage and the refusals.

        Returns
        -------
        Summary
        """
        index = self.table.index
        grouped = index.nlevels > 1 and index.get_level_values(0).nunique() <= _MOST_GROUPS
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
        scores = overall_scores(self.table)
        title = f"D = {scores['ks']:.3f} on {scores['scored']:,}; {scores['refused']:,} refused"
        return comparison.pp(sorted_percentiles(self.table), scores["ks_critical"], title, ax)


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
    portfolio = Portfolio(portfolio)
    seed = seed_number(seed)
    books: list[Mapping[Any, Triangle]] = [portfolio]
    if incurred is not None:
        lacking = [name for name in portfolio if name not in incurred]
        if lacking:
            raise DataError(
                f"incurred has no segment {listed(lacking)}. Give both the same segments."
            )
        books.append(incurred)
    run = partial(
        run_each, n_jobs=n_jobs, executor=executor, progress=progress, title="Back-testing"
    )
    options = bootstrap_options(bootstrap)
    scorer = Scorer(Factory(model_factory), as_of, on, options, seed)
    outcomes, index = each_segment(portfolio, scorer, books, run)
    scores = _as_scores(outcomes)
    table = _table(scores, index)
    errors = notes_by_segment(index, (score.error for score in scores))
    warnings = notes_by_segment(index, (score.warnings for score in scores))
    notes = overview(len(table), errors, warnings)
    if baseline is not None:
        scorer = Scorer(Factory(baseline), as_of, on, None, seed)
        outcomes, _ = each_segment(portfolio, scorer, [portfolio], run)
        baseline_scores = _as_scores(outcomes)
        table["baseline_crps"] = [score.crps for score in baseline_scores]
        notes += _baseline_notes(baseline_scores)
    if len(errors) == len(table):
        raise ModelError("No segment could be scored.", scores[0].error)
    unscored = len(table) - len(errors) - len(sorted_percentiles(table))
    if unscored:
        notes.append(
            f"{unscored:,} segments have no percentile to score: they have no prediction error, or "
            "nothing was expected and nothing came."
        )
    issue(notes)
    return Backtest(table, seed, tuple(notes))


def _as_scores(outcomes: list[Score | str]) -> list[Score]:
    """Give a row without figures to each segment that failed."""
    return [Score(error=outcome) if isinstance(outcome, str) else outcome for outcome in outcomes]


def _table(scores: list[Score], index: pd.Index) -> Table:
    """Lay out the scores, with their notes as plain text."""
    rows = [
        score._replace(warnings=str(score.warnings), error=str(score.error)) for score in scores
    ]
    return Table(rows, index, list(Score._fields))


def _baseline_notes(scores: list[Score]) -> list[str]:
    """Warn of the segments on which the baseline failed."""
    reasons = [score.error for score in scores if score.error]
    if not reasons:
        return []
    text = f"The baseline failed on {len(reasons):,} segments, which aren't compared."
    return [data_warning(text, "The first:", reasons[0])]
