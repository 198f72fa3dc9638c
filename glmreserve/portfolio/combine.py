"""Adding the results of several segments."""

from collections.abc import Mapping
from typing import Any

from glmreserve._types import Seed
from glmreserve.forecast.correlation import Given
from glmreserve.forecast.seeds import seed_number
from glmreserve.portfolio.combination import Combination
from glmreserve.portfolio.table import PortfolioResults, combination_of
from glmreserve.results.results import Results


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
    if isinstance(fits, PortfolioResults):
        model = combination_of(fits, correlation, seed_number(fits.seed if seed is None else seed))
    else:
        model = Combination(fits, correlation, seed_number(0 if seed is None else seed))
    return model.fit()


def as_results(given: object) -> Any:
    """Add a portfolio's table into one book of independent segments. All else stays as it is."""
    return combine(given) if isinstance(given, PortfolioResults) else given
