"""Joining the periods that a table gives in two columns, as a year and a part of it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.io.block import SAMPLE_ROWS, Block
from glmreserve.io.labels import coded_labels
from glmreserve.io.reading import Reading
from glmreserve.triangle.time.periods import parse_periods, part_endings
from glmreserve.triangle.vocabulary import role, says_months

_DATED_ROLES = ("origin", "valuation", "payment", "period")
# A column of parts holds twelve months at most, and a few other labels such as "Total".
_MOST_PART_LABELS = 20


def with_joined_periods(block: Block, reading: Reading) -> Block:
    """Rewrite a table so that 2023 and 3 in two columns are 2023Q3 in the first of them."""
    if reading.options["transpose"]:
        return block
    pairs = _year_and_part_columns(block, reading)
    if not pairs:
        return block
    cells = block.body.cells.copy()
    names = list(block.names)
    for year, part in pairs:
        cells[:, year] = _joined_labels(block, year, part)
        reading.facts[f"column {names[year]!r}"] = f"joined with {names[part]!r}"
        cells[:, part] = ""
        names[part] = ""
    return replace(block, names=names, body=replace(block.body, cells=cells))


def _joined_labels(block: Block, year: int, part: int) -> Array:
    """Join each row's year and part. A row that lacks one, such as a total, keeps the other."""
    years = pd.Series(coded_labels(block.body.cells[:, year]), dtype=object)
    parts = pd.Series(coded_labels(block.body.cells[:, part]), dtype=object)
    endings = parts.map(_endings(block, part))
    if block.periods:  # merged cells name a year once
        carried_down = years.mask(years == "").ffill().fillna("")
        years = carried_down.where(endings.notna(), years)
    has_both = endings.notna() & (years != "")
    either = parts.where(parts != "", years)
    return np.where(has_both, years + endings.fillna(""), either)


def _year_and_part_columns(block: Block, reading: Reading) -> list[tuple[int, int]]:
    """Pair each column of years with a column beside it that holds their parts."""
    options = reading.options
    if options["duplicates"] == "sum" and options["origin"] is not None:
        return []  # the user has asked for the years, with their parts added up
    reserved = {str(name).casefold() for name in (*reading.by, options["dev"], options["value"])}
    roles = _label_roles(block)
    year_first = [(k, k + 1) for k in range(len(roles) - 1)]
    part_first = [(k + 1, k) for k in range(len(roles) - 1)]

    pairs: list[tuple[int, int]] = []
    paired: set[int] = set()
    for year, part in year_first + part_first:
        if any(k in paired or block.names[k].casefold() in reserved for k in (year, part)):
            continue
        if roles[year] not in _DATED_ROLES or roles[part] not in (roles[year], "period", None):
            continue
        if _holds_years(block, year) and _endings(block, part):
            pairs.append((year, part))
            paired.update((year, part))
    if block.periods or options["dev"] is not None:
        return pairs
    # In a long table, something must be left to tell the development.
    keys = sum(column_role in (*_DATED_ROLES, "dev") for column_role in roles)
    keys_lost = sum(roles[part] is not None for _, part in pairs)
    return pairs if keys - keys_lost > 1 else []


def _label_roles(block: Block) -> list[str | None]:
    """List the roles of the columns that may hold labels, which in a wide table come first."""
    if not block.periods:
        return [role(name) for name in block.names]
    return [role(name) if name else "period" for name in block.names[: block.periods[0]]]


def _holds_years(block: Block, column: int) -> bool:
    """Tell whether most of a column's distinct labels are years."""
    labels = _distinct_labels(block.body.cells[:SAMPLE_ROWS, column])
    return sum(map(_is_year, labels)) > len(labels) / 2


def _is_year(text: str) -> bool:
    """Tell whether a label is a plain year, and not a date or a year such as 2019/20."""
    periods = parse_periods([text], dayfirst=True)
    return periods is not None and periods.length == 12 and periods.naming == "year"


def _endings(block: Block, column: int) -> dict[str, str]:
    """Map a column's halves, quarters or months to what each adds to a year, as "Q3" does.

    The result is empty if the column holds anything else with a digit in it.
    """
    months = says_months(block.names[column])
    labels = _distinct_labels(block.body.cells[:, column])
    if len(labels) > _MOST_PART_LABELS:
        return {}
    endings = {}
    for text in labels:
        if ending := part_endings([text], months):
            endings[text] = ending[0]
        elif any(map(str.isdigit, text)):
            return {}
    return endings if len(endings) > 1 else {}


def _distinct_labels(cells: Array) -> list[str]:
    """List the labels in some cells, each once and without the blank."""
    return [text for text in coded_labels(cells).categories if text]
