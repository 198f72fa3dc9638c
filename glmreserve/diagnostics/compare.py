"""Fits side by side."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import pandas as pd

from glmreserve._text import capital, listed
from glmreserve.forecast.estimate import Law, SimulatedEstimate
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


def unlike_notes(fits: Mapping[Any, Results]) -> list[str]:
    """Warn where the reserves aren't of one kind, as those of paid and incurred amounts aren't."""
    latest, notes = np.nan_to_num([fit._grid.latest_sum for fit in fits.values()]), []
    ibnr = [name for name, fit in fits.items() if fit._basis.noun == "IBNR"]
    if 0 < len(ibnr) < len(fits):
        notes.append(
            f"The figure of {listed(ibnr)} is IBNR, which leaves out the case reserves, unlike the "
            "others'. Use its unpaid(paid), or compare their ultimates."
        )
    elif not np.allclose(latest, latest[0], rtol=1e-9, atol=0):
        notes.append("The fits start from different latest amounts, so compare their ultimates.")
    whole = [name for name, fit in fits.items() if fit._basis.part_earned]
    if whole and any(fit._basis.is_earned for fit in fits.values()):
        notes.append(f"{listed(whole)} includes claims yet to occur, unlike the earned figures.")
    return [assumption_warning(note) for note in notes]


def _ultimates(fit: Results) -> pd.Series:
    return (
        fit.by_origin()["ultimate"]
        if fit.segments
        else fit._grid.by_origin(fit._forecast.ultimates)
    )


def shared_noun(nouns: Iterable[str]) -> str:
    """What the reserves of several fits are, if they are all alike."""
    found = set(nouns)
    return found.pop() if len(found) == 1 else "reserve"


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
    rows = []
    for fit in named_fits(fits).values():
        kind = "percentile" if isinstance(fit.total, SimulatedEstimate) else method
        row: list[Any] = [fit._grid.latest_sum + fit.reserve]
        for estimate in (fit.total, fit.next_period):
            own = "percentile" if isinstance(estimate, SimulatedEstimate) else method
            row += [estimate.mean, estimate.se, *estimate.interval(level, own)]
        law = (
            kind
            if kind in ("percentile", "chebyshev")
            else fit.total._law_parameters(kind or "lognormal")[0]
        )
        law += ", no process" if fit.total.process_se == 0 < fit.se else ""
        law += ", exact prior" * bool(fit._forecast.caveat)
        rows.append([*row, "none" if np.isnan(fit.se) else law])
    issue(unlike_notes(fits))
    columns = ["ultimate", *_FIGURES["reserve"], *_FIGURES["next_period"], "interval"]
    table = Comparison(rows, pd.Index(list(fits), name="fit", tupleize_cols=False), columns)
    if any(fit._basis.part_earned for fit in fits.values()):
        table[["earned", "earned_se"]] = [
            (e.mean, e.se) for e in (earned_total(x) for x in fits.values())
        ]
    nouns = [fit._basis.noun for fit in fits.values()]
    if set(nouns) != {"reserve"}:
        table["measure"] = nouns
    table._ultimates = {name: _ultimates(fit) for name, fit in fits.items()}
    table.attrs.update(level=level, noun=shared_noun(nouns))
    return table
