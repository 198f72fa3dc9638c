"""What a single row says of itself: whether it reads as the header of a wide or a long table."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from glmreserve._types import Array
from glmreserve.io.block import squeezed
from glmreserve.io.labels import is_origin, text_of
from glmreserve.triangle.time.axes import parse_age
from glmreserve.triangle.time.periods import is_period, parse_periods
from glmreserve.triangle.vocabulary import period_header, role

#: The roles of the columns that tell a long table's development.
TIME_ROLES = ("dev", "valuation", "payment")
#: The roles of the columns that place a long table's row in the triangle.
KEY_ROLES = ("origin", "period", *TIME_ROLES)

# A number from here on is a year or an amount. As an age in months it would be 125 years.
_AGE_LIMIT = 1500
# Ages in months step by a year at most, and the first is seldom more than a year.
_YEAR = 12
# Half of the steps between ages may be longer than the shortest, as where columns are left out.
_LEAST_EVEN_SHARE = 0.5
# A cell of this many characters is prose, and isn't searched for an age in words.
_PROSE_LENGTH = 40
# Two columns place an amount and a third holds it.
_FEWEST_LONG_COLUMNS = 3
# These match the column codes of Solvency II's templates, and units such as "£000".
_CODE_OR_UNIT = re.compile(r"C0\d\d0|\D{1,4} ?'?000s?|'000s?")


def period_columns(row: list[str]) -> list[int]:
    """List the columns in which a row holds ages or valuations, if it reads as a wide header."""
    candidates = [
        k for k, text in enumerate(row) if text and role(text) not in ("summary", "exposure")
    ]
    ages = {}
    for k in candidates:
        age = parse_age(row[k])
        if age and age[0] < _AGE_LIMIT and not is_period(row[k]):  # "Dec-21" is no age
            ages[k] = age
    dated = [k for k in candidates if k not in ages and is_period(row[k])]
    if len(dated) <= max(1, len(ages)):
        return _age_columns(row, ages)
    if _are_valuations([row[k] for k in dated], [row[k] for k in candidates]):
        return dated
    return []


def _are_valuations(periods: list[str], cells: list[str]) -> bool:
    """Tell whether the periods among a row's cells are valuations, and not a row of data.

    They must be of one kind, no other cell may hold a figure, and years must run one by one.
    """
    years = [int(text) for text in periods if text.isdigit() and len(text) == 4]
    years_run_on = len(years) < 2 or np.median(np.abs(np.diff(years))) == 1
    with_digits = sum(any(map(str.isdigit, text)) for text in cells)
    of_one_kind = any(parse_periods(periods, dayfirst) for dayfirst in (True, False))
    return bool(len(periods) == with_digits and of_one_kind and years_run_on)


def _age_columns(row: list[str], ages: dict[int, tuple[float, str]]) -> list[int]:
    """List the columns of those `ages` that are worded alike, if they run as a header's do."""
    if len(ages) < 2:
        return []
    wordings = {k: wording.rstrip("s") for k, (_, wording) in ages.items()}  # "1 year", "2 years"
    usual = Counter(wordings.values()).most_common(1)[0][0]
    columns = [k for k, wording in wordings.items() if wording == usual]
    numbers = np.unique([ages[k][0] for k in columns])
    if len(numbers) < 2:
        return []
    if any(map(is_origin, row[: columns[0]])):  # these are an origin's small amounts
        return []
    return columns if _start_low_and_step_evenly(numbers) else []


def _start_low_and_step_evenly(ages: Array) -> bool:
    """Tell whether sorted numbers run as the ages of a triangle do."""
    steps = np.diff(ages).round(1)
    shortest = steps.min()
    even = np.mean(steps == shortest) >= _LEAST_EVEN_SHARE and shortest <= _YEAR
    return bool(even and ages[0] <= max(2 * shortest, _YEAR))


def with_plain_ages(row: list[str]) -> list[str]:
    """Rewrite ages that hold no plain number: "0-12" becomes 12, and the N before N+1 is N+0."""
    spans = [re.fullmatch(r"(\d+) ?[-–] ?(\d+)", text) for text in row]
    first_span = next(filter(None, spans), None)
    if first_span and first_span[1] == "0":
        return [span[2] if span else text for span, text in zip(spans, row, strict=True)]
    row = [period_header(text) if len(text) < _PROSE_LENGTH else text for text in row]
    for k in range(1, len(row) - 1):
        if _is_age_zero(row[k], row[k + 1]):
            row[k] = row[k + 1].replace("1", "0")
    return row


def _is_age_zero(text: str, following: str) -> bool:
    """Tell whether a header without a number names the age before the `following` age 1."""
    stem = re.fullmatch(r"(\D+?) ?\+ ?1", following)
    if stem and stem[1] == text:
        return True
    return text.startswith("当") and following.startswith("1")  # Japanese for "the same year"


def is_decoration(row: Array) -> bool:
    """Tell whether a row only numbers the columns, codes them, or gives their unit."""
    texts = [text for text in map(text_of, row) if text]
    if len(texts) < 2:
        return False
    numbered = texts == [f"({k + 1})" for k in range(len(texts))]
    return numbered or all(map(_CODE_OR_UNIT.fullmatch, texts))


def is_long_header(names: list[str], requested: Sequence[Hashable]) -> bool:
    """Tell whether names head a long table. `requested` are the columns that the user names."""
    present = set(map(squeezed, names)) if requested else set()
    is_present = [squeezed(name) in present for name in requested]
    if len(requested) > 1 and all(is_present):
        return True
    keys = sum(role(name) in KEY_ROLES for name in names)
    if any(is_present):
        keys += 1
    return keys > 1 and sum(map(bool, names)) >= _FEWEST_LONG_COLUMNS
