"""The table of a portfolio's fits."""

import os
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from glmreserve._text import capital, listed, number
from glmreserve.diagnostics.compare import shared_noun
from glmreserve.errors import ModelError, ReservingWarning
from glmreserve.forecast.correlation import Given, total_of
from glmreserve.forecast.estimate import Estimate, SimulatedEstimate
from glmreserve.forecast.seeds import seed_for
from glmreserve.io.export import write_file
from glmreserve.notes import Note, changed, say, segment_name, sentences
from glmreserve.portfolio.combination import Combination
from glmreserve.portfolio.fits import Plan, Segment
from glmreserve.portfolio.segment_notes import notes_by_segment, overview
from glmreserve.regression.solver_choice import own_solver
from glmreserve.results.columns import as_named, error_table
from glmreserve.results.display import Table
from glmreserve.results.results import Results
from glmreserve.results.summary import Summary, workbook_of
from glmreserve.results.warned import is_news
from glmreserve.warn import data_warning, gravest, is_quiet, issue, quietly, reading_doubt, warning

# A segment that is fitted again may be in another batch, and so differ by rounding.
_REFIT_RTOL = 1e-7
_REFIT_ATOL = 1e-9


class PortfolioResults(Table):
    """The DataFrame that `Portfolio.fit` returns."""

    _metadata: ClassVar[list[str]] = [
        "_estimates",
        "_months",
        "_plan",
        "_notes",
        "_portfolio_notes",
        "_column_notes",
    ]
    _estimates: dict[Any, Estimate]
    _months: dict[Any, str]  #: each segment's valuation, where it is known
    _plan: Plan
    _notes: Sequence[str]  #: on the portfolio, and on its fits as a whole
    _portfolio_notes: Sequence[str]  #: on the portfolio alone
    #: The notes behind the plain text of the columns "error" and "warnings", by segment.
    _column_notes: dict[str, dict[Any, Note]]

    @property
    def estimates(self) -> dict[Any, Estimate]:
        """The reserve of each segment that was fitted, with its samples after a bootstrap."""
        return dict(self._estimates)

    @property
    def seed(self) -> int:
        """The seed that reproduces this run, even if none was given."""
        return self._plan.seed

    def _notes_in(self, column: str) -> dict[Any, Note]:
        """Give the note of each segment that has text in the column "error" or "warnings"."""
        kept = self._column_notes[column]
        notes = {}
        for name, text in zip(self.index.tolist(), self[column].tolist(), strict=True):
            if text:
                # The user can write in the table, and then its text counts.
                notes[name] = kept[name] if kept.get(name) == text else changed(text, segment=name)
        return notes

    def _none_fitted(self, names: list[Any]) -> ModelError:
        """Make the refusal of some segments that all failed, with the first one's reason."""
        reason = self._notes_in("error").get(names[0], "") if names else ""
        return ModelError("No segment could be fitted.", reason)

    def _labelled(self, correlation: Any) -> Any:
        """Label a plain matrix that is in the table's order, so that rows can be left out."""
        if np.shape(correlation) != (len(self), len(self)) or isinstance(correlation, pd.DataFrame):
            return correlation
        return pd.DataFrame(correlation, self.index, self.index)

    def _fits(self) -> dict[Any, Results]:
        """Fit the segments again, since the table keeps only their totals."""
        names = [name for name in self.index.tolist() if name in self._estimates]
        if not names:
            raise self._none_fitted(self.index.tolist())
        fits = {}
        if self._plan.items:  # which a pickled table may have lost
            with quietly(), own_solver():
                fits = dict(zip(names, self._plan.fits(names), strict=True))
        for name in names:
            if not _reproduces(fits.get(name), self._estimates[name]):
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
            raise ModelError(say("{segments} must name rows of the table: {}.", error)) from None
        estimates = {name: self._estimates[name] for name in errors.index[errors == ""]}
        failed = errors.index[errors != ""].tolist()
        if not estimates:
            raise self._none_fitted(failed)
        total = total_of(estimates, self._labelled(correlation), seed_for(self.seed, "total"))
        months = sorted({self._months[name] for name in estimates} - {""})
        if len(months) > 1:
            text = f"They stand at different valuations, {listed(months, 4)}: cut them with as_of."
            total = replace(total, note=sentences(total.note, text))
        if failed:
            text = f"The total leaves out the {len(failed):,} that failed: {listed(failed, 3)}."
            issue([data_warning(text)])
            total = replace(total, note=sentences(total.note, text))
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
        notes = [total.note, *total._interval_warnings(), *self._notes]
        for name, reason in self._notes_in("error").items():
            notes.append(_segment_warning(name, f"{name} failed.", reason))
        for name, warnings in self._notes_in("warnings").items():
            notes.append(_segment_warning(name, f"{name}:", warnings))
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


def _reproduces(fit: object, estimate: Estimate) -> bool:
    """Tell whether a segment's second fit has the reserve and the error of its first."""
    if not isinstance(fit, Results):
        return False
    before = (estimate.mean, estimate.se)
    return np.allclose((fit.reserve, fit.se), before, _REFIT_RTOL, _REFIT_ATOL, equal_nan=True)


def _segment_warning(name: Hashable, opening: str, note: Note) -> Note:
    """Write a segment's refusal, or all its warnings, as one warning of the summary."""
    text = warning(ReservingWarning, opening, note)
    text.segment = name
    return text


def _columns(rows: list[Segment], index: pd.Index) -> pd.DataFrame:
    """Lay out each segment's figures, with its warnings and any refusal as plain text."""
    totals = [row.total for row in rows]
    latest = np.array([row.latest for row in rows])
    ultimate = latest + [total.mean for total in totals]
    reserves = error_table(totals, index, latest=latest, ultimate=ultimate)
    next_period, next_se = np.array([row.next_period for row in rows]).T
    columns: dict[str, Any] = {
        "next_period": next_period,
        "next_se": next_se,
        "warnings": [str(row.warnings) for row in rows],
        "error": [str(row.error) for row in rows],
    }
    if any(row.earned is not None for row in rows):
        columns["earned"] = [row.total.mean if row.earned is None else row.earned for row in rows]
    if any(row.noun not in ("", "reserve") for row in rows):
        columns["measure"] = [row.noun for row in rows]
    return pd.concat([reserves, pd.DataFrame(columns, index)], axis=1)


def _measure_notes(rows: list[Segment]) -> list[str]:
    """Warn where the total would add IBNR to other reserves."""
    nouns = {row.noun for row in rows} - {""}
    if "IBNR" not in nouns or len(nouns) == 1:
        return []
    return [
        data_warning(
            "Some segments' figures are IBNR and others' are not, so their total is neither.",
            "Use unpaid(paid) for the incurred ones.",
        )
    ]


def _reading_notes(segments: dict[Any, Segment]) -> list[str]:
    """Name the segments that have a warning on how their data were read."""
    doubted = [name for name, segment in segments.items() if segment.is_doubted]
    if not doubted:
        return []
    text = f"The data of {listed(doubted, 3)} may be misread: see the warnings below."
    return [reading_doubt(text)]


def _has_news(segments: dict[Any, Segment], plan: Plan) -> bool:
    """Tell whether the warnings say more than earlier fits of the same triangles have."""
    if is_quiet():
        return False
    running = [name for name, segment in segments.items() if segment.earned is not None]
    is_new = [is_news(plan.items[name][1]._grid) for name in running]  # each is remembered
    return any(is_new) or any(row.warnings and not row.only_runs for row in segments.values())


def results_table(
    outcomes: dict[Any, Segment | str], index: pd.Index, plan: Plan, notes: Sequence[str]
) -> PortfolioResults:
    """Make the table of each segment's outcome, and warn of those that failed or warned."""
    segments = {
        name: Segment(error=outcome) if isinstance(outcome, str) else outcome
        for name, outcome in outcomes.items()
    }
    rows = list(segments.values())
    errors = notes_by_segment(index, (row.error for row in rows))
    warnings = notes_by_segment(index, (row.warnings for row in rows))
    measure_notes = _measure_notes(rows)

    table = PortfolioResults(_columns(rows, index))
    table._estimates = {
        name: outcome.total for name, outcome in outcomes.items() if isinstance(outcome, Segment)
    }
    table._months = {name: segment.valuation for name, segment in segments.items()}
    table._plan = plan
    table._notes = [*notes, *measure_notes, *_reading_notes(segments)]
    table._portfolio_notes = notes
    table._column_notes = {"error": errors, "warnings": warnings}

    categories = {row.gravest for row in rows}
    category = gravest(map(warning, categories))
    news = warnings if _has_news(segments, plan) else {}
    issue([*measure_notes, *overview(len(rows), errors, news, category)])
    return table


def combination_of(table: PortfolioResults, correlation: Given, seed: int) -> Combination:
    """Make the model that adds the segments that were fitted, with the warnings on the whole."""
    warnings = list(table._portfolio_notes)
    errors = table._notes_in("error")
    if errors:
        names = listed(map(segment_name, errors), 3)
        left_out = f"The total leaves out the {len(errors):,} that failed: {names}."
        warnings.append(sentences(left_out, next(iter(errors.values()))))
    levels = tuple(table.index.names)
    return Combination(table._fits(), table._labelled(correlation), seed, levels, tuple(warnings))
