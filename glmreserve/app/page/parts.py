"""What each part of the page shows."""

import os
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from glmreserve._text import listed, number
from glmreserve.analysis.compare import compare, unlike_notes
from glmreserve.analysis.risk_margin import risk_margin
from glmreserve.analysis.roll_forward import roll_forward
from glmreserve.analysis.stability import stability
from glmreserve.app.page.markup import picture
from glmreserve.errors import (
    AssumptionCaution,
    Caution,
    DataCaution,
    ModelError,
    ReservingError,
    about,
)
from glmreserve.results.base import Results, named_fits
from glmreserve.results.discounting import Rate, cash_notes
from glmreserve.results.earning import PartEarned
from glmreserve.results.simulated import SimulatedResults
from glmreserve.results.tables import as_named
from glmreserve.storage.files import load
from glmreserve.triangle.stack import segment_name

_LEADING = (
    "By segment",
    "By origin",
    "Ultimates",
    "Weights",
    "Correlations",
    "Residual correlation",
)
_MOST_SEGMENTS = 12
_MOST_REFITTED = 1000  # cells, past which the slow methods aren't fitted again
Section = Literal["stability", "residuals", "distributions"]
SECTIONS = get_args(Section)


def remarks(fits: Mapping[Any, Results]) -> list[str]:
    """Every note once, with the fits that gave it."""
    givers: dict[str, list[Any]] = {}
    for name, fit in fits.items():
        for note in (*fit._notes, *fit.total._doubts()):
            givers.setdefault(note.general if isinstance(note, PartEarned) else note, []).append(
                name
            )
    return [
        note if len(names) == len(fits) > 1 else about(listed(names, 20), note)
        for note, names in givers.items()
    ]


def method_part(
    name: Any, fit: Results, diagonals: int, seed: int, skip: Collection[str], notes: list[str]
) -> dict[str, Any]:
    """One fit's own section."""
    summary = fit.summary()
    section: dict[str, Any] = {"name": name, "facts": summary.facts, "tables": summary.tables}
    if isinstance(fit, SimulatedResults) and "distributions" not in skip:
        section["distribution"] = [picture(fit.plot_histogram), picture(fit.plot_fan)]
    if not is_selection(fit):  # whose checks are those of the fit that gives its range
        with suppress(ModelError):
            checks = fit.check()
            names = [": ".join(x) if isinstance(x, tuple) else x for x in checks.index]
            section["checks"] = checks.set_axis(names)
    if "stability" in skip:
        return section
    if fit._fitted.size > _MOST_REFITTED and (
        isinstance(fit, SimulatedResults) or fit.model._is_slow
    ):
        notes.append(f"{name} has no stability test, which is slow at this size. Use gr.stability.")
        return section
    if any(x.model._is_stored for x in (fit, *getattr(fit.model, "fits", {}).values())):
        return section
    try:
        section["stability"] = result = stability(fit, diagonals, seed=seed)
        notes += [about(f"{name}, stability test", n) for n in result.notes[1:]]
    except ReservingError as error:
        notes.append(DataCaution(f"{name} has no stability test. {error}"))
    return section


def selected_name(fits: Mapping[Any, Results]) -> Any:
    """The name of the selection among some fits, or None."""
    return next((name for name, fit in fits.items() if is_selection(fit)), None)


def is_selection(fit: Results) -> bool:
    """Whether a fit blends others."""
    return fit._unviewed._weighted_fits() is not None


def with_their_fits(fits: Mapping[Any, Results]) -> dict[Any, Results]:
    """The selections first, and with them the fits that they were made from."""
    found = {name: fit for name, fit in fits.items() if is_selection(fit)} | dict(fits)
    for selection in filter(is_selection, fits.values()):
        for name, fit in selection.model.fits.items():
            if name not in found and not any(fit is x for x in found.values()):
                found[name] = fit.earned() if selection._is_earned else fit
    return found


def comparisons_of(fits: Mapping[Any, Results], notes: list[str]) -> list[pd.DataFrame]:
    """Comparisons in none of which IBNR stands beside an unpaid amount."""
    paid = next((x.triangle for x in fits.values() if x._noun in ("reserve", "unpaid")), None)
    groups: dict[str, dict[Any, Results]] = {}
    for name, fit in fits.items():
        if fit._noun == "IBNR" and paid is not None:
            with suppress(ReservingError):
                fit = fit.unpaid(paid)
                notes.append(
                    f"{name} is of incurred amounts, and is compared as its ultimate less the paid."
                )
        groups.setdefault(fit._noun.replace("unpaid", "reserve"), {})[name] = fit
    notes += [note for group in groups.values() for note in unlike_notes(group)]
    tables: list[pd.DataFrame] = [compare(group) for group in groups.values()]
    for table in tables:
        if "unpaid" in set(table.get("measure", ())):
            table.attrs["noun"] = "unpaid"
    return tables


def leading_part(fit: Results) -> dict[str, Any]:
    """The selection or the book, which opens the page."""
    summary = fit.summary()
    tables = {k: x for k, x in summary.tables.items() if k in _LEADING}
    if fit.segments:
        tables["Cash flows"] = as_named(fit.by_calendar(named=True), fit._noun)
    heading = "The whole book" if fit.segments else "The selection"
    return {"heading": heading, "facts": summary.facts, "tables": tables, "plot": picture(fit.plot)}


def largest_segments(book: Results, notes: list[str]) -> dict[Any, Results]:
    """The segments that get a section of their own."""
    sizes = np.abs([e.mean for e in book._by_segment])
    if len(sizes) > _MOST_SEGMENTS:
        notes.append(
            f"Only the {_MOST_SEGMENTS} segments with the largest reserves have a section."
        )
    names = [book.segments[k] for k in np.sort(np.argsort(-sizes)[:_MOST_SEGMENTS])]
    return {segment_name(name): book[name] for name in names}


def valued_part(name: Any, fit: Results, rate: Rate, seed: int, notes: list[str]) -> dict[str, Any]:
    """The present value, and the margin by cost of capital where the fit has an error."""
    value = fit.present_value(rate)
    facts = {
        "Of": str(name),
        "Undiscounted": number(fit.reserve),
        "Present value": number(value.mean),
    }
    try:
        margin = risk_margin(fit, discount=rate, one_year="simulate", seed=seed)
    except ModelError as error:
        notes += [*cash_notes(fit._grid), AssumptionCaution(f"There is no risk margin. {error}")]
        return {"facts": facts, "tables": {}, "notes": [value.note]}
    facts["Risk margin"] = f"{number(margin.margin)} (confidence level {margin.confidence:.1%})"
    facts["Their sum"] = number(value.mean + margin.margin)
    own = [x for x in margin.notes if x not in fit._notes]
    notes += [x for x in own if isinstance(x, Caution)]
    return {
        "facts": facts,
        "tables": margin.summary().tables,
        "notes": [x for x in own if not isinstance(x, Caution)][:12],
    }


def movement_part(previous: Any, fits: Mapping[Any, Results], notes: list[str]) -> dict[str, Any]:
    """The bridge from the last review's booked figure to this one's."""
    previous = load(previous) if isinstance(previous, str | os.PathLike) else previous
    earlier = {None: previous} if isinstance(previous, Results) else named_fits(previous)
    name = selected_name(fits)
    shared = [x for x in (name, *fits) if x in earlier and x is not None]
    before = earlier[selected_name(earlier) or (shared or list(earlier))[0]]
    alike = [k for k, x in fits.items() if (x._noun == "IBNR") == (before._noun == "IBNR")]
    name = name or next((x for x in (*shared, *alike) if x in alike), next(iter(fits)))
    bridge = roll_forward(before, fits[name])
    came = before.actual_vs_expected(fits[name].triangle)
    notes += [*bridge.notes, *came.notes, *(x for x in before._notes if "has been edited" in x)]
    return {
        "name": name,
        "total": bridge.total,
        "table": bridge.summary().tables["By origin"],
        "title": bridge.summary().title,
        "plot": picture(bridge.plot),
        "came": came,
        "came_table": came.summary().tables["By origin"],
        "came_plot": picture(came.plot),
    }


def python_for(fit: Results) -> str:
    """The Python that gives a fit."""
    calls, steps = [f"gr.{fit.model!r}"], fit._steps()
    if fit.segments and hasattr(fit.model, "fits"):
        parts = (
            f"{name!r}: {python_for(x)}"
            for name, x in list(fit.model.fits.items())[:_MOST_SEGMENTS]
        )
        value = np.asarray(getattr(fit.model, "correlation", 0)).tolist()
        more = ", ..." * (len(fit.segments) > _MOST_SEGMENTS)
        calls, steps = [f"gr.combine({{{', '.join(parts)}{more}}}, {value})"], steps[1:]
    for name, keywords in steps:
        given = ("paid" if key == "paid" else f"{key}={x!r}" for key, x in keywords.items())
        call = f".{name}" if name == "incurred" else f".{name}({', '.join(given)})"
        calls.append(f"[{keywords['name']!r}]" if name == "segment" else call)
    return "".join(calls)
