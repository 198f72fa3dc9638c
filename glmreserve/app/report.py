"""One self-contained HTML page on a triangle and its fits."""

import base64
import datetime as dt
import hashlib
import io
import os
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from glmreserve._text import capital, listed, number
from glmreserve._types import LabelValues, Seed
from glmreserve.analysis.compare import compare, named_fits, unlike_notes
from glmreserve.analysis.stability import stability
from glmreserve.app.methods import refusal_notes, standard_fits
from glmreserve.errors import (
    Caution,
    Doubt,
    ModelError,
    ReservingError,
    check_count,
    issue,
    quietly,
)
from glmreserve.io.export import write_file
from glmreserve.plots import style
from glmreserve.results.base import Results
from glmreserve.results.derived import DerivedResults
from glmreserve.results.earning import PartEarned
from glmreserve.results.simulated import SimulatedResults
from glmreserve.results.simulation import seed_number
from glmreserve.results.summary import as_html
from glmreserve.results.tables import as_named
from glmreserve.triangle.grid import DATA_COLUMNS
from glmreserve.triangle.triangle import Triangle

_LIBRARIES = ("glmreserve", "numpy", "pandas", "scipy", "statsmodels", "patsy")
_COLUMNS = ["ultimate", "reserve", "se", "low", "high", "interval", "earned", "earned_se"]
_COLUMNS += ["next_period", "next_se"]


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
    with warnings.catch_warnings():
        # A label in a script that the fonts lack is whole in the tables beside the picture.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(content, format="png", dpi=120)
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()


def _section(
    name: Any, fit: Results, diagonals: int, seed: int, notes: list[str]
) -> dict[str, Any]:
    summary = fit.summary()
    section: dict[str, Any] = {"name": name, "facts": summary.facts, "tables": summary.tables}
    if isinstance(fit, SimulatedResults):
        section["distribution"] = [_image(fit.plot_histogram), _image(fit.plot_fan)]
    section["checks"] = fit.check()
    try:
        section["stability"] = result = stability(fit, diagonals, seed=seed)
        section["stability_plot"] = _image(result.plot)
        notes += [type(n)(f"{name}, stability test: {n}") for n in result.notes[1:]]
    except ReservingError as error:
        notes.append(Caution(f"{name} has no stability test. {error}"))
    return section


def _call(fit: Results) -> str:
    """The Python that gives a fit."""
    if isinstance(fit, DerivedResults):
        return _call(fit._source) + (".earned()" if fit._paid is None else ".unpaid(paid)")
    if not isinstance(fit, SimulatedResults):
        return f"gr.{fit.model!r}.fit()"
    if fit._options is None:
        views = _call(fit.fit).removeprefix(f"gr.{fit.model!r}.fit()")
        return f"gr.{fit.model!r}.fit(draws={fit._run.n}, seed={fit.seed}){views}"
    options = ", ".join(f"{name}={value!r}" for name, value in fit._options.items())
    return f"{_call(fit.fit)}.bootstrap({options}, seed={fit.seed})"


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
) -> list[str]:
    """Write the page, and return its notes."""
    import jinja2

    check_count("diagonals", diagonals, 1)
    check_count("bootstrap", bootstrap, 2)
    seed = seed_number(seed)
    refused: dict[str, str] = {}
    if isinstance(data, Triangle):
        fits, refused = standard_fits(data, bootstrap, seed, loss_ratio, full_exposure)
    elif loss_ratio is not None or full_exposure:
        name = "full_exposure" if full_exposure else "loss_ratio"
        raise ModelError(f"{name} applies only to a triangle. Leave it out with your own fits.")
    else:
        fits = dict(named_fits({data._title: data} if isinstance(data, Results) else data))
    notes, table = unlike_notes(fits) + remarks(fits), compare(fits)
    sections = [_section(name, fit, diagonals, seed, notes) for name, fit in fits.items()]
    drawn = set()
    for section, fit in zip(sections, fits.values(), strict=True):
        if fit.model not in drawn:  # a bootstrap repeats its fit's
            section["diagnostics"] = _image(fit.plot_diagnostics)
            drawn.add(fit.model)
    tested = {s["name"]: s["stability"] for s in sections if "stability" in s}
    latest = {name: result.table.iloc[0] for name, result in tested.items()}
    triangles = list(dict.fromkeys(fit.triangle for fit in fits.values()))
    grid, mixed = triangles[0]._grid, len({fit._noun for fit in fits.values()}) > 1
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("glmreserve.app", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(table=as_html, number=number, capital=capital)
    page = environment.get_template("report.html").render(
        title=title or "Claims reserve report",
        valuation=grid.valuation,
        noun=table.attrs["noun"],
        reserves=as_named(table.filter(_COLUMNS + ["measure"] * mixed), table.attrs["noun"]),
        doubts=[note for note in notes if isinstance(note, Doubt)],
        comparison=table,
        forest=_image(partial(table.plot, "reserve")),
        refused=refused,
        warnings=[x for x in notes if isinstance(x, Caution) and not isinstance(x, Doubt)],
        notes=[note for note in notes if not isinstance(note, Caution)],
        alarms={s["name"]: s["checks"].query("alarm").index.tolist() for s in sections},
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
        calls={name: _call(fit) for name, fit in fits.items()},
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
) -> Path:
    """Write one self-contained HTML page: data, methods, distributions, checks and warnings.

    Parameters
    ----------
    data : Triangle, Results, or mapping of Results by name
        Your own fits, or a triangle, to which every method that it allows is fitted.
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
        )
    if count := sum(isinstance(note, Caution) for note in notes):
        issue([Caution(f"Read the warnings in the report before you pass it on: it has {count}.")])
    return Path(path)
