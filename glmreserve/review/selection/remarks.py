"""What a selection says of its overrides, of its range, and of its fits' own warnings."""

from collections.abc import Hashable

import numpy as np

from glmreserve._text import listed, number
from glmreserve.forecast.base import CellForecast
from glmreserve.notes import about, is_warning, say
from glmreserve.results.earning import without_earning
from glmreserve.results.results import Results
from glmreserve.review.selection.results import Choice
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import assumption_warning, data_warning

_LARGE_SHARE = 0.01  # of the reserve, below which an origin without an error can't matter

DIFFERENT_CASES = data_warning(
    "The fits have different incurred amounts. The case reserves are the larger ones."
)
TIMING = "The paid pattern doesn't suit the selected ultimates. The periods' errors allow for it."


def on_range(spread: Hashable, is_chosen: bool) -> str:
    """Say which fit gives the range, and how to change that unless the user chose it."""
    text = f"The range is that of {spread!r}, shifted to the selected mean in each cell."
    return text if is_chosen else say("{} To take another fit's, give {spread}.", text)


def doubts(choice: Choice, forecast: CellForecast, ranged: Results) -> list[str]:
    """Warn of an override that looks like a slip, and of a range that doesn't suit."""
    texts = _on_overrides(choice, forecast)
    gap = forecast.reserve - ranged.reserve
    if abs(gap) > 2 * ranged.se:
        texts.append(
            say(
                "The selection lies {} from {!r}, over twice its standard error, so that fit's "
                "range understates the doubt. Give {spread} a wider one.",
                number(gap),
                choice.spread,
            )
        )
    is_large = np.abs(forecast.reserves) > _LARGE_SHARE * np.abs(forecast.reserves).sum()
    has_no_range = is_large & (ranged._forecast.reserves == 0) & (forecast.grid.latest == 0)
    if has_no_range.any() and np.isfinite(ranged.se):
        texts.append(
            say(
                "{!r} forecasts nothing for origin {}, so its selected reserve has no error. Give "
                "{spread} a fit that reserves it from a prior.",
                choice.spread,
                listed(forecast.grid.origins[has_no_range]),
            )
        )
    if np.isnan(ranged.se):
        other_cure = ", or refit() it before you select" if ranged.model._is_stored else ""
        texts.append(
            say(
                "{!r} has no errors, so the selection has no range. Give {spread} another fit{}.",
                choice.spread,
                other_cure,
            )
        )
    return [assumption_warning(text) for text in texts]


def _on_overrides(choice: Choice, forecast: CellForecast) -> list[str]:
    grid = forecast.grid
    texts = []
    lowest = choice.ultimates.min(axis=1).to_numpy()
    highest = choice.ultimates.max(axis=1).to_numpy()
    is_far = (choice.override < lowest / 2) | (choice.override > 2 * highest)
    if is_far.any():
        texts.append(
            f"The override of origin {listed(grid.origins[is_far])} is under half or over twice "
            "every fit's ultimate. Check that it is an ultimate, and not a reserve."
        )
    is_passed = np.isfinite(choice.override) & (forecast.reserves < -1e-9 * np.abs(grid.latest))
    if grid.kind != "incurred" and is_passed.any():
        origins = listed(grid.origins[is_passed])
        texts.append(f"The override of origin {origins} is below what is paid.")
    return texts


def recalled(name: Hashable, used: Results, given: Results, triangle: Triangle) -> list[str]:
    """Keep the warnings of a fit as it is `used`. Those of the `given` fit aren't issued again."""
    return [
        about(name, note, issued=note in given._notes)
        for note in without_earning(used._notes)
        if is_warning(note) and note not in triangle._notes
    ]
