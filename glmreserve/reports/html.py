"""One self-contained HTML page on a triangle and its fits."""

import datetime as dt
import os
from collections.abc import Collection, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, cast

from glmreserve._types import LabelValues, Seed
from glmreserve.errors import ModelError
from glmreserve.forecast.resources import one_blas_thread
from glmreserve.forecast.seeds import seed_number
from glmreserve.io.export import write_file
from glmreserve.notes import is_warning
from glmreserve.portfolio.combine import as_results
from glmreserve.progress import job
from glmreserve.reports.methods import refusal_notes, standard_fits
from glmreserve.reports.page import SECTIONS, Section
from glmreserve.reports.page.markup import rendered
from glmreserve.reports.page.parts import (
    comparison_part,
    comparisons_of,
    data_part,
    largest_segments,
    leading_part,
    movement_part,
    notes_part,
    python_for,
    remarks,
    selected_name,
    valued_part,
    with_their_fits,
)
from glmreserve.reports.page.sections import evidence_part, method_parts
from glmreserve.results.discounting import Rate
from glmreserve.results.results import Results, named_fits
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_choice, check_count
from glmreserve.warn import gravest, issue, quietly, warning

_LIBRARIES = ("glmreserve", "numpy", "pandas", "scipy", "statsmodels", "patsy")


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
            named_fits({data._record.title: data} if isinstance(data, Results) else data)
        )
    notes = remarks(fits) if book is None else [*book._notes, *book.total._interval_warnings()]
    tables, chosen = comparisons_of(fits, notes) if book is None else [], selected_name(fits)
    movement = None if previous is None else movement_part(previous, fits, notes)
    lead, calls = next(iter(fits)), {name: python_for(fit) for name, fit in fits.items()}
    valued = None if discount is None else valued_part(lead, fits[lead], discount, seed, notes)
    leading = book or (None if chosen is None else fits[chosen])
    fits = fits if book is None else largest_segments(book, notes)
    notes = list(dict.fromkeys(notes))
    sections = method_parts(fits, chosen is not None, diagonals, seed, skip, notes)
    data_sets = (x for fit in fits.values() for x in (fit.triangle, *fit.model._triangles()))
    triangles = list(dict.fromkeys(data_sets))
    record = {
        "Written": dt.date.today().isoformat(),
        **({"Command": command} if command else {}),
        "Seed": seed,
        "Diagonals removed": diagonals,
        "Versions": ", ".join(f"{name} {version(name)}" for name in _LIBRARIES),
    }
    page = rendered(
        title=title or "Claims reserve report",
        valuation=book or triangles[0]._grid.valuation,
        selection=leading and leading_part(leading),
        valued=valued,
        part="method" if book is None else "segment",
        movement=movement,
        comparisons=list(map(comparison_part, tables)),
        refused=refused,
        triangles=list(map(data_part, triangles)),
        sections=sections,
        calls=calls,
        record=record,
        **notes_part(notes),
        **evidence_part(sections),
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
    if count := sum(is_warning(note) for note in notes):
        issue(
            [
                warning(
                    gravest(notes),
                    f"Read the warnings in the report before you pass it on: it has {count}.",
                )
            ]
        )
    return Path(path)
