"""What the page and the workbook both need to know of the results that they are given."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from glmreserve._text import number
from glmreserve.results.basis import Basis
from glmreserve.results.results import Results, named_fits


def by_name(results: Results | Mapping[Any, Results]) -> dict[Any, Results]:
    """Give some results by name. Those that come alone are named by their title."""
    if isinstance(results, Results):
        return {results._record.title: results}
    return dict(named_fits(results))


def is_selection(fit: Results) -> bool:
    """Tell whether some results blend other fits, or are a view of results that do."""
    return fit._unviewed._record.blend() is not None


def selected_fits(fit: Results) -> dict[Any, Results]:
    """Give by name the fits that a selection was made from, and none for other results."""
    return dict(fit.model.fits) if is_selection(fit) else {}


def added_fits(fit: Results) -> dict[Any, Results]:
    """Give by name the segments of a book that were fitted apart, and none for other results."""
    if not fit.segments:
        return {}
    return dict(getattr(fit.model, "fits", {}))  # which a model of a whole book lacks


def is_among(fit: Results, fits: Mapping[Any, Results]) -> bool:
    """Tell whether these very results stand among some others, under any name."""
    return any(fit is other for other in fits.values())


def is_share(basis: Basis) -> bool:
    """Tell whether the amounts are a share of those that the model was given."""
    return bool((basis.shares != 1).any())


def have_same_share(first: Basis, second: Basis) -> bool:
    """Tell whether two results are the same share of their data, or both the whole of them."""
    if not is_share(first) and not is_share(second):
        return True
    return first.shares.shape == second.shares.shape and np.allclose(first.shares, second.shares)


def before_any_share(name: str, selection: Results) -> str:
    """Mark the name of a selection's fit or table, where a share of the selection was taken."""
    if have_same_share(selection._basis, selection._unviewed._basis):
        return name
    return f"{name}, before the share"


def share_heading(heading: str, basis: Basis) -> str:
    """Add to a triangle's heading what share of the data its amounts are."""
    lowest = basis.shares.min()
    highest = basis.shares.max()
    if lowest == highest:
        return f"{heading}, at a share of {number(lowest)}"
    return f"{heading}, at a share of {number(lowest)} to {number(highest)} by origin"
