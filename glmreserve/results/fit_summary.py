"""The summary of any results."""

import numpy as np
import pandas as pd

from glmreserve._text import capital, number
from glmreserve.results.columns import as_named
from glmreserve.results.core import Core
from glmreserve.results.segments import diversification
from glmreserve.results.summary import Summary
from glmreserve.results.tables import all_tables, total_row
from glmreserve.results.views.earned import earned_total
from glmreserve.warn import quietly


def summary_of(fit: Core) -> Summary:
    """Give the main figures and tables, with every note."""
    facts = _data_facts(fit) | fit._record.facts() | _reserve_facts(fit) | _error_facts(fit)
    facts |= _book_facts(fit) | _earned_facts(fit) | _next_period_facts(fit)
    notes = [*fit._notes, *fit._forecast.total._interval_warnings()]
    return Summary(fit._record.title, facts, _shown_tables(fit), notes)


def _data_facts(fit: Core) -> dict[str, str]:
    grid = fit._grid
    facts = {}
    if grid.timeline.dated:
        facts["Valuation"] = grid.valuation
    if grid.kind and fit._basis.case is None:
        facts["Amounts"] = grid.kind
    return facts


def _reserve_facts(fit: Core) -> dict[str, str]:
    basis = fit._basis
    reserve = fit._forecast.total.mean
    text = number(reserve)
    if basis.part_earned:
        text += " (whole origin periods)"
    facts = {capital(basis.noun): text}
    if basis.case is not None:
        case = float(np.nansum(basis.case))
        facts["Made up of"] = f"case reserves {number(case)}, IBNR {number(reserve - case)}"
    return facts


def _error_facts(fit: Core) -> dict[str, str]:
    forecast = fit._forecast
    total = forecast.total
    if np.isnan(total.se):
        return {"Standard error": forecast.no_error}
    with quietly():
        low, high = total.interval()
    how = "; ".join(filter(None, [forecast.interval_name, forecast.caveat]))
    parts = f"process {number(total.process_se)}, parameter {number(total.parameter_se)}"
    return {
        "Standard error": f"{number(total.se)} ({parts})",
        "95% interval": f"{number(low)} to {number(high)} ({how})",
    }


def _book_facts(fit: Core) -> dict[str, str]:
    if not fit._basis.segments:
        return {}
    gain = diversification(fit)
    if np.isnan(gain):
        return {}
    alone = gain + fit._forecast.total.se
    words = f"{number(gain)}, or {gain / (alone or 1):.0%} of the segments' own errors"
    return {"Diversification": f"{words}, which sum to {number(alone)}"}


def _earned_facts(fit: Core) -> dict[str, str]:
    if not fit._basis.part_earned:
        return {}
    earned = earned_total(fit)
    meaning = "claims that have occurred"
    if not np.isnan(earned.se):
        meaning += f", standard error {number(earned.se)}"
    return {f"Earned {fit._basis.noun}": f"{number(earned.mean)} ({meaning})"}


def _next_period_facts(fit: Core) -> dict[str, str]:
    grid = fit._grid
    text = number(fit._forecast.next_period.mean)
    if grid.timeline.start is not None:
        text += f" ({grid.timeline.period_name(grid.now + grid.dev_months)})"
    return {"Next period": text}


def _shown_tables(fit: Core) -> dict[str, pd.DataFrame]:
    """Give a book's segments, the origins with their total, and the method's own tables."""
    noun = fit._basis.noun
    tables = all_tables(fit)
    del tables["by_calendar"]
    shown = {}
    if fit._basis.segments:
        shown["By segment"] = as_named(tables.pop("by_segment").dropna(axis=1, how="all"), noun)
    total = total_row(fit)
    origins = pd.concat([tables.pop("by_origin")[total.columns], total])
    shown["By origin"] = as_named(origins.dropna(axis=1, how="all"), noun)
    for name, table in tables.items():
        if table.columns.name != "dev":  # whole squares are too wide
            shown[name.replace("_", " ").capitalize()] = table
    return shown
