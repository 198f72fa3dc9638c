"""What each part of the page shows."""

import hashlib
import os
from collections.abc import Hashable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from glmreserve._text import listed, number
from glmreserve.diagnostics.compare import Comparison, compare, unlike_notes
from glmreserve.errors import ModelError, ReservingError
from glmreserve.notes import about, as_note, is_doubt, is_warning, segment_name
from glmreserve.reports.page.markup import picture
from glmreserve.results.columns import as_named
from glmreserve.results.discounting import Rate, cash_notes
from glmreserve.results.results import Results, named_fits
from glmreserve.results.views.base import VIEWS
from glmreserve.review.risk_margin import risk_margin
from glmreserve.review.roll_forward import roll_forward
from glmreserve.storage.files import load
from glmreserve.triangle.grid import DATA_COLUMNS
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import assumption_warning

_LEADING = (
    "By segment",
    "By origin",
    "Ultimates",
    "Weights",
    "Correlations",
    "Residual correlation",
)
_MOST_SEGMENTS = 12
COMPARED = ["ultimate", "reserve", "se", "low", "high", "interval", "earned", "earned_se"]


def remarks(fits: Mapping[Any, Results]) -> list[str]:
    """Every note once, with the fits that gave it."""
    givers: dict[str, list[Any]] = {}
    for name, fit in fits.items():
        for note in (*fit._notes, *fit.total._interval_warnings()):
            givers.setdefault(as_note(note)._general or note, []).append(name)
    return [
        note if len(names) == len(fits) > 1 else about(listed(names, 20), note)
        for note, names in givers.items()
    ]


def selected_name(fits: Mapping[Any, Results]) -> Any:
    """The name of the selection among some fits, or None."""
    return next((name for name, fit in fits.items() if is_selection(fit)), None)


def is_selection(fit: Results) -> bool:
    """Whether a fit blends others."""
    return fit._unviewed._record.blend() is not None


def with_their_fits(fits: Mapping[Any, Results]) -> dict[Any, Results]:
    """The selections first, and with them the fits that they were made from."""
    found = {name: fit for name, fit in fits.items() if is_selection(fit)} | dict(fits)
    for selection in filter(is_selection, fits.values()):
        for name, fit in selection.model.fits.items():
            if name not in found and not any(fit is x for x in found.values()):
                found[name] = fit.earned() if selection._basis.is_earned else fit
    return found


def comparisons_of(fits: Mapping[Any, Results], notes: list[str]) -> list[Comparison]:
    """Comparisons in none of which IBNR stands beside an unpaid amount."""
    paid = next((x.triangle for x in fits.values() if x._basis.noun in ("reserve", "unpaid")), None)
    groups: dict[str, dict[Any, Results]] = {}
    for name, fit in fits.items():
        if fit._basis.noun == "IBNR" and paid is not None:
            with suppress(ReservingError):
                fit = fit.unpaid(paid)
                notes.append(
                    f"{name} is of incurred amounts, and is compared as its ultimate less the paid."
                )
        groups.setdefault(fit._basis.measure, {})[name] = fit
    notes += [note for group in groups.values() for note in unlike_notes(group)]
    tables = [compare(group) for group in groups.values()]
    for table in tables:
        if "unpaid" in set(table.get("measure", ())):
            table.attrs["noun"] = "unpaid"
    return tables


def leading_part(fit: Results) -> dict[str, Any]:
    """The selection or the book, which opens the page."""
    summary = fit.summary()
    tables = {k: x for k, x in summary.tables.items() if k in _LEADING}
    if fit.segments:
        tables["Cash flows"] = as_named(fit.by_calendar(named=True), fit._basis.noun)
    heading = "The whole book" if fit.segments else "The selection"
    return {"heading": heading, "facts": summary.facts, "tables": tables, "plot": picture(fit.plot)}


def largest_segments(book: Results, notes: list[str]) -> dict[Any, Results]:
    """The segments that get a section of their own."""
    sizes = np.abs([e.mean for e in book._forecast.by_segment])
    if len(sizes) > _MOST_SEGMENTS:
        notes.append(
            f"Only the {_MOST_SEGMENTS} segments with the largest reserves have a section."
        )
    names = [book.segments[k] for k in np.sort(np.argsort(-sizes)[:_MOST_SEGMENTS])]
    return {segment_name(name): book[name] for name in names}


def valued_part(
    name: Hashable, fit: Results, rate: Rate, seed: int, notes: list[str]
) -> dict[str, Any]:
    """The present value, and the margin by cost of capital where the fit has an error."""
    value = fit.present_value(rate)
    facts = {
        "Of": str(name),
        "Undiscounted": number(fit.reserve),
        "Present value": number(value.mean),
    }
    try:
        try:
            margin = risk_margin(fit, discount=rate, one_year="simulate", seed=seed)
        except ModelError:  # as with loaded results, which can't be simulated
            margin = risk_margin(fit, discount=rate)
    except ModelError as error:
        notes += [
            *cash_notes(fit._grid),
            assumption_warning(f"There is no risk margin. {error}"),
        ]
        return {"facts": facts, "tables": {}, "notes": [value.note]}
    facts["Risk margin"] = f"{number(margin.margin)} (confidence level {margin.confidence:.1%})"
    facts["Their sum"] = number(value.mean + margin.margin)
    own = [x for x in margin.notes if x not in fit._notes]
    notes += [x for x in own if is_warning(x)]
    return {
        "facts": facts,
        "tables": margin.summary().tables,
        "notes": [x for x in own if not is_warning(x)][:12],
    }


def movement_part(previous: Any, fits: Mapping[Any, Results], notes: list[str]) -> dict[str, Any]:
    """The bridge from the last review's booked figure to this one's."""
    previous = load(previous) if isinstance(previous, str | os.PathLike) else previous
    earlier = {None: previous} if isinstance(previous, Results) else named_fits(previous)
    name = selected_name(fits)
    shared = [x for x in (name, *fits) if x in earlier and x is not None]
    before = earlier[selected_name(earlier) or (shared or list(earlier))[0]]
    alike = [
        k for k, x in fits.items() if (x._basis.noun == "IBNR") == (before._basis.noun == "IBNR")
    ]
    name = name or next((x for x in (*shared, *alike) if x in alike), next(iter(fits)))
    bridge = roll_forward(before, fits[name])
    came = before.actual_vs_expected(fits[name].triangle)
    notes += [
        *bridge.notes,
        *came.notes,
        *(x for x in before._notes if "has been edited" in x),
    ]
    summary = bridge.summary()
    return {
        "name": name,
        "total": bridge.total,
        "table": summary.tables["By origin"],
        "title": summary.title,
        "plot": picture(bridge.plot),
        "came": came,
        "came_table": came.summary().tables["By origin"],
        "came_plot": picture(came.plot),
    }


def python_for(fit: Results) -> str:
    """The Python that gives a fit."""
    calls, steps = [f"gr.{fit.model!r}"], fit._record.steps()
    if fit.segments and hasattr(fit.model, "fits"):
        parts = (
            f"{name!r}: {python_for(x)}"
            for name, x in list(fit.model.fits.items())[:_MOST_SEGMENTS]
        )
        value = np.asarray(getattr(fit.model, "correlation", 0)).tolist()
        more = ", ..." * (len(fit.segments) > _MOST_SEGMENTS)
        calls, steps = [f"gr.combine({{{', '.join(parts)}{more}}}, {value})"], steps[1:]
    code = "".join(calls)
    for name, keywords in steps:
        given = ("paid" if key == "paid" else f"{key}={x!r}" for key, x in keywords.items())
        arguments = ", ".join(given)
        if name in VIEWS:
            code = VIEWS[name](**keywords).code(code, arguments)
        elif name == "segment":
            code += f"[{keywords['name']!r}]"
        else:
            code += f".{name}({arguments})"
    return code


def comparison_part(table: Comparison) -> dict[str, Any]:
    """Some fits side by side."""
    noun, forest = table.attrs["noun"], picture(partial(table.plot, "reserve"))
    shown = as_named(table.filter([*COMPARED, "next_period", "next_se"]), noun)
    return {"noun": noun, "table": table, "shown": shown, "forest": forest}


def data_part(triangle: Triangle) -> dict[str, Any]:
    """A triangle, with where it came from and a digest that identifies it."""
    text = triangle.to_long()[DATA_COLUMNS].to_csv(lineterminator="\n")
    return {
        "shown": triangle._shown(),
        "source": triangle.source,
        "plot": picture(triangle.plot),
        "digest": hashlib.sha256(text.encode()).hexdigest(),
    }


def notes_part(notes: list[str]) -> dict[str, list[str]]:
    """The doubts on the data, which come first, the other warnings, and the plain notes."""
    return {
        "doubts": [note for note in notes if is_doubt(note)],
        "warnings": [x for x in notes if is_warning(x) and not is_doubt(x)],
        "notes": [note for note in notes if not is_warning(note)],
    }
