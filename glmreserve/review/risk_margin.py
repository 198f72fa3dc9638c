"""Risk margins, by cost of capital or by quantile."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from glmreserve._text import number
from glmreserve._types import Array, Seed
from glmreserve.errors import ModelError
from glmreserve.forecast.estimate import Estimate, SimulatedEstimate
from glmreserve.forecast.seeds import seed_number
from glmreserve.notes import say, sentences
from glmreserve.results.discounting import Rate, discount_factors, outstanding, present_weights
from glmreserve.results.one_year import NoFormula
from glmreserve.results.results import Results, named_fits
from glmreserve.results.summary import Summarised, Summary
from glmreserve.validation import check_choice, check_number
from glmreserve.warn import assumption_warning, issue, quietly

_CAPITAL_QUANTILE = 0.995  # that of Solvency II
_MARGIN_QUANTILE = 0.75  # the usual one for a margin by quantile
_ROUNDING = 1e-9  # a later reserve that is below zero by less than this share of today's is zero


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
        tables = {}
        if self._segments is not None:
            tables["By segment"] = self._segments
        if len(self.table):
            tables["Capital"] = self.table
        return Summary("Risk margin", facts, tables, self.notes)


class _Choices(NamedTuple):
    """The options of `risk_margin`, after they have been checked."""

    method: str
    q: float
    cost_of_capital: float
    discount: Rate
    simulate: bool  #: whether to simulate the capital where there is no one-year formula
    seed: int
    by_formula: bool = True  #: False for the segments of a book that has no such formula


class _Capital(NamedTuple):
    """The capital that is held in each future year, and how it was found."""

    amounts: Array
    notes: list[str]
    by_formula: bool = False


def _capital_by_formula(fit: Results, year_count: int, q: float) -> _Capital:
    """Take each year's capital from the formula for that year's result."""
    with quietly():
        years = fit.one_year()._years[:year_count]
    notes = [f"Capital is the {q:.1%} quantile, less the mean, of each year's result."]
    lognormal = np.array([year.quantile(q, "lognormal") - year.mean for year in years])
    normal = np.array([year.quantile(q, "normal") - year.mean for year in years])
    is_doubtful = np.array([bool(year._interval_warnings()) for year in years], dtype=bool)
    is_understated = is_doubtful & (lognormal < normal)
    if is_understated.any():
        notes.append(
            assumption_warning(
                "In some years the reserve is tiny beside its error. A lognormal law would "
                "understate the capital there, so the normal one is used."
            )
        )
    return _Capital(np.where(is_understated, normal, lognormal), notes, by_formula=True)


def _simulated_capital(fit: Results, year_count: int, q: float, seed: int) -> _Capital:
    """Take the first year's capital from a simulated one-year result, and run it off."""
    with quietly():
        one_year = fit.one_year("simulate", seed=seed)
    total = one_year.total
    notes = [
        f"The first year's capital is the {q:.1%} quantile, less the mean, of a simulated "
        "one-year result. It falls in proportion to the outstanding reserve."
    ]
    notes += [note for note in one_year.notes if note not in fit._notes]
    errors = np.array([year.se for year in one_year._years[:year_count]])
    first = total.quantile(q) - total.mean
    if isinstance(total, SimulatedEstimate) and first > 0:
        noise = total.mc_error(q) / first
        notes.append(f"The Monte Carlo error of the capital and the margin is {noise:.1%}.")
    return _Capital(first * errors / (total.se or 1.0), notes)


def _run_off_capital(fit: Results, reserves: Array, q: float, cause: str) -> _Capital:
    """Take the first year's capital from the whole run-off. `cause` says why there is no better."""
    if not fit.reserve > 0 or (reserves < -_ROUNDING * fit.reserve).any():
        raise ModelError(
            cause,
            "Its reserve isn't positive throughout, so capital can't be run off in proportion to "
            "it.",
            say("Use {method}, or {one_year}.", method="quantile", one_year="simulate"),
        )
    note = assumption_warning(
        cause,
        f"The first year's capital is therefore the {q:.1%} quantile of the whole run-off less its "
        "mean, which overstates a single year's risk, and it falls in proportion to the "
        "outstanding reserve.",
        say("For one year, give {one_year}.", one_year="simulate"),
    )
    first = fit.total.quantile(q, fit.total._safe_method) - fit.reserve
    return _Capital(first * reserves / fit.reserve, [note])


def _capital(fit: Results, reserves: Array, choices: _Choices) -> _Capital:
    """Find the capital for each future year's opening reserve, by formula where there is one."""
    cause = "The book has no one-year formula."
    if choices.by_formula:
        try:
            return _capital_by_formula(fit, len(reserves), choices.q)
        except NoFormula as error:
            cause = error.cause
    if choices.simulate:
        return _simulated_capital(fit, len(reserves), choices.q, choices.seed)
    if fit.segments:
        cause = sentences(cause, "What follows holds for the whole book.")
    return _run_off_capital(fit, reserves, choices.q, cause)


def _cost_table(reserves: Array, capital: Array, factors: Array, rate: float) -> pd.DataFrame:
    """Lay out each future year's capital, with its cost at a `rate` after discounting."""
    columns = {
        "reserve": reserves,
        "capital": capital,
        "discount": factors,
        "cost": rate * capital * factors,
    }
    return pd.DataFrame(columns, pd.RangeIndex(1, len(capital) + 1, name="year"))


def _allocation(
    fit: Results, with_errors: Results, margin: float, choices: _Choices, notes: list[str]
) -> pd.DataFrame:
    """Share a book's margin among its segments, by what each would need alone on the same basis."""
    rows = []
    for name in fit.segments:
        segment = fit[name]
        try:
            alone = 0.0 if segment.se == 0 else _margin(segment, choices).margin
        except ModelError:
            alone = np.nan
        rows.append((segment.present_value(choices.discount).mean, alone))
    table = pd.DataFrame(rows, fit._forecast.stack.index, ["best_estimate", "alone"])
    forecast = with_errors._forecast
    sizes = table["alone"].to_numpy()
    if not (sizes >= 0).all():
        notes.append(
            "Some segment has no margin of its own, so the standard errors allocate the book's."
        )
        sizes = np.array([estimate.se for estimate in forecast.by_segment])
    return table.assign(margin=forecast.allocated(margin, sizes))


def _margin_warnings(fit: Results, present_value: Estimate, margin: float) -> list[str]:
    """Warn where the distribution of the reserve makes the margin doubtful."""
    texts = []
    if margin < 0:
        texts.append("The law is so skewed that the quantile lies below the mean. Use a higher q.")
    if present_value._safe_method or fit.total._safe_method:
        texts.append("The reserve is tiny beside its error, so its law is taken as normal.")
    if fit.total.process_se == 0 and fit.se > 0:
        texts.append("The fit has no process error, so the margin is too low. Simulate a process.")
    return [assumption_warning(text) for text in texts]


def _margin(fit: Results, choices: _Choices) -> RiskMargin:
    """Work out the margin of a fit, or of a book together with that of each segment."""
    with quietly():
        with_errors = fit._with_errors(choices.seed) if choices.simulate else fit
        present_value = with_errors.present_value(choices.discount)
        best_estimate = fit.present_value(choices.discount).mean
    if np.isnan(with_errors.se):
        can_simulate = "bootstrap" in fit._forecast.no_error
        cure = "its bootstrap" if can_simulate else "a fit of another method"
        raise ModelError(f"The fit has no prediction error. Pass {cure}.")
    _, notes = present_weights(fit._grid, choices.discount, "middle")
    rate = choices.cost_of_capital
    if choices.method == "quantile":
        margin = present_value.quantile(choices.q, present_value._safe_method) - present_value.mean
        no_years = np.zeros(0)
        table = _cost_table(no_years, no_years, no_years, rate)
    else:
        reserves = outstanding(fit._grid, fit._forecast.mean)
        capital = _capital(fit, reserves, choices)
        choices = choices._replace(by_formula=capital.by_formula)
        year_ends = np.arange(1.0, len(capital.amounts) + 1)
        factors, _ = discount_factors(choices.discount, year_ends)
        table = _cost_table(reserves, capital.amounts, factors, rate)
        margin = float(table["cost"].to_numpy().sum())
        notes += capital.notes
        notes.append(f"Capital costs {100 * rate:g}%, at the end of each year.")
    notes += _margin_warnings(fit, present_value, margin)
    issue(notes)
    notes += fit.warnings
    segments = None
    if fit.segments:
        with quietly():
            segments = _allocation(fit, with_errors, margin, choices, notes)
    confidence = present_value.cdf(present_value.mean + margin, present_value._safe_method)
    return RiskMargin(margin, best_estimate, confidence, table, tuple(notes), segments)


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
    if q is None:
        q = _MARGIN_QUANTILE if method == "quantile" else _CAPITAL_QUANTILE
    check_number("q (such as 0.75)", q, 0.5, 1, strict=True)
    check_number("cost_of_capital (such as 0.06)", cost_of_capital, 0, 0.5)
    simulate = one_year == "simulate" and method != "quantile"
    return _margin(fit, _Choices(method, q, cost_of_capital, discount, simulate, seed_number(seed)))
