"""The table of a portfolio's fits."""

import os
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from glmreserve._text import capital, listed, number
from glmreserve.diagnostics.compare import shared_noun
from glmreserve.errors import DataWarning, ModelError, ReservingWarning
from glmreserve.forecast.correlation import Given, total_of
from glmreserve.forecast.estimate import Estimate, SimulatedEstimate
from glmreserve.forecast.seeds import seed_for
from glmreserve.io.export import write_file
from glmreserve.notes import segment_name
from glmreserve.portfolio.combination import Combination
from glmreserve.portfolio.fits import Plan, Segment
from glmreserve.regression.solver_choice import own_solver
from glmreserve.results.columns import as_named, error_table
from glmreserve.results.display import Table
from glmreserve.results.results import Results
from glmreserve.results.summary import Summary, workbook_of
from glmreserve.warn import data_warning, gravest, issue, quietly, reading_doubt, warning


def failure_notes(table: pd.DataFrame, kind: type[Warning] = DataWarning) -> list[str]:
    """One warning for the segments that failed, and one for those that warned, of that `kind`."""
    notes: list[str] = []
    for column, verb in (("error", "failed"), ("warnings", "gave warnings")):
        if len(said := np.flatnonzero(table[column].to_numpy(dtype=object) != "")):
            notes.append(
                warning(
                    DataWarning if column == "error" else kind,
                    f"{len(said):,} of {len(table):,} segments {verb}: see the column {column!r}. "
                    f"For {table.index[said[:1]].tolist()[0]}: {table[column].iloc[said[0]]}",
                )
            )
    return notes


class PortfolioResults(Table):
    """The DataFrame that `Portfolio.fit` returns."""

    _metadata: ClassVar[list[str]] = ["_estimates", "_plan", "_notes", "_own_notes", "_months"]
    _estimates: dict[Any, Estimate]
    _months: dict[Any, str]
    _plan: Plan
    _notes: Sequence[str]
    _own_notes: Sequence[str]  #: the portfolio's, without those on its fits

    @property
    def estimates(self) -> dict[Any, Estimate]:
        """The reserve of each segment that was fitted, with its samples after a bootstrap."""
        return dict(self._estimates)

    @property
    def seed(self) -> int:
        """The seed that reproduces this run, even if none was given."""
        return self._plan.seed

    def _labelled(self, correlation: Any) -> Any:
        """A matrix in the table's order, by label, so that rows can be left out."""
        plain = np.shape(correlation) == (len(self),) * 2 and not isinstance(
            correlation, pd.DataFrame
        )
        return pd.DataFrame(correlation, self.index, self.index) if plain else correlation

    def _fits(self) -> dict[Any, Results]:
        """The table keeps only totals, so the segments are fitted again."""
        if not (names := [x for x in self.index.tolist() if x in self._estimates]):
            raise ModelError(
                f"No segment could be fitted. {''.join(self['error'].iloc[:1])}".strip()
            )
        with quietly(), own_solver():
            fits = dict(zip(names, self._plan.fits(names), strict=True)) if self._plan.items else {}
        for name in names:
            fit, then = fits.get(name), self._estimates[name]
            now = (fit.reserve, fit.se) if isinstance(fit, Results) else (np.inf, np.inf)
            if not np.allclose(now, (then.mean, then.se), 1e-7, 1e-9, equal_nan=True):
                raise ModelError(
                    f"Segment {name!r} can't be fitted again to the figures in the table, as when "
                    "its factory draws without a seed, or uses a variable that has changed. Give "
                    'the fits by name instead, as in {"motor": '
                    'gr.ChainLadder(book["motor"]).fit()}.'
                )
        return fits

    def total(
        self, correlation: float | pd.DataFrame = 0.0, *, segments: Iterable[Hashable] | None = None
    ) -> Estimate:
        """The reserve of all segments that were fitted.

        Parameters
        ----------
        correlation : float or DataFrame, default 0
            Between every two segments, or a matrix, by label or in the table's order. Simulated
            segments are joined by a Gaussian copula with this correlation.
        segments : labels or mask, optional
            For a subtotal: anything that ``.loc`` takes, such as ``["motor"]``.

        Returns
        -------
        Estimate
            Its ``note`` states the assumption. It has ``samples`` if every segment has.
        """
        try:
            chosen = [segments] if isinstance(segments, str | int | tuple) else segments
            errors = self["error"] if segments is None else self["error"].loc[chosen]
        except (KeyError, IndexError) as error:
            raise ModelError(f"segments= must name rows of the table: {error}.") from None
        if not (estimates := {name: self._estimates[name] for name in errors.index[errors == ""]}):
            raise ModelError(f"No segment could be fitted. {''.join(errors.iloc[:1])}".strip())
        total = total_of(estimates, self._labelled(correlation), seed_for(self.seed, "total"))
        if len(months := sorted({self._months[name] for name in estimates} - {""})) > 1:
            text = f"They stand at different valuations, {listed(months, 4)}: cut them with as_of."
            total = replace(total, note=f"{total.note} {text}")
        if failed := errors.index[errors != ""].tolist():
            text = f"The total leaves out the {len(failed):,} that failed: {listed(failed, 3)}."
            issue([data_warning(text)])
            total = replace(total, note=f"{total.note} {text}")
        return total

    def summary(self, correlation: float | pd.DataFrame = 0.0) -> Summary:
        """The total and the segments, with every warning.

        Parameters
        ----------
        correlation : float or DataFrame, default 0
            As for `total`.

        Returns
        -------
        Summary
        """
        with quietly():
            total = self.total(correlation)
            interval = total.interval()
        noun = shared_noun(filter(None, self.get("measure", [])))
        facts = {
            "Segments": f"{len(self._estimates):,} of {len(self):,} fitted",
            capital(noun): number(total.mean),
            "Standard error": number(total.se),
            "95% interval": " to ".join(map(number, interval)),
        }
        if "earned" in self:
            facts[f"Earned {noun}"] = f"{number(self['earned'].sum())} (claims that have occurred)"
        if isinstance(total, SimulatedEstimate):
            facts["Replicates"] = f"{len(total.samples):,}; seed {self.seed}"
        notes = [total.note, *total._interval_warnings(), *self._notes] + [
            warning(ReservingWarning, f"{name}{verb} {text}")
            for column, verb in (("error", " failed."), ("warnings", ":"))
            for name, text in zip(self.index.tolist(), self[column], strict=True)
            if text
        ]
        table = as_named(self.drop(columns=["warnings", "error"]), noun)
        return Summary("Portfolio", facts, {"By segment": table}, notes)

    def to_excel(
        self, path: str | os.PathLike[str], correlation: float | pd.DataFrame = 0.0
    ) -> None:
        """Write an xlsx workbook with the summary and the segments.

        Parameters
        ----------
        path : str or path
            An existing file is replaced, and only if all goes well.
        correlation : float or DataFrame, default 0
            As for `total`.
        """
        write_file(path, workbook_of(self.summary(correlation), {"segments": self}))


def results_table(
    outcomes: dict[Any, Segment | str], index: pd.Index, plan: Plan, notes: Sequence[str]
) -> PortfolioResults:
    """The table of each segment's outcome."""
    rows = [Segment(error=x) if isinstance(x, str) else x for x in outcomes.values()]
    totals, latest = [row.total for row in rows], np.array([row.latest for row in rows])
    table = error_table(totals, index, latest=latest, ultimate=latest + [e.mean for e in totals])
    ahead, ahead_se = np.array([row.next_period for row in rows]).T
    texts = {"warnings": [row.warnings for row in rows], "error": [row.error for row in rows]}
    more = pd.DataFrame({"next_period": ahead, "next_se": ahead_se, **texts}, index)
    results = PortfolioResults(pd.concat([table, more], axis=1))
    if any(row.earned is not None for row in rows):
        results["earned"] = [x.total.mean if x.earned is None else x.earned for x in rows]
    results._own_notes = notes
    nouns = {row.noun for row in rows} - {""}
    if nouns - {"reserve"}:
        results["measure"] = [row.noun for row in rows]
    if "IBNR" in nouns and len(nouns) > 1:
        text = "Some segments' figures are IBNR and others' are not, so their total is neither."
        notes = [
            *notes,
            mixed := data_warning(f"{text} Use unpaid(paid) for the incurred ones."),
        ]
        issue([mixed])
    if doubted := [name for name, row in zip(outcomes, rows, strict=True) if row.doubted]:
        text = f"The data of {listed(doubted, 3)} may be misread: see the warnings below."
        notes = [*notes, reading_doubt(text)]
    results._months = {name: row.valuation for name, row in zip(outcomes, rows, strict=True)}
    results._estimates = {k: x.total for k, x in outcomes.items() if not isinstance(x, str)}
    results._plan, results._notes = plan, notes
    issue(failure_notes(results, gravest(row.gravest for row in rows)))
    return results


def combination_of(table: PortfolioResults, correlation: Given, seed: int) -> Combination:
    """The segments that were fitted, with what the table has to say of the whole."""
    said = list(map(str, table._own_notes))
    if len(failed := table["error"][table["error"] != ""]):
        names = listed(map(segment_name, failed.index.tolist()), 3)
        said.append(
            f"The total leaves out the {len(failed):,} that failed: {names}. {failed.iloc[0]}"
        )
    levels = tuple(table.index.names)
    return Combination(table._fits(), table._labelled(correlation), seed, levels, tuple(said))
