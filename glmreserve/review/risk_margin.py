"""Risk margins, by cost of capital or by quantile."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from glmreserve._text import number
from glmreserve._types import Array, Seed
from glmreserve.errors import ModelError
from glmreserve.forecast.estimate import Law, SimulatedEstimate
from glmreserve.forecast.seeds import seed_number
from glmreserve.notes import is_warning
from glmreserve.results.discounting import Rate, discount_factors, outstanding, present_weights
from glmreserve.results.one_year import NoFormula
from glmreserve.results.results import Results, named_fits
from glmreserve.results.summary import Summarised, Summary
from glmreserve.validation import check_choice, check_number
from glmreserve.warn import assumption_warning, issue, quietly

_LAWS: tuple[Law, Law] = ("lognormal", "normal")


@dataclass(frozen=True, eq=False, repr=False)
class RiskMargin(Summarised):
    """A margin over the best estimate. Made by `risk_margin`.

    Attributes
    ----------
    margin, best_estimate : float
        The margin, and the reserve at the same discount rates.
    confidence : float
        The probability that their sum covers the discounted payments.
    table : DataFrame
        By cost of capital, each future year's opening ``reserve``, ``capital``, ``discount`` and
        ``cost``. Empty by quantile.
    notes : tuple of str
        The assumptions, and any warning.
    """

    margin: float
    best_estimate: float
    confidence: float
    table: pd.DataFrame
    notes: tuple[str, ...]
    _segments: pd.DataFrame | None = None

    def by_segment(self) -> pd.DataFrame:
        """A book's margin, allocated to its segments.

        Returns
        -------
        DataFrame
            Each one's ``best_estimate``, the margin that it would need ``alone``, and its part of
            the book's ``margin``. The parts follow Euler's rule, under the correlations of the
            segments' reserves, and add up to the whole.
        """
        if self._segments is None:
            raise ModelError("The margin is of one triangle. Add several with gr.combine.")
        return self._segments.copy()

    def __float__(self) -> float:
        return self.margin

    def summary(self) -> Summary:
        """The figures, the run-off of the capital, and the assumptions.

        Returns
        -------
        Summary
        """
        facts = {
            "Best estimate": number(self.best_estimate),
            "Margin": number(self.margin),
            "Confidence level": f"{self.confidence:.1%}",
        }
        tables = {} if self._segments is None else {"By segment": self._segments}
        tables |= {"Capital": self.table} if len(self.table) else {}
        return Summary("Risk margin", facts, tables, self.notes)


class _Choices(NamedTuple):
    method: str
    q: float
    cost_of_capital: float
    discount: Rate
    simulate: bool  #: the capital, where there is no one-year formula
    seed: int
    by_formula: bool = True  #: False for the segments of a book that has none


def _capital(fit: Results, choices: _Choices, notes: list[str]) -> tuple[Array, Array, bool]:
    """Each future year's opening reserve and capital, and whether that is by formula."""
    level = choices.q
    reserves = outstanding(fit._grid, fit._forecast.mean)
    try:
        if not choices.by_formula:
            raise NoFormula("The book has no one-year formula.")
        with quietly():
            years = fit.one_year()._years[: len(reserves)]
    except NoFormula as error:
        cause = error.cause + " What follows holds for the whole book." * bool(fit.segments)
    else:
        notes.append(f"Capital is the {level:.1%} quantile, less the mean, of each year's result.")
        skewed, normal = (
            np.array([e.quantile(level, law) - e.mean for e in years]) for law in _LAWS
        )
        crowded = np.array([bool(e._interval_warnings()) for e in years], dtype=bool) & (
            skewed < normal
        )
        if crowded.any():
            notes.append(
                assumption_warning(
                    "In some years the reserve is tiny beside its error. A lognormal law would "
                    "understate the capital there, so the normal one is used."
                )
            )
        return reserves, np.where(crowded, normal, skewed), True
    if choices.simulate:
        with quietly():
            view = fit.one_year("simulate", seed=choices.seed)
        notes.append(
            f"The first year's capital is the {level:.1%} quantile, less the mean, of a simulated "
            "one-year result. It falls in proportion to the outstanding reserve."
        )
        notes += [note for note in view.notes if note not in fit._notes]
        errors = np.array([e.se for e in view._years[: len(reserves)]])
        first = view.total.quantile(level) - view.total.mean
        if isinstance(view.total, SimulatedEstimate) and first > 0:
            noise = view.total.mc_error(level) / first
            notes.append(f"The Monte Carlo error of the capital and the margin is {noise:.1%}.")
        return reserves, first * errors / (view.total.se or 1.0), False
    if not fit.reserve > 0 or (reserves < -1e-9 * fit.reserve).any():
        raise ModelError(
            f"{cause} Its reserve isn't positive throughout, so capital can't be run off in "
            'proportion to it. Use method="quantile", or one_year="simulate".'
        )
    notes.append(
        assumption_warning(
            f"{cause} The first year's capital is therefore the {level:.1%} quantile of the whole "
            "run-off less its mean, which overstates a single year's risk, and it falls in "
            'proportion to the outstanding reserve. For one year, give one_year="simulate".'
        )
    )
    first = fit.total.quantile(level, fit.total._safe_method) - fit.reserve
    return reserves, first * reserves / fit.reserve, False


def _allocation(
    fit: Results, ranged: Results, margin: float, choices: _Choices, notes: list[str]
) -> pd.DataFrame:
    """Each segment's own margin is on the same basis as the book's."""
    rows = []
    for name in fit.segments:
        own = fit[name]
        try:
            alone = 0.0 if own.se == 0 else _margin(own, choices).margin
        except ModelError:
            alone = np.nan
        rows.append((own.present_value(choices.discount).mean, alone))
    table = pd.DataFrame(rows, fit._forecast.stack.index, ["best_estimate", "alone"])
    sizes = table["alone"].to_numpy()
    if not (sizes >= 0).all():
        notes.append(
            "Some segment has no margin of its own, so the standard errors allocate the book's."
        )
        sizes = np.array([e.se for e in ranged._forecast.by_segment])
    return table.assign(margin=ranged._forecast.allocated(margin, sizes))


def risk_margin(
    fit: Results,
    method: Literal["cost_of_capital", "quantile"] = "cost_of_capital",
    *,
    q: float | None = None,
    cost_of_capital: float = 0.06,
    discount: Rate = 0.0,
    one_year: Literal["formula", "simulate"] = "formula",
    seed: Seed = 0,
) -> RiskMargin:
    """The risk margin of Solvency II, or the risk adjustment of IFRS 17.

    Parameters
    ----------
    fit : Results
        Any fit or bootstrap with a prediction error.
    method : {"cost_of_capital", "quantile"}, default "cost_of_capital"
        The cost of holding capital until the claims are paid, or a quantile less the mean.
    q : float, optional
        The quantile: 0.995 for the capital, and 0.75 for the margin by quantile.
    cost_of_capital : float, default 0.06
        The yearly rate, charged at the end of each year.
    discount : float, sequence, Series, dict or callable, default 0
        Rates as for `Results.present_value`.
    one_year : {"formula", "simulate"}, default "formula"
        Where a fit has no one-year formula, ``"simulate"`` takes the capital from
        `Results.one_year`. Otherwise it comes from the whole run-off, with a warning.
    seed : int or Generator, default 0
        For that simulation.

    Returns
    -------
    RiskMargin
        With ``margin``, ``best_estimate``, the ``confidence`` that they imply, and ``table``.
        For a book, ``by_segment()`` allocates it.

    Examples
    --------
    >>> fit = gr.ChainLadder(gr.datasets.load("merz_wuthrich")).fit()
    >>> round(gr.risk_margin(fit, "quantile", q=0.8).confidence, 6)
    0.8
    """
    named_fits({"fit": fit})
    check_choice("method", method, ("cost_of_capital", "quantile"))
    check_choice("one_year", one_year, ("formula", "simulate"))
    q = (0.75 if method == "quantile" else 0.995) if q is None else q
    check_number("q (such as 0.75)", q, 0.5, 1, strict=True)
    check_number("cost_of_capital (such as 0.06)", cost_of_capital, 0, 0.5)
    simulate = one_year == "simulate" and method != "quantile"
    return _margin(fit, _Choices(method, q, cost_of_capital, discount, simulate, seed_number(seed)))


def _margin(fit: Results, choices: _Choices) -> RiskMargin:
    method, q, cost_of_capital, discount, simulate, seed, _ = choices
    with quietly():
        ranged = fit._with_errors(seed) if simulate and np.isnan(fit.se) else fit
        value, best = (x.present_value(discount) for x in (ranged, fit))
    if np.isnan(ranged.se):
        cure = (
            "its bootstrap" if "bootstrap" in fit._forecast.no_error else "a fit of another method"
        )
        raise ModelError(f"The fit has no prediction error. Pass {cure}.")
    notes = present_weights(fit._grid, discount, "middle")[1]
    columns: dict[str, Any] = dict.fromkeys(("reserve", "capital", "discount", "cost"), np.zeros(0))
    if method == "quantile":
        margin = value.quantile(q, value._safe_method) - value.mean
    else:
        reserves, capital, by_formula = _capital(fit, choices, notes)
        choices = choices._replace(by_formula=by_formula)
        factors = discount_factors(discount, np.arange(1.0, len(capital) + 1))[0]
        cost = cost_of_capital * capital * factors
        columns.update(reserve=reserves, capital=capital, discount=factors, cost=cost)
        margin = float(cost.sum())
        notes.append(f"Capital costs {100 * cost_of_capital:g}%, at the end of each year.")
    if margin < 0:
        notes.append(
            assumption_warning(
                "The law is so skewed that the quantile lies below the mean. Use a higher q."
            )
        )
    if value._safe_method or fit.total._safe_method:
        notes.append(
            assumption_warning(
                "The reserve is tiny beside its error, so its law is taken as normal."
            )
        )
    if fit.total.process_se == 0 < fit.se:
        notes.append(
            assumption_warning(
                "The fit has no process error, so the margin is too low. Simulate a process."
            )
        )
    issue(notes)
    notes += [note for note in fit._notes if is_warning(note)]
    table = pd.DataFrame(columns, pd.RangeIndex(1, len(columns["cost"]) + 1, name="year"))
    with quietly():
        segments = _allocation(fit, ranged, margin, choices, notes) if fit.segments else None
    confidence = value.cdf(value.mean + margin, value._safe_method)
    return RiskMargin(margin, best.mean, confidence, table, tuple(notes), segments)
