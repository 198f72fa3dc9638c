"""The ways in which years, shorter periods and dates are written, as patterns of lower-case text.

The groups of a pattern are ``y`` for the year, ``k`` for a period's number within it, ``name``
for a month's name, ``m`` and ``d`` for the month and the day, and ``a`` and ``b`` for two numbers
of which either may be the day.
"""

import re

_YEAR = r"(?P<y>[12]\d{3})"
_ANY_YEAR = r"['’]?(?P<y>[12]\d{3}|\d\d)"
_SHORT_PREFIX = r"(?:(?:ay|uy|uw|uwy|fy|py|yoa)[ ._-]*)"
_PREFIX = r"(?:[^\W\d]{1,12}[ ._-]*){0,3}"
_NAME = r"(?P<name>[^\W\d]{3,10})\.?"
_TIME = r"(?:[ t]+\d{1,2}:\d\d.*|/\d{4}-\d\d-\d\d)?"  # a time of day, or the end of a week

#: Each spelling of a period, with its length in months.
PERIODS = [
    (length, re.compile(pattern))
    for length, pattern in [
        (3, rf"{_PREFIX}{_YEAR}[ ./_年-]*[qt第] ?(?P<k>[1-4])(?:四半期|季度)?"),
        (3, rf"{_SHORT_PREFIX}?(?P<y>\d\d)[ ./_-]*q(?P<k>[1-4])"),
        (3, rf"[qt](?P<k>[1-4])[ ./_-]*(?:fy ?)?{_YEAR}"),
        (3, r"[qt](?P<k>[1-4])(?:[ ./_'’-]+|[ ./_-]*fy ?)(?P<y>\d\d)"),
        (3, rf"(?P<k>[1-4])[qt][ ./_-]*(?:fy ?)?{_ANY_YEAR}"),
        (6, rf"{_SHORT_PREFIX}?{_ANY_YEAR}[ ./_-]*[hs](?P<k>[12])"),
        (6, rf"[hs](?P<k>[12])[ ./_-]*{_YEAR}"),
        (6, r"[hs](?P<k>[12])[ ./_'’-]+(?P<y>\d\d)"),
        (6, rf"(?P<k>[12])[hs][ ./_-]*{_ANY_YEAR}"),
        (1, rf"{_YEAR} ?[-/.m年] ?(?P<k>0?[1-9]|1[0-2])[月.]?"),
        (1, rf"(?P<k>0?[1-9]|1[0-2])[-/.]{_YEAR}"),
        (1, r"(?P<y>(?:19|20)\d\d)(?P<k>0[1-9]|1[0-2])"),
        (3, r"(?P<y>(?:19|20)\d\d)(?P<k>[1-4])"),
        (1, rf"{_NAME}[ /-]*(?P<y>\d{{4}}|\d\d)"),
        (12, rf"{_PREFIX}{_YEAR}(?: ?(?:年度?|\.|ay|uy))?"),
    ]
]
#: A year that runs across two calendar years, such as 2019/20.
SPLIT_YEAR = re.compile(rf"{_PREFIX}{_YEAR} ?[/–-] ?(?P<next>\d\d|\d{{4}})")
#: A year in two digits. It is one only as part of a whole column: alone, AY12 may be a count.
SHORT_YEAR = re.compile(rf"(?P<prefix>{_SHORT_PREFIX}|['’])?(?P<y>\d\d?)(?:[/–-](?P<next>\d\d))?")
#: A year and a number up to 4, which only the whole column shows to be a quarter or a half.
CODE = re.compile(rf"{_YEAR}(?:[-/. _]0?|0)?(?P<k>[1-4])")
DATES = [
    re.compile(pattern + _TIME)
    for pattern in [
        rf"{_YEAR}[-/.年] ?(?P<m>\d\d?)[-/.月] ?(?P<d>\d\d?)[日.]?",
        r"(?P<a>\d\d?)[-/.] ?(?P<b>\d\d?)[-/.] ?(?P<y>\d{4}|\d\d)",
        rf"{_YEAR}(?P<m>\d\d)(?P<d>\d\d)",
        rf"(?P<d>\d\d?)[ ./-]*{_NAME}[ ,/-]*(?P<y>\d{{4}}|\d\d)",
        rf"{_NAME} (?P<d>\d\d?),? {_YEAR}",
    ]
]

#: The months in the part of a year that a letter names, as in Q3, or T3 for a trimester.
LETTER_MONTHS = {"q": 3, "t": 3, "h": 6, "s": 6, "m": 1}
#: A part of a year without the year: its letter before or after its number, or its number alone.
PART = re.compile(r"(?P<before>[qthsm]?)[^\W\d]* ?0?(?P<k>\d\d?)(?P<after>[qthsm]?)")

# How the name of each month begins, in English, German, French, Spanish and Hungarian.
_MONTH_STEMS = [
    "jan ene",
    "feb fév fev",
    "mar mär mrz már",
    "apr avr abr ápr",
    "may mai máj",
    "jun juin jún",
    "jul juil júl",
    "aug aoû aou ago",
    "sep sze",
    "oct okt",
    "nov",
    "dec dez déc dic",
]
_MONTH_OF_STEM = {
    stem: month for month, stems in enumerate(_MONTH_STEMS, start=1) for stem in stems.split()
}
_LAST_YEAR_OF_2000S = 68  # two digits are read as Python's strptime reads them


def month_named(name: str) -> int:
    """Find the number of the month that a word names, or 0 if it names none."""
    return _MONTH_OF_STEM.get(name[:4]) or _MONTH_OF_STEM.get(name[:3], 0)


def full_year(text: str) -> int:
    """Read a year, which may be written without its century."""
    year = int(text)
    if year > 99:
        return year
    return year + (1900 if year > _LAST_YEAR_OF_2000S else 2000)
