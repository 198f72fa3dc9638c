"""Each fit's own section of the page, and the evidence that is gathered from them."""

from collections.abc import Collection, Hashable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import pandas as pd

from glmreserve.diagnostics.stability import stability
from glmreserve.errors import ModelError, ReservingError
from glmreserve.notes import about
from glmreserve.plots import comparison
from glmreserve.progress import steps
from glmreserve.reports.page.markup import picture
from glmreserve.reports.page.parts import is_selection
from glmreserve.results.diagnostics import residual_page
from glmreserve.results.results import Results, SimulatedResults
from glmreserve.warn import data_warning

_MOST_REFITTED = 1000  # cells, past which the slow methods aren't fitted again


def _method_part(
    name: Hashable, fit: Results, diagonals: int, seed: int, skip: Collection[str], notes: list[str]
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
    if fit._forecast.fitted.size > _MOST_REFITTED and (
        isinstance(fit, SimulatedResults) or fit.model._is_slow
    ):
        notes.append(f"{name} has no stability test, which is slow at this size. Use gr.stability.")
        return section
    if any(x.model._is_stored for x in (fit, *getattr(fit.model, "fits", {}).values())):
        return section
    try:
        section["stability"] = result = stability(fit, diagonals, seed=seed)
        section["stability_table"] = pd.concat(result.summary().tables.values(), axis=1).drop(
            columns=["low", "high"]
        )
        notes += [about(f"{name}, stability test", n) for n in result.notes[1:]]
    except ReservingError as error:
        notes.append(data_warning(f"{name} has no stability test. {error}"))
    return section


def method_parts(
    fits: Mapping[Any, Results],
    selected: bool,
    diagonals: int,
    seed: int,
    skip: Collection[str],
    notes: list[str],
) -> list[dict[str, Any]]:
    """Every fit's. With `selected`, the first is the selection."""
    sections, drawn = [], set[object]()
    for name, fit in steps(fits.items()):
        sections.append(section := _method_part(name, fit, diagonals, seed, skip, notes))
        # A bootstrap repeats its fit's, and a selection those of the fit that gives its range.
        own = fit.model not in drawn and not is_selection(fit) and not fit.model._is_stored
        if own and "residuals" not in skip:
            # Drawing takes most of the time, so only the first fit gets every panel.
            section["diagnostics"] = picture(partial(residual_page, fit, brief=bool(drawn)))
            drawn.add(fit.model)
    if selected:  # its tables lead the page
        sections[0].update(
            facts={}, tables={k: x for k, x in sections[0]["tables"].items() if k == "Quantiles"}
        )
    return sections


def evidence_part(sections: list[dict[str, Any]]) -> dict[str, Any]:
    """The alarms and the stability tests of all the fits."""
    tested = {s["name"]: s["stability"].table for s in sections if "stability" in s}
    percentiles = {k: x.set_index("valuation")["percentile"] for k, x in tested.items()}
    latest = pd.DataFrame({name: x.iloc[0] for name, x in tested.items()}).T.infer_objects()
    checked = {s["name"]: s["checks"] for s in sections if "checks" in s}
    return {
        "alarms": {name: x.query("alarm").index.tolist() for name, x in checked.items()},
        "stability_plot": tested and picture(partial(comparison.percentiles, percentiles)),
        "last_diagonal": latest.filter(["expected", "actual", "se", "percentile", "run_off"]),
    }
