"""The parts of the page that speak for the review as a whole."""

import hashlib
from collections.abc import Hashable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from glmreserve._text import listed, number
from glmreserve.diagnostics.compare import compare, unlike_notes
from glmreserve.errors import ModelError, ReservingError
from glmreserve.notes import about, as_note, is_doubt, is_warning
from glmreserve.reports.fits import before_any_share, have_same_share, is_share, share_heading
from glmreserve.reports.page.lineup import largest_segments
from glmreserve.reports.page.markup import picture
from glmreserve.results.basis import Basis
from glmreserve.results.columns import as_named
from glmreserve.results.discounting import Rate, cash_notes
from glmreserve.results.results import Results
from glmreserve.review.risk_margin import RiskMargin, risk_margin
from glmreserve.triangle.grid import DATA_COLUMNS
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import assumption_warning

#: The columns of a comparison that are shown.
COMPARED = ["ultimate", "reserve", "se", "low", "high", "interval", "earned", "earned_se"]
#: The tables of a selection's or a book's summary that open the page, beside the ultimates.
_LEADING = ("By segment", "By origin", "Weights", "Correlations", "Residual correlation")
_MOST_NAMED_FITS = 20  # before a note, which is enough for all the standard methods
_MOST_MARGIN_REMARKS = 12  # since a book's margin can have some for each segment


def remarks(fits: Mapping[Any, Results]) -> list[str]:
    """Give every note once, after the names of the fits that have it, unless all of them do."""
    names_by_note: dict[str, list[Any]] = {}
    for name, fit in fits.items():
        for note in (*fit._notes, *fit.total._interval_warnings()):
            general = as_note(note)._general or note
            names_by_note.setdefault(general, []).append(name)
    notes = []
    for note, names in names_by_note.items():
        if len(fits) > 1 and len(names) == len(fits):
            notes.append(note)
        else:
            notes.append(about(listed(names, _MOST_NAMED_FITS), note))
    return notes


def notes_part(notes: list[str]) -> dict[str, list[str]]:
    """Sort the notes into doubts on the data, which come first, other warnings, and remarks."""
    return {
        "doubts": [note for note in notes if is_doubt(note)],
        "warnings": [note for note in notes if is_warning(note) and not is_doubt(note)],
        "notes": [note for note in notes if not is_warning(note)],
    }


def leading_part(fit: Results) -> dict[str, Any]:
    """Show the selection or the book, which opens the page."""
    summary = fit.summary()
    tables = {}
    for name, table in summary.tables.items():
        if name == "Ultimates":  # which are those that were selected from, whatever the view
            tables[before_any_share(name, fit)] = table
        elif name in _LEADING:
            tables[name] = table
    heading = "The selection"
    if fit.segments:
        heading = "The whole book"
        tables["Cash flows"] = as_named(fit.by_calendar(named=True), fit._basis.noun)
    return {"heading": heading, "facts": summary.facts, "tables": tables, "plot": picture(fit.plot)}


def _paid_beside(incurred: Results, fits: Mapping[Any, Results]) -> Triangle | None:
    """Find among some fits the paid amounts that go with an incurred fit, at its own share."""
    for fit in fits.values():
        if fit._basis.measure == "reserve" and have_same_share(fit._basis, incurred._basis):
            return fit.triangle
    return None


def comparison_parts(fits: Mapping[Any, Results], notes: list[str]) -> list[dict[str, Any]]:
    """Set the fits side by side, so that no IBNR stands beside an unpaid amount. Add `notes`."""
    groups: dict[str, dict[Any, Results]] = {}
    for name, fit in fits.items():
        paid = _paid_beside(fit, fits) if fit._basis.noun == "IBNR" else None
        if paid is not None:
            with suppress(ReservingError):
                fit = fit.unpaid(paid)
                notes.append(
                    f"{name} is of incurred amounts, and is compared as its ultimate less the paid."
                )
        groups.setdefault(fit._basis.measure, {})[name] = fit
    for group in groups.values():
        notes += unlike_notes(group)
    return [_comparison_part(group) for group in groups.values()]


def _comparison_part(fits: Mapping[Any, Results]) -> dict[str, Any]:
    """Set some fits of one measure side by side, in a table and in a plot."""
    table = compare(fits)
    if "unpaid" in set(table.get("measure", ())):
        table.attrs["noun"] = "unpaid"
    noun = table.attrs["noun"]
    return {
        "noun": noun,
        "table": table,
        "shown": as_named(table.filter([*COMPARED, "next_period", "next_se"]), noun),
        "forest": picture(partial(table.plot, "reserve")),
    }


def _margin(fit: Results, rate: Rate, seed: int) -> RiskMargin:
    """Give the margin by cost of capital, from a simulated year where there can be one."""
    try:
        return risk_margin(fit, discount=rate, one_year="simulate", seed=seed)
    except ModelError:  # as with loaded results, which can't be simulated
        return risk_margin(fit, discount=rate)


def valued_part(
    name: Hashable, fit: Results, rate: Rate, seed: int, notes: list[str]
) -> dict[str, Any]:
    """Show the present value, and the margin where the fit has an error. Warnings join `notes`."""
    value = fit.present_value(rate)
    facts = {
        "Of": str(name),
        "Undiscounted": number(fit.reserve),
        "Present value": number(value.mean),
    }
    try:
        margin = _margin(fit, rate, seed)
    except ModelError as error:
        notes += cash_notes(fit._grid)
        notes.append(assumption_warning("There is no risk margin.", error._note))
        return {"facts": facts, "tables": {}, "notes": [value.note]}
    facts["Risk margin"] = f"{number(margin.margin)} (confidence level {margin.confidence:.1%})"
    facts["Their sum"] = number(value.mean + margin.margin)
    new_notes = [note for note in margin.notes if note not in fit._notes]
    notes += [note for note in new_notes if is_warning(note)]
    plain = [note for note in new_notes if not is_warning(note)]
    tables = margin.summary().tables
    return {"facts": facts, "tables": tables, "notes": plain[:_MOST_MARGIN_REMARKS]}


def data_parts(fits: Mapping[Any, Results]) -> list[dict[str, Any]]:
    """Show once each triangle that some fits continue, and each that their models were given."""
    shares: dict[Triangle, Basis | None] = {}
    for given in fits.values():
        # A book has no one table of amounts, so its segments stand for it.
        parts = largest_segments(given, []).values() if given.segments else [given]
        for fit in parts:
            shares.setdefault(fit.triangle, fit._basis if is_share(fit._basis) else None)
            shares.update(dict.fromkeys(fit.model._triangles()))
    return [_data_part(triangle, share) for triangle, share in shares.items()]


def _data_part(triangle: Triangle, share: Basis | None) -> dict[str, Any]:
    """Show a triangle, with its source and a digest. If it is a `share` of the data, say so."""
    heading, table = triangle._shown()
    text = triangle.to_long()[DATA_COLUMNS].to_csv(lineterminator="\n")
    return {
        "heading": heading if share is None else share_heading(heading, share),
        "table": table,
        "source": triangle.source,
        "plot": picture(triangle.plot),
        "digest": hashlib.sha256(text.encode()).hexdigest(),
    }
