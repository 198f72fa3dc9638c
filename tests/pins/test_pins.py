"""Results, and every view of them, show what they showed in release 0.2.0."""

import re

import pytest

from tests.pins import frozen
from tests.pins.cases import CASES
from tests.pins.corrected import NEW_NOTES, is_corrected
from tests.pins.record import record

FROZEN = frozen.read()

# A share of the largest figure in a column.
TOLERANCE = 1e-6
# The REML likelihood is flat at its top, so these fits move with where exactly the search stops.
SEARCHED = ("random terms", "random effects")
SEARCH_TOLERANCE = 1e-3
# What is zero in theory comes out as rounding error, which is well below this in these units.
ZERO = 1e-7

NUMBER = re.compile(r"(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?%?)")


def same_figure(found, expected, tolerance):
    """Say whether two numbers in a text differ by no more than the tolerance and their rounding."""
    if found == expected:
        return True
    is_count_or_year = expected.isdigit() and len(expected) != 3
    if is_count_or_year or found.endswith("%") != expected.endswith("%"):
        return False
    found, expected = (text.replace(",", "").rstrip("%") for text in (found, expected))
    digits, _, exponent = expected.partition("e")
    last_place = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    allowed = 1.5 * last_place + tolerance * abs(float(expected)) + ZERO
    return abs(float(found) - float(expected)) <= allowed


def same_text(found, expected, tolerance):
    found, expected = NUMBER.split(found), NUMBER.split(expected)
    if found[::2] != expected[::2]:
        return False
    return all(
        same_figure(*pair, tolerance) for pair in zip(found[1::2], expected[1::2], strict=True)
    )


def differences(found, expected, tolerance, key="", size=0.0):
    """Yield each answer that isn't the frozen one, with its key. `size` is that of its column."""
    if isinstance(found, dict) and isinstance(expected, dict):
        for name in expected | found:
            pair = found.get(name, "<absent>"), expected.get(name, "<absent>")
            yield from differences(*pair, tolerance, f"{key}[{name!r}]")
        return
    if isinstance(found, list) and isinstance(expected, list) and len(found) == len(expected):
        size = max((abs(item) for item in expected if isinstance(item, float)), default=0.0)
        for place, pair in enumerate(zip(found, expected, strict=True)):
            yield from differences(*pair, tolerance, f"{key}[{place}]", size)
        return
    if isinstance(found, float) and isinstance(expected, float):
        same = abs(found - expected) <= tolerance * max(size, abs(expected)) + ZERO
    elif isinstance(found, str) and isinstance(expected, str):
        same = same_text(found, expected, tolerance)
    else:
        same = found == expected
    if not same:
        yield key, found, expected


def without_new_notes(answer):
    """Drop the notes that the release didn't have, so that those beside them stay pinned."""
    if isinstance(answer, dict):
        return {name: without_new_notes(each) for name, each in answer.items()}
    if isinstance(answer, list):
        kept = [x for x in answer if not (isinstance(x, str) and NEW_NOTES.search(x))]
        return list(map(without_new_notes, kept))
    return answer


def without_repeats(answers):
    """Drop the issued warning on an origin that isn't over, which only a first fit gives."""
    issued = [text for text in answers["issued"] if "claims yet to occur included" not in text]
    return answers | {"issued": issued}


@pytest.mark.parametrize("case", CASES)
def test_the_results_are_as_they_were(case):
    tolerance = SEARCH_TOLERANCE if case.startswith(SEARCHED) else TOLERANCE
    answers = map(without_repeats, (without_new_notes(record(case)), FROZEN[case]))
    changed = [
        f"{key}\n    is  {found!r}\n    was {expected!r}"
        for key, found, expected in differences(*answers, tolerance)
        if not is_corrected(case, key, found, expected)
    ]
    if changed:
        pytest.fail("\n".join([f"{len(changed)} changed in {case!r}:", *changed[:20]]), False)


def test_every_frozen_case_is_run():
    assert list(FROZEN) == CASES


@pytest.mark.parametrize(
    ("found", "expected", "same"),
    [
        ([1000.0, 1.0001], [1000.0, 1.0], True),
        ([1000.0, 1.01], [1000.0, 1.0], False),
        ([1.0], [1.0, 2.0], False),
        (["nan"], [1.0], False),
        ({"se": 1.0}, {"se": 1.0, "cv": 1.0}, False),
        ("Reserve: 12,346 (4.1%)", "Reserve: 12,345 (4.2%)", True),
        ("Reserve: 12,348", "Reserve: 12,345", False),
        ("Unpaid: 12,345", "Reserve: 12,345", False),
        ("Origin 2023", "Origin 2024", False),
    ],
)
def test_only_rounding_is_overlooked(found, expected, same):
    assert same == (not list(differences(found, expected, TOLERANCE)))
