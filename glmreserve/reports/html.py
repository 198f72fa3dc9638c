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
from glmreserve.reports.fits import by_name
from glmreserve.reports.methods import refusal_notes, standard_fits
from glmreserve.reports.page import SECTIONS, Section
from glmreserve.reports.page.code import python_for
from glmreserve.reports.page.lineup import largest_segments, selected_name, with_their_fits
from glmreserve.reports.page.markup import rendered
from glmreserve.reports.page.movement import movement_part
from glmreserve.reports.page.parts import (
    comparison_parts,
    data_parts,
    leading_part,
    notes_part,
    remarks,
    valued_part,
)
from glmreserve.reports.page.sections import evidence_part, method_parts
from glmreserve.results.discounting import Rate
from glmreserve.results.results import Results
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_choice, check_count
from glmreserve.warn import gravest, issue, quietly, warning

_LIBRARIES = ("glmreserve", "numpy", "pandas", "scipy", "statsmodels", "patsy")


def _checked_skip(skip: Collection[Section]) -> Collection[Section]:
    """Take one section's name as a list of one, and refuse any name that is unknown."""
    if isinstance(skip, str):
        skip = [cast(Section, skip)]
    for section in skip:
        check_choice("skip", section, SECTIONS)
    return skip


def _refuse_triangle_options(
    loss_ratio: LabelValues | None, full_exposure: bool, incurred: Triangle | None
) -> None:
    """Refuse the options that say how to fit a triangle, where the fits are the user's own."""
    given = {
        "full_exposure": full_exposure,
        "incurred": incurred is not None,
        "loss_ratio": loss_ratio is not None,
    }
    for name, is_given in given.items():
        if is_given:
            raise ModelError(f"{name} applies only to a triangle. Leave it out with your own fits.")


def _how_written(command: str | None, seed: int, diagonals: int) -> dict[str, object]:
    """List what a reader needs to write the same page again."""
    record: dict[str, object] = {"Written": dt.date.today().isoformat()}
    if command:
        record["Command"] = command
    record["Seed"] = seed
    record["Diagonals removed"] = diagonals
    record["Versions"] = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    return record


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
    """Write the page, and return its notes. The options are those of `report`."""
    skip = _checked_skip(skip)
    check_count("diagonals", diagonals, 1)
    check_count("bootstrap", bootstrap, 2)
    seed = seed_number(seed)

    data = as_results(data)
    refused: dict[str, str] = {}
    if isinstance(data, Triangle):
        fits, refused = standard_fits(data, bootstrap, seed, loss_ratio, full_exposure, incurred)
    else:
        _refuse_triangle_options(loss_ratio, full_exposure, incurred)
        fits = with_their_fits(by_name(data))
    first_name, first = next(iter(fits.items()))
    is_book = len(fits) == 1 and bool(first.segments)
    has_selection = selected_name(fits) is not None  # which then is the first

    # Each part adds its notes as it is made, and the page lists them in that order.
    comparisons = []
    if is_book:
        notes = [*first._notes, *first.total._interval_warnings()]
    else:
        notes = remarks(fits)
        comparisons = comparison_parts(fits, notes)
    movement = None if previous is None else movement_part(previous, fits, notes)
    valued = None if discount is None else valued_part(first_name, first, discount, seed, notes)
    detailed = largest_segments(first, notes) if is_book else fits
    notes = list(dict.fromkeys(notes))
    sections = method_parts(detailed, has_selection, diagonals, seed, skip, notes)

    page = rendered(
        title=title or "Claims reserve report",
        valuation=first._grid.valuation,
        selection=leading_part(first) if is_book or has_selection else None,
        valued=valued,
        part="segment" if is_book else "method",
        movement=movement,
        comparisons=comparisons,
        refused=refused,
        triangles=data_parts(detailed),
        sections=sections,
        calls={name: python_for(fit) for name, fit in fits.items()},
        record=_how_written(command, seed, diagonals),
        **notes_part(notes),
        **evidence_part(sections),
    )
    write_file(path, page.encode(errors="backslashreplace"))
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
    count = sum(is_warning(note) for note in notes)
    if count:
        advice = f"Read the warnings in the report before you pass it on: it has {count}."
        issue([warning(gravest(notes), advice)])
    return Path(path)
