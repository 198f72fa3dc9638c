"""Fits side by side."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import pandas as pd

from glmreserve._text import capital, listed
from glmreserve.forecast.estimate import Estimate, Law, SimulatedEstimate
from glmreserve.methods.priors.rules import EXACT_PRIOR
from glmreserve.plots import comparison
from glmreserve.results.columns import as_named
from glmreserve.results.display import Table
from glmreserve.results.results import Results, named_fits
from glmreserve.results.views.earned import earned_total
from glmreserve.validation import check_choice
from glmreserve.warn import assumption_warning, issue

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FIGURES = {
    "reserve": ["reserve", "se", "low", "high"],
    "next_period": ["next_period", "next_se", "next_low", "next_high"],
}
_ROUNDING = 1e-9  # latest amounts that are relatively closer than this are the same


class Comparison(Table):
    """The DataFrame that `compare` returns, whose ``plot`` is a forest plot."""

    _metadata: ClassVar[list[str]] = ["_ultimates"]
    _ultimates: dict[Any, pd.Series]

    def by_origin(self) -> pd.DataFrame:
        """The ultimates side by side.

        Returns
        -------
        DataFrame
            A row for each origin, and a column for each fit.
        """
        table = pd.concat(list(self._ultimates.values()), axis=1).set_axis(self.index, axis=1)
        return Table(table.rename_axis(columns="ultimate"))

    def _shown(self) -> pd.DataFrame:
        noun = self.attrs.get("noun", "reserve")
        return self if noun == "reserve" else as_named(self.drop(columns="measure"), noun)

    def plot(
        self, what: Literal["reserve", "next_period"] = "reserve", ax: "Axes | None" = None
    ) -> "Axes":
        """Draw each fit's estimate with its interval.

        Parameters
        ----------
        what : {"reserve", "next_period"}, default "reserve"
            The figure to draw.
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        check_choice("what", what, _FIGURES)
        table = self[_FIGURES[what]].set_axis(["mean", "se", "low", "high"], axis=1)
        name = capital(self.attrs["noun"] if what == "reserve" else "next period")
        return comparison.forest(table, name, self.attrs["level"], ax)


def _have_one_share(fits: Mapping[Any, Results]) -> bool:
    """Tell whether all the fits are of the whole amounts, or all of the same share of them."""
    shares = [fit._basis.shares for fit in fits.values()]
    if len(np.unique(np.concatenate(shares))) == 1:
        return True
    return all(np.array_equal(share, shares[0]) for share in shares)


def unlike_notes(fits: Mapping[Any, Results]) -> list[str]:
    """Warn where the reserves aren't of one kind, as those of paid and incurred amounts aren't."""
    notes = []
    bases = {name: fit._basis for name, fit in fits.items()}
    ibnr = [name for name, basis in bases.items() if basis.noun == "IBNR"]
    is_mixed = 0 < len(ibnr) < len(fits)
    if is_mixed:
        notes.append(
            f"The figure of {listed(ibnr)} is IBNR, which leaves out the case reserves, unlike the "
            "others'. Use its unpaid(paid), or compare their ultimates."
        )
    latest = np.nan_to_num([basis.grid.latest_sum for basis in bases.values()])
    if not np.allclose(latest, latest[0], rtol=_ROUNDING, atol=0):
        if not _have_one_share(fits):
            scaled = [name for name, basis in bases.items() if (basis.shares != 1).any()]
            notes.append(
                f"The amounts of {listed(scaled)} are multiplied by a share that not every fit "
                "has, so the reserves and the ultimates differ by that too. To compare the "
                "methods, give all the same share."
            )
        elif not is_mixed:
            notes.append(
                "The fits start from different latest amounts, so compare their ultimates."
            )
    whole = [name for name, basis in bases.items() if basis.part_earned]
    if whole and any(basis.is_earned for basis in bases.values()):
        notes.append(f"{listed(whole)} includes claims yet to occur, unlike the earned figures.")
    return [assumption_warning(note) for note in notes]


def shared_noun(nouns: Iterable[str]) -> str:
    """Give what the reserves of several fits are called if they agree, and else "reserve"."""
    distinct = set(nouns)
    return distinct.pop() if len(distinct) == 1 else "reserve"


def _ultimates(fit: Results) -> pd.Series:
    """Give a fit's ultimates by origin, which for a book are summed over its segments."""
    if fit.segments:
        return fit.by_origin()["ultimate"]
    return fit._grid.by_origin(fit._forecast.ultimates)


def _figures(estimate: Estimate, level: float, method: Law | None) -> list[float]:
    """Give an estimate's mean, its error and the two ends of its interval."""
    kind = "percentile" if isinstance(estimate, SimulatedEstimate) else method
    return [estimate.mean, estimate.se, *estimate.interval(level, kind)]


def _interval_name(fit: Results, method: Law | None) -> str:
    """Say how the interval of a fit's reserve is made, and what it leaves out."""
    total = fit.total
    if np.isnan(total.se):
        return "none"
    if isinstance(total, SimulatedEstimate):
        name = "percentile"
    elif method == "chebyshev":
        name = "chebyshev"
    else:
        name = total._law_parameters(method or "lognormal")[0]
    if total.process_se == 0 and total.se > 0:
        name += ", no process"
    if EXACT_PRIOR in fit._forecast.caveat:
        name += ", exact prior"
    return name


def compare(
    fits: Mapping[Any, Results], *, level: float = 0.95, method: Law | None = None
) -> Comparison:
    """Set fits and bootstraps side by side.

    Parameters
    ----------
    fits : mapping
        Results by name.
    level : float, default 0.95
        Of the intervals.
    method : {"lognormal", "normal", "gamma", "chebyshev"}, optional
        The interval of the analytic fits. Simulated ones always give their percentiles.

    Returns
    -------
    DataFrame
        One row per fit: ``ultimate``; ``reserve``, ``se``, ``low`` and ``high``; the same for
        the next period; and the kind of ``interval``. Its ``plot()`` draws a forest plot, and
        its ``by_origin()`` sets the ultimates side by side.
        Where an origin isn't over there are ``earned`` and ``earned_se``. Where a reserve is IBNR
        or another special case, ``measure`` says so.

    Examples
    --------
    >>> tri = gr.datasets.load("raa")
    >>> table = gr.compare({"mack": gr.ChainLadder(tri).fit(), "odp": gr.GLM(tri).fit()})
    >>> table.se.round().tolist()
    [26909.0, 17613.0]
    """
    check_choice("method", method, (None, "lognormal", "normal", "gamma", "chebyshev"))
    rows = [
        [
            fit._grid.latest_sum + fit.reserve,
            *_figures(fit.total, level, method),
            *_figures(fit.next_period, level, method),
            _interval_name(fit, method),
        ]
        for fit in named_fits(fits).values()
    ]
    issue(unlike_notes(fits))
    columns = ["ultimate", *_FIGURES["reserve"], *_FIGURES["next_period"], "interval"]
    table = Comparison(rows, pd.Index(list(fits), name="fit", tupleize_cols=False), columns)
    if any(fit._basis.part_earned for fit in fits.values()):
        earned = map(earned_total, fits.values())
        table[["earned", "earned_se"]] = [(estimate.mean, estimate.se) for estimate in earned]
    nouns = [fit._basis.noun for fit in fits.values()]
    if set(nouns) != {"reserve"}:
        table["measure"] = nouns
    table._ultimates = {name: _ultimates(fit) for name, fit in fits.items()}
    table.attrs.update(level=level, noun=shared_noun(nouns))
    return table
