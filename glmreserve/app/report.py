"""One self-contained HTML page on a triangle and its fits."""

import datetime as dt
import hashlib
import os
from collections.abc import Collection, Mapping
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, cast

import pandas as pd

from glmreserve._text import capital, number
from glmreserve._types import LabelValues, Seed
from glmreserve.analysis.combine import as_results
from glmreserve.app.methods import refusal_notes, standard_fits
from glmreserve.app.page.markup import picture, table_html
from glmreserve.app.page.parts import (
    SECTIONS,
    Section,
    comparisons_of,
    is_selection,
    largest_segments,
    leading_part,
    method_part,
    movement_part,
    python_for,
    remarks,
    selected_name,
    valued_part,
    with_their_fits,
)
from glmreserve.errors import (
    Caution,
    Doubt,
    ModelError,
    check_choice,
    check_count,
    gravest,
    issue,
    quietly,
)
from glmreserve.io.export import write_file
from glmreserve.plots import comparison as plots
from glmreserve.results.base import Results, named_fits
from glmreserve.results.discounting import Rate
from glmreserve.results.progress import job, steps
from glmreserve.results.simulation import one_blas_thread, seed_number
from glmreserve.results.tables import as_named
from glmreserve.triangle.grid import DATA_COLUMNS
from glmreserve.triangle.triangle import Triangle

_LIBRARIES = ("glmreserve", "numpy", "pandas", "scipy", "statsmodels", "patsy")
_COLUMNS = ["ultimate", "reserve", "se", "low", "high", "interval", "earned", "earned_se"]
_COLUMNS += ["next_period", "next_se"]


@job("Writing the report")
@one_blas_thread()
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
    skip: Collection[Section] = (),
) -> list[str]:
    """Write the page, and return its notes."""
    import jinja2

    skip = [cast(Section, skip)] if isinstance(skip, str) else skip
    for part in skip:
        check_choice("skip", part, SECTIONS)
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
        fits = with_their_fits(
            named_fits({data._title: data} if isinstance(data, Results) else data)
        )
    notes = remarks(fits) if book is None else [*book._notes, *book.total._doubts()]
    tables, chosen = comparisons_of(fits, notes) if book is None else [], selected_name(fits)
    movement = None if previous is None else movement_part(previous, fits, notes)
    lead, calls = next(iter(fits)), {name: python_for(fit) for name, fit in fits.items()}
    valued = None if discount is None else valued_part(lead, fits[lead], discount, seed, notes)
    leading = book or (None if chosen is None else fits[chosen])
    fits = fits if book is None else largest_segments(book, notes)
    notes = list(dict.fromkeys(notes))
    sections, drawn = [], set[object]()
    for name, fit in steps(fits.items()):
        sections.append(section := method_part(name, fit, diagonals, seed, skip, notes))
        # A bootstrap repeats its fit's, and a selection those of the fit that gives its range.
        own = fit.model not in drawn and not is_selection(fit) and not fit.model._is_stored
        if own and "residuals" not in skip:
            # Drawing takes most of the time, so only the first fit gets every panel.
            section["diagnostics"] = picture(partial(fit._residual_page, brief=bool(drawn)))
            drawn.add(fit.model)
    if chosen is not None:  # its tables lead the page
        sections[0].update(
            facts={}, tables={k: x for k, x in sections[0]["tables"].items() if k == "Quantiles"}
        )
    tested = {s["name"]: s["stability"] for s in sections if "stability" in s}
    percentiles = {k: x.table.set_index("valuation")["percentile"] for k, x in tested.items()}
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
        table=table_html,
        number=number,
        capital=capital,
        position=lambda names, x: names.index(x) + 1,
    )
    page = environment.get_template("report.html").render(
        title=title or "Claims reserve report",
        valuation=grid.valuation,
        selection=leading and leading_part(leading),
        valued=valued,
        part="method" if book is None else "segment",
        movement=movement,
        comparisons=[
            {
                "noun": table.attrs["noun"],
                "table": table,
                "shown": as_named(table.filter(_COLUMNS), table.attrs["noun"]),
                "forest": picture(partial(table.plot, "reserve")),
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
        stability_plot=tested and picture(partial(plots.percentiles, percentiles)),
        last_diagonal=pd.DataFrame(latest)
        .T.infer_objects()
        .filter(["expected", "actual", "se", "percentile", "run_off"]),
        triangles=[
            {
                "shown": t._shown(),
                "source": t.source,
                "plot": picture(t.plot),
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
    skip: Collection[Section] = (),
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
    skip : collection of {"stability", "residuals", "distributions"}, optional
        The slow sections to leave out: the refits and their plots, or the other two kinds of plot.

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
            skip=skip,
        )
    if count := sum(isinstance(note, Caution) for note in notes):
        issue(
            [
                gravest(notes)(
                    f"Read the warnings in the report before you pass it on: it has {count}."
                )
            ]
        )
    return Path(path)
