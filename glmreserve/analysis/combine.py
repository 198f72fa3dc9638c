"""Adding the results of several segments."""

from collections.abc import Mapping
from typing import Any

from glmreserve._text import listed
from glmreserve._types import Seed
from glmreserve.analysis.portfolio_results import PortfolioResults
from glmreserve.errors import issue, quietly
from glmreserve.models.book.combination import Combination
from glmreserve.results.base import Results
from glmreserve.results.correlation import Given
from glmreserve.results.simulation import seed_number
from glmreserve.triangle.stack import segment_name


def combine(
    fits: Mapping[Any, Results] | PortfolioResults, correlation: Given = 0.0, *, seed: Seed = None
) -> Results:
    """Add any fits, bootstraps or selections into the results of a whole book.

    Parameters
    ----------
    fits : mapping of Results by name, or the table from `Portfolio.fit`
        They may differ in their origins, grain and method, but not in their valuation date.
    correlation : float, DataFrame or array, default 0
        Between every two segments, or a matrix. `Results.residual_correlation` is a guide.
    seed : int or Generator, optional
        Where every segment is simulated, for pairing their replicates. By default 0, or that of
        the portfolio's run.

    Returns
    -------
    Results
        With ``by_segment()``, ``diversification``, and each segment's own results by its name.
        They are simulated if every segment is.

    Examples
    --------
    >>> tri = gr.datasets.load("taylor_ashe")
    >>> fits = {"motor": gr.ChainLadder(tri).fit(), "home": gr.ChainLadder(tri).fit()}
    >>> book = gr.combine(fits, correlation=0.5)
    >>> round(book.reserve), round(book.se / book["motor"].se, 3)
    (37361711, 1.732)
    """
    levels, said = (), list[str]()
    if isinstance(fits, PortfolioResults):
        seed = fits.seed if seed is None else seed
        levels, said = tuple(fits.index.names), list(map(str, fits._own_notes))
        if len(failed := fits["error"][fits["error"] != ""]):
            names = listed(map(segment_name, failed.index.tolist()), 3)
            said.append(
                f"The total leaves out the {len(failed):,} that failed: {names}. {failed.iloc[0]}"
            )
        correlation, fits = fits._labelled(correlation), fits._fits()
    model = Combination(
        fits, correlation, 0 if seed is None else seed_number(seed), levels, tuple(said)
    )
    with quietly():
        results = model.fit()
    issue(model._doubts())
    return results


def as_results(given: Any) -> Any:
    """A portfolio's table as one book of independent segments. All else stays as it is."""
    return combine(given) if isinstance(given, PortfolioResults) else given
