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
from glmreserve.reports.fits import added_fits, is_selection, selected_fits
from glmreserve.reports.page.markup import picture
from glmreserve.results.diagnostics import residual_page
from glmreserve.results.results import Results, SimulatedResults
from glmreserve.warn import data_warning

_MOST_REFITTED = 1000  # cells, past which the slow methods aren't fitted again


def _checks(fit: Results) -> pd.DataFrame:
    """Give a fit's tests, each under one name even where the fit has several regressions."""
    checks = fit.check()
    names = [": ".join(name) if isinstance(name, tuple) else name for name in checks.index]
    return checks.set_axis(names)


def _is_slow_to_refit(fit: Results) -> bool:
    """Tell whether the fits of a stability test would hold up the page."""
    is_slow_method = isinstance(fit, SimulatedResults) or fit.model._is_slow
    return is_slow_method and fit._forecast.fitted.size > _MOST_REFITTED


def _rests_on_a_file(fit: Results) -> bool:
    """Tell whether some results, or any that they are made of, were loaded and have no model."""
    parts = [*selected_fits(fit).values(), *added_fits(fit).values()]
    return any(each.model._is_stored for each in (fit, *parts))


def _stability_part(
    name: Hashable, fit: Results, diagonals: int, seed: int, notes: list[str]
) -> dict[str, Any]:
    """Give a fit's stability test, or nothing if it has none. Either may add to `notes`."""
    if _is_slow_to_refit(fit):
        notes.append(f"{name} has no stability test, which is slow at this size. Use gr.stability.")
        return {}
    if _rests_on_a_file(fit):
        return {}
    try:
        test = stability(fit, diagonals, seed=seed)
    except ReservingError as error:
        notes.append(data_warning(f"{name} has no stability test.", error._note))
        return {}
    table = pd.concat(test.summary().tables.values(), axis=1).drop(columns=["low", "high"])
    # The first note explains the test, which the page does once for all the fits.
    notes += [about(f"{name}, stability test", note) for note in test.notes[1:]]
    return {"stability": test, "stability_table": table}


def _figures_part(name: Hashable, fit: Results, skip: Collection[str]) -> dict[str, Any]:
    """Give a fit's summary, the plots of any simulation, and its checks."""
    summary = fit.summary()
    section: dict[str, Any] = {"name": name, "facts": summary.facts, "tables": summary.tables}
    if isinstance(fit, SimulatedResults) and "distributions" not in skip:
        section["distribution"] = [picture(fit.plot_histogram), picture(fit.plot_fan)]
    if not is_selection(fit):  # whose checks are those of the fit that gives its range
        with suppress(ModelError):
            section["checks"] = _checks(fit)
    return section


def method_parts(
    fits: Mapping[Any, Results],
    has_selection: bool,
    diagonals: int,
    seed: int,
    skip: Collection[str],
    notes: list[str],
) -> list[dict[str, Any]]:
    """Give every fit's section, and add to `notes`. With `has_selection`, that is the first."""
    sections = []
    drawn_models: set[object] = set()
    for name, fit in steps(fits.items()):
        section = _figures_part(name, fit, skip)
        if "stability" not in skip:
            section |= _stability_part(name, fit, diagonals, seed, notes)
        # A bootstrap repeats its fit's residuals, and a selection those of the fit with its range.
        is_repeat = fit.model in drawn_models or is_selection(fit)
        if "residuals" not in skip and not is_repeat and not fit.model._is_stored:
            # Drawing takes most of the time, so only the first fit gets every panel.
            section["diagnostics"] = picture(partial(residual_page, fit, brief=bool(drawn_models)))
            drawn_models.add(fit.model)
        sections.append(section)
    if has_selection:  # whose facts and other tables lead the page
        tables = sections[0]["tables"]
        sections[0]["facts"] = {}
        sections[0]["tables"] = {name: tables[name] for name in tables if name == "Quantiles"}
    return sections


def evidence_part(sections: list[dict[str, Any]]) -> dict[str, Any]:
    """Gather the alarms and the stability tests of all the fits."""
    alarms = {}
    percentiles = {}
    last_diagonals = {}
    for section in sections:
        name = section["name"]
        if "checks" in section:
            alarms[name] = section["checks"].query("alarm").index.tolist()
        if "stability" in section:
            table = section["stability"].table
            percentiles[name] = table.set_index("valuation")["percentile"]
            last_diagonals[name] = table.iloc[0]
    plot = picture(partial(comparison.percentiles, percentiles)) if percentiles else None
    by_fit = pd.DataFrame(last_diagonals).T.infer_objects()
    return {
        "alarms": alarms,
        "stability_plot": plot,
        "last_diagonal": by_fit.filter(["expected", "actual", "se", "percentile", "run_off"]),
    }
