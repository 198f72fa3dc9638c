"""Periods that a table gives in two columns, a year and a part of it, joined in one."""

from dataclasses import replace

import numpy as np
import pandas as pd

from glmreserve.io.findings import Reading, coded_labels
from glmreserve.io.locate import Block
from glmreserve.triangle.time.periods import parse_periods, part_endings
from glmreserve.triangle.vocabulary import role, says_months

_DATED = ("origin", "valuation", "payment", "period")
_SAMPLE = 2000


def _is_year(text: str) -> bool:
    periods = parse_periods([text], dayfirst=True)
    return periods is not None and periods.length == 12 and periods.naming == "year"


def _holds_years(block: Block, k: int) -> bool:
    labels = [x for x in coded_labels(block.body.cells[:_SAMPLE, k]).categories if x]
    return 2 * sum(map(_is_year, labels)) > len(labels)


def _endings(block: Block, k: int) -> dict[str, str]:
    """What each label of a column adds to a year, if it holds halves, quarters or months."""
    months = says_months(block.names[k])
    labels = [x for x in coded_labels(block.body.cells[:, k]).categories if x]
    if len(labels) > 20:
        return {}
    found = {x: ending[0] for x in labels if (ending := part_endings([x], months))}
    odd = [x for x in labels if x not in found and any(map(str.isdigit, x))]
    return found if len(found) > 1 and not odd else {}


def _pairs(block: Block, reading: Reading) -> list[tuple[int, int]]:
    """Each column of years, with a column beside it that may hold their parts."""
    options = reading.options
    taken = {str(x).casefold() for x in (*reading.by, options["dev"], options["value"])}
    if options["duplicates"] == "sum" and options["origin"] is not None:
        return []  # the user has asked for the years, with their parts added up
    count = block.periods[0] if block.periods else len(block.names)
    roles = [role(x) if x or not block.periods else "period" for x in block.names[:count]]
    pairs: list[tuple[int, int]] = []
    for year, part in [(k, k + 1) for k in range(count - 1)] + [
        (k + 1, k) for k in range(count - 1)
    ]:
        free = not {year, part} & {k for pair in pairs for k in pair}
        alike = roles[year] in _DATED and roles[part] in (roles[year], "period", None)
        named = {block.names[k].casefold() for k in (year, part)} & taken
        if free and alike and not named and _holds_years(block, year) and _endings(block, part):
            pairs.append((year, part))
    # In a long table, something must be left to tell the development.
    keys = sum(x in (*_DATED, "dev") for x in roles) - sum(roles[k] is not None for _, k in pairs)
    return pairs if block.periods or keys > 1 or options["dev"] is not None else []


def with_joined_periods(block: Block, reading: Reading) -> Block:
    """The table with 2023 and 3 in two columns as 2023Q3 in the first."""
    pairs = [] if reading.options["transpose"] else _pairs(block, reading)
    if not pairs:
        return block
    cells, names = block.body.cells.copy(), list(block.names)
    for year, part in pairs:
        years, parts = (pd.Series(coded_labels(cells[:, k]), dtype=object) for k in (year, part))
        ending = parts.map(_endings(block, part))
        if block.periods:  # merged cells name a year once
            years = years.mask(years == "").ffill().fillna("").where(ending.notna(), years)
        total = parts.where(parts != "", years)
        cells[:, year] = np.where(ending.notna() & (years != ""), years + ending.fillna(""), total)
        reading.facts[f"column {names[year]!r}"] = f"joined with {names[part]!r}"
        cells[:, part], names[part] = "", ""
    return replace(block, names=names, body=replace(block.body, cells=cells))
