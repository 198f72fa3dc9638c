"""One self-contained HTML page on a triangle and its fits."""

import base64
import datetime as dt
import hashlib
import io
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import capital, listed, number
from glmreserve._types import LabelValues, Seed
from glmreserve.analysis.combine import as_results
from glmreserve.analysis.compare import compare, unlike_notes
from glmreserve.analysis.risk_margin import risk_margin
from glmreserve.analysis.roll_forward import STEPS, roll_forward
from glmreserve.analysis.stability import stability
from glmreserve.app.methods import refusal_notes, standard_fits
from glmreserve.errors import (
    Caution,
    Doubt,
    ModelError,
    ReservingError,
    check_count,
    ignoring,
    issue,
    quietly,
)
from glmreserve.io.export import write_file
from glmreserve.plots import style
from glmreserve.results.base import Results, named_fits
from glmreserve.results.discounting import Rate, cash_notes
from glmreserve.results.earning import PartEarned
from glmreserve.results.simulated import SimulatedResults
from glmreserve.results.simulation import seed_number
from glmreserve.results.summary import as_text
from glmreserve.results.tables import as_named
from glmreserve.storage.files import load
from glmreserve.triangle.grid import DATA_COLUMNS
from glmreserve.triangle.stack import segment_name
from glmreserve.triangle.triangle import Triangle

_LIBRARIES = ("glmreserve", "numpy", "pandas", "scipy", "statsmodels", "patsy")
_COLUMNS = ["ultimate", "reserve", "se", "low", "high", "interval", "earned", "earned_se"]
_COLUMNS += ["next_period", "next_se"]
_LEADING = (
    "By segment",
    "By origin",
    "Ultimates",
    "Weights",
    "Correlations",
    "Residual correlation",
)
_MOST_SEGMENTS = 12
_WORDS = {
    "allocated_se": "Its part of the total's error",
    "alone": "Margin on its own",
    "se": "Standard error",
    "process_se": "Process error",
    "parameter_se": "Parameter error",
    "cv": "Error over mean",
    "low": "Low (2.5%)",
    "high": "High (97.5%)",
    "ibnr": "IBNR",
    "earned_se": "Its standard error",
    "next_se": "Its standard error",
    "factor_se": "Standard error",
    "ratio_se": "Standard error",
    "mc_error": "Monte Carlo error",
    "tvar": "Tail value at risk",
    "run_off": "Release",
    "p_value": "p-value",
    "exp_coefficient": "exp(coefficient)",
    "sd": "Standard deviation",
    "edf": "Effective parameters",
    "r_hat": "R-hat",
    "ess": "Effective draws",
    "t": "t",
    **STEPS,
}


def remarks(fits: Mapping[Any, Results]) -> list[str]:
    """Every note once, with the fits that gave it."""
    givers: dict[str, list[Any]] = {}
    for name, fit in fits.items():
        for note in (*fit._notes, *fit.total._doubts()):
            givers.setdefault(note.general if isinstance(note, PartEarned) else note, []).append(
                name
            )
    return [
        note if len(names) == len(fits) > 1 else type(note)(f"{listed(names, 20)}: {note}")
        for note, names in givers.items()
    ]


def _image(draw: Callable[[], Any]) -> str:
    token = style.ON_SCREEN.set(False)
    try:
        figure = draw().figure
    finally:
        style.ON_SCREEN.reset(token)
    content = io.BytesIO()
    # A label in a script that the fonts lack is whole in the tables beside the picture.
    with ignoring(message="Glyph .* missing"):
        figure.savefig(content, format="png", dpi=120)
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()


def _section(
    name: Any, fit: Results, diagonals: int, seed: int, notes: list[str]
) -> dict[str, Any]:
    summary = fit.summary()
    section: dict[str, Any] = {"name": name, "facts": summary.facts, "tables": summary.tables}
    if isinstance(fit, SimulatedResults):
        section["distribution"] = [_image(fit.plot_histogram), _image(fit.plot_fan)]
    if not _is_selection(fit):  # whose checks are those of the fit that gives its range
        with suppress(ModelError):
            checks = fit.check()
            names = [": ".join(x) if isinstance(x, tuple) else x for x in checks.index]
            section["checks"] = checks.set_axis(names)
    if any(x.model._is_stored for x in (fit, *getattr(fit.model, "fits", {}).values())):
        return section
    try:
        section["stability"] = result = stability(fit, diagonals, seed=seed)
        section["stability_plot"] = _image(result.plot)
        notes += [type(n)(f"{name}, stability test: {n}") for n in result.notes[1:]]
    except ReservingError as error:
        notes.append(Caution(f"{name} has no stability test. {error}"))
    return section


def _selected(fits: Mapping[Any, Results]) -> Any:
    """The name of the selection among some fits, or None."""
    return next((name for name, fit in fits.items() if _is_selection(fit)), None)


def _is_selection(fit: Results) -> bool:
    return fit._unviewed._weighted_fits() is not None


def _with_their_fits(fits: Mapping[Any, Results]) -> dict[Any, Results]:
    """The selections first, and with them the fits that they were made from."""
    found = {name: fit for name, fit in fits.items() if _is_selection(fit)} | dict(fits)
    for selection in filter(_is_selection, fits.values()):
        for name, fit in selection.model.fits.items():
            if name not in found and not any(fit is x for x in found.values()):
                found[name] = fit.earned() if selection._is_earned else fit
    return found


def _alike(fits: Mapping[Any, Results], notes: list[str]) -> list[pd.DataFrame]:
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


def _leading(fit: Results) -> dict[str, Any]:
    summary = fit.summary()
    tables = {k: x for k, x in summary.tables.items() if k in _LEADING}
    if fit.segments:
        tables["Cash flows"] = as_named(fit.by_calendar(named=True), fit._noun)
    heading = "The whole book" if fit.segments else "The selection"
    return {"heading": heading, "facts": summary.facts, "tables": tables, "plot": _image(fit.plot)}


def _largest(book: Results, notes: list[str]) -> dict[Any, Results]:
    """The segments that get a section of their own."""
    sizes = np.abs([e.mean for e in book._by_segment])
    if len(sizes) > _MOST_SEGMENTS:
        notes.append(
            f"Only the {_MOST_SEGMENTS} segments with the largest reserves have a section."
        )
    names = [book.segments[k] for k in np.sort(np.argsort(-sizes)[:_MOST_SEGMENTS])]
    return {segment_name(name): book[name] for name in names}


def _valued(name: Any, fit: Results, rate: Rate, seed: int, notes: list[str]) -> dict[str, Any]:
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
        notes += [*cash_notes(fit._grid), Caution(f"There is no risk margin. {error}")]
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


def _movement(previous: Any, fits: Mapping[Any, Results], notes: list[str]) -> dict[str, Any]:
    """The bridge from the last review's booked figure to this one's."""
    previous = load(previous) if isinstance(previous, str | os.PathLike) else previous
    earlier = {None: previous} if isinstance(previous, Results) else named_fits(previous)
    name = _selected(fits)
    shared = [x for x in (name, *fits) if x in earlier and x is not None]
    before = earlier[_selected(earlier) or (shared or list(earlier))[0]]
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
        "plot": _image(bridge.plot),
        "came": came,
        "came_table": came.summary().tables["By origin"],
        "came_plot": _image(came.plot),
    }


def _html(table: pd.DataFrame) -> str:
    """With headings in words."""
    shown = as_text(table).rename(
        columns=lambda x: (
            _WORDS.get(x, capital(x.replace("_", " ")))
            if isinstance(x, str) and table.columns.name != "ultimate"
            else x
        )
    )
    shown = shown.rename_axis(
        columns=[capital(str(x or "").replace("_", " ")) for x in shown.columns.names]
    )
    with pd.option_context("display.max_colwidth", None):
        return str(shown.to_html(border=0, escape=True))


def _call(fit: Results) -> str:
    """The Python that gives a fit."""
    calls, steps = [f"gr.{fit.model!r}"], fit._steps()
    if fit.segments and hasattr(fit.model, "fits"):
        parts = (
            f"{name!r}: {_call(x)}" for name, x in list(fit.model.fits.items())[:_MOST_SEGMENTS]
        )
        value = np.asarray(getattr(fit.model, "correlation", 0)).tolist()
        more = ", ..." * (len(fit.segments) > _MOST_SEGMENTS)
        calls, steps = [f"gr.combine({{{', '.join(parts)}{more}}}, {value})"], steps[1:]
    for name, keywords in steps:
        given = ("paid" if key == "paid" else f"{key}={x!r}" for key, x in keywords.items())
        call = f".{name}" if name == "incurred" else f".{name}({', '.join(given)})"
        calls.append(f"[{keywords['name']!r}]" if name == "segment" else call)
    return "".join(calls)


def write_report(
    data: Triangle | Results | Mapping[Any, Results],
    path: str | os.PathLike[str],
    *,
    title: str | None,
    loss_ratio: LabelValues | None,
    bootstrap: int,
    seed: Seed,
    diagonals: int,
    full_exposure: bool,
    command: str | None = None,
    incurred: Triangle | None = None,
    previous: Any = None,
    discount: Rate | None = None,
) -> list[str]:
    """Write the page, and return its notes."""
    import jinja2

    check_count("diagonals", diagonals, 1)
    check_count("bootstrap", bootstrap, 2)
    seed = seed_number(seed)
    refused: dict[str, str] = {}
    data = as_results(data)
    book = data if isinstance(data, Results) and data.segments else None
    if isinstance(data, Triangle):
        fits, refused = standard_fits(data, bootstrap, seed, loss_ratio, full_exposure, incurred)
    elif loss_ratio is not None or full_exposure or incurred is not None:
        name = "full_exposure" if full_exposure else "incurred" if incurred else "loss_ratio"
        raise ModelError(f"{name} applies only to a triangle. Leave it out with your own fits.")
    else:
        fits = _with_their_fits(
            named_fits({data._title: data} if isinstance(data, Results) else data)
        )
    notes = remarks(fits) if book is None else [*book._notes, *book.total._doubts()]
    tables, chosen = _alike(fits, notes) if book is None else [], _selected(fits)
    movement = None if previous is None else _movement(previous, fits, notes)
    lead, calls = next(iter(fits)), {name: _call(fit) for name, fit in fits.items()}
    valued = None if discount is None else _valued(lead, fits[lead], discount, seed, notes)
    leading = book or (None if chosen is None else fits[chosen])
    fits = fits if book is None else _largest(book, notes)
    notes = list(dict.fromkeys(notes))
    sections = [_section(name, fit, diagonals, seed, notes) for name, fit in fits.items()]
    if chosen is not None:  # its tables lead the page
        sections[0].update(
            facts={}, tables={k: x for k, x in sections[0]["tables"].items() if k == "Quantiles"}
        )
    drawn = set()
    for section, fit in zip(sections, fits.values(), strict=True):
        # A bootstrap repeats its fit's, and a selection those of the fit that gives its range.
        if fit.model not in drawn and not _is_selection(fit) and not fit.model._is_stored:
            section["diagnostics"] = _image(fit.plot_diagnostics)
            drawn.add(fit.model)
    tested = {s["name"]: s["stability"] for s in sections if "stability" in s}
    latest = {name: result.table.iloc[0] for name, result in tested.items()}
    triangles = list(
        dict.fromkeys(x for fit in fits.values() for x in (fit.triangle, *fit.model._triangles()))
    )
    grid = (book or triangles[0])._grid
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("glmreserve.app", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(
        table=_html, number=number, capital=capital, position=lambda names, x: names.index(x) + 1
    )
    page = environment.get_template("report.html").render(
        title=title or "Claims reserve report",
        valuation=grid.valuation,
        selection=leading and _leading(leading),
        valued=valued,
        part="method" if book is None else "segment",
        movement=movement,
        comparisons=[
            {
                "noun": table.attrs["noun"],
                "table": table,
                "shown": as_named(table.filter(_COLUMNS), table.attrs["noun"]),
                "forest": _image(partial(table.plot, "reserve")),
            }
            for table in tables
        ],
        doubts=[note for note in notes if isinstance(note, Doubt)],
        refused=refused,
        warnings=[x for x in notes if isinstance(x, Caution) and not isinstance(x, Doubt)],
        notes=[note for note in notes if not isinstance(note, Caution)],
        alarms={
            s["name"]: s["checks"].query("alarm").index.tolist() for s in sections if "checks" in s
        },
        last_diagonal=pd.DataFrame(latest)
        .T.infer_objects()
        .filter(["expected", "actual", "se", "percentile", "run_off"]),
        triangles=[
            {
                "shown": t._shown(),
                "source": t.source,
                "plot": _image(t.plot),
                "digest": hashlib.sha256(
                    t.to_long()[DATA_COLUMNS].to_csv(lineterminator="\n").encode()
                ).hexdigest(),
            }
            for t in triangles
        ],
        sections=sections,
        calls=calls,
        record={
            "Written": dt.date.today().isoformat(),
            **({"Command": command} if command else {}),
            "Seed": seed,
            "Diagonals removed": diagonals,
            "Versions": ", ".join(f"{name} {version(name)}" for name in _LIBRARIES),
        },
    )
    write_file(path, page.encode())
    return notes + refusal_notes(refused)


def report(
    data: Triangle | Results | Mapping[Any, Results],
    path: str | os.PathLike[str] = "report.html",
    *,
    title: str | None = None,
    loss_ratio: LabelValues | None = None,
    bootstrap: int = 10_000,
    seed: Seed = 0,
    diagonals: int = 3,
    full_exposure: bool = False,
    incurred: Triangle | None = None,
    previous: Results | Mapping[Any, Results] | str | os.PathLike[str] | None = None,
    discount: Rate | None = None,
) -> Path:
    """Write one self-contained HTML page: data, methods, distributions, checks and warnings.

    Parameters
    ----------
    data : Triangle, Results, or mapping of Results by name
        Your own fits, or a triangle, to which every method that it allows is fitted. A selection
        leads the page, and brings its fits with it. So does a book with its segments, for which
        the table from `Portfolio.fit` can stand.
    path : str or path, default "report.html"
        An existing file is replaced, and only if all goes well.
    title : str, optional
        The heading.
    loss_ratio : float, Series, dict or array, optional
        With a triangle: adds Bornhuetter-Ferguson and Benktander.
    bootstrap : int, default 10_000
        With a triangle: the number of replicates.
    seed : int or Generator, default 0
        For the simulations.
    diagonals : int, default 3
        The most that the stability test removes.
    full_exposure : bool, default False
        With a triangle: as for `BornhuetterFerguson`.
    incurred : Triangle, optional
        With a paid triangle: adds the chain ladder of these amounts, and `RandomEffects` on both.
    previous : Results, mapping of Results, or path, optional
        The last review, or the file that it was saved in. The page then shows the movement since.
    discount : float, sequence, Series, dict or callable, optional
        Rates as for `Results.present_value`. Adds the present value and the risk margin of the
        book, the selection, or else the first fit.

    Returns
    -------
    Path
        Of the page.
    """
    with quietly():
        notes = write_report(
            data,
            path,
            title=title,
            loss_ratio=loss_ratio,
            bootstrap=bootstrap,
            seed=seed,
            diagonals=diagonals,
            full_exposure=full_exposure,
            incurred=incurred,
            previous=previous,
            discount=discount,
        )
    if count := sum(isinstance(note, Caution) for note in notes):
        issue([Caution(f"Read the warnings in the report before you pass it on: it has {count}.")])
    return Path(path)
