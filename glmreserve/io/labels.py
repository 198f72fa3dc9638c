"""Cells read as labels, without the marks that people and spreadsheets add to them."""

import re
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.triangle.time.periods import is_period
from glmreserve.triangle.vocabulary import role

_SCIENTIFIC = re.compile(r"\d(\.\d+)?[eE]\+\d\d")
# Each pattern, with what takes its place.
_TIDYING = (
    (r"\s*\*+$|[ T]+\d{1,2}:\d\d.*$|^'", ""),  # footnote stars, a time of day, a leading apostrophe
    (r"^([12])[,.'’\s](\d{3})(?:[.,]0+)?$", r"\1\2"),  # a year with a thousands mark
    (r"^(\d+)[.,]0{1,2}$", r"\1"),  # a whole number with decimals
)
# More distinct labels than there are days in fifty years point to times of day.
_MANY_LABELS = 20_000
# A spreadsheet stores a date as the days since this one.
_SPREADSHEET_DAY_ZERO = "1899-12-30"
# This day is in 1957. Below it lie codes such as 20193, for a year and its quarter.
_EARLIEST_DAY_NUMBER = 21_000


def text_of(cell: Any) -> str:
    """Write a cell as a label, so that a workbook's 2019.0 is "2019"."""
    if isinstance(cell, str):
        text = cell.strip()
        # A look at one character spares most labels the regular expression.
        if text[-3:-2] != "+" or not _SCIENTIFIC.fullmatch(text):
            return text
        cell = float(text)
    return str(int(cell)) if float(cell).is_integer() else str(cell)


def is_origin(text: str) -> bool:
    """Tell whether a label could name an origin, by being a period or a plain count."""
    return role(text) not in ("summary", "exposure") and (text.isdigit() or is_period(text))


def labels_of(cells: Array) -> Array:
    """Read cells as `coded_labels` does, and return an array of their texts."""
    return np.asarray(coded_labels(cells), dtype=object)


def coded_labels(cells: Array) -> pd.Categorical:
    """Read cells as labels, without footnote stars, times of day or a year's thousands mark."""
    codes, distinct = pd.factorize(cells)
    texts = pd.Series([text_of(cell) for cell in distinct], dtype=object)
    if len(texts) > _MANY_LABELS:
        # Merging the times of each day first leaves few labels for the slower patterns.
        days = np.array([_without_time_of_day(text) for text in texts], dtype=object)
        day_codes, distinct = pd.factorize(days)
        codes = day_codes[codes]
        texts = pd.Series(distinct, dtype=object)
    for pattern, replacement in _TIDYING:
        texts = texts.str.replace(pattern, replacement, regex=True)
    _restore_dates(texts)
    tidy_codes, distinct = pd.factorize(texts)
    return pd.Categorical.from_codes(tidy_codes[codes], pd.Index(distinct, dtype=object))


def _without_time_of_day(text: str) -> str:
    """Cut a date off before the two digits of its hour, if it has a time."""
    if ":" not in text:
        return text
    return text.partition(":")[0][:-2].rstrip(" T")


def _restore_dates(texts: pd.Series) -> None:
    """Rewrite a spreadsheet's day numbers as dates, in place, if most labels are such numbers."""
    is_day_number = texts.str.fullmatch(r"[2-6]\d{4}").to_numpy(dtype=bool)
    days = texts[is_day_number].astype(int)
    if is_day_number.sum() > len(texts) / 2 and days.min() > _EARLIEST_DAY_NUMBER:
        dates = pd.to_datetime(days, unit="D", origin=_SPREADSHEET_DAY_ZERO)
        texts[is_day_number] = dates.dt.strftime("%Y-%m-%d")
