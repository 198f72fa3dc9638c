"""The one-year view of Merz and Wüthrich (2008, 2014)."""

import numpy as np

from glmreserve._types import Array
from glmreserve.forecast.estimate import Estimate
from glmreserve.methods.chain_ladder.choices import Choices
from glmreserve.notes import say, sentences
from glmreserve.projection.chain import MackChain
from glmreserve.regression.ratios import RatioFit
from glmreserve.results.core import Core
from glmreserve.results.discounting import grain_notes, outstanding, years_due
from glmreserve.results.one_year import MEANING, NoFormula, OneYear


def refuse_options(choices: Choices, chain: MackChain) -> None:
    """Refuse a fit that has options for which the formula doesn't hold, and name them."""
    options: list[str] = []
    if chain.power != 1:
        options.append(f"a variance power of {chain.power:g}")
    if (chain.weights != 1).any():
        options.append("weights other than 0 and 1")
    if choices.keeps_latest:
        options.append(say("{last}"))
    if choices.drops_extremes:
        options.append(say("{drop_high_low}"))
    if choices.selects_factors:
        options.append("selected factors")
    if chain.grid.tail:
        options.append("a tail")
    if not options:
        return
    all_but_last = sentences(*options[:-1], separator=", ")
    raise NoFormula(
        say(
            "The one-year formula assumes that next year's factors are volume-weighted averages "
            "of today's ratios and the new ones, so it doesn't hold with {}.",
            sentences(all_but_last, options[-1], separator=" and "),
        ),
        'Fit ChainLadder without that, or use one_year(method="simulate").',
    )


def by_formula(chain: MackChain, fit: RatioFit, results: Core, factors: Array) -> OneYear:
    """Give the view in every future year, of `results` whose origins are times `factors`."""
    grid = chain.grid
    mean = results._forecast.mean
    year_of_step = grid.filled(years_due(grid))[:, 1:]
    opening_reserves = outstanding(grid, mean).tolist() or [0.0]
    errors = [
        np.sqrt(_variances(chain, fit, year_of_step, year, factors)).T.tolist()
        for year in range(1, len(opening_reserves) + 1)
    ]

    years = []
    for reserve, of_year in zip(opening_reserves, errors, strict=True):
        process, parameter = of_year[-1]
        years.append(Estimate(reserve, process, parameter, MEANING))
    origins = []
    reserves = grid.filled(mean).sum(axis=1).tolist()
    for reserve, (process, parameter) in zip(reserves, errors[0][:-1], strict=True):
        origins.append(Estimate(reserve, process, parameter))

    notes = [*results._notes, *grain_notes(grid)]
    noun = "IBNR" if grid.kind == "incurred" else "reserve"
    return OneYear(grid, years, origins, notes, "Merz and Wüthrich", noun)


def _variances(
    chain: MackChain, fit: RatioFit, year_of_step: Array, year: int, factors: Array
) -> tuple[Array, Array]:
    """Give the process and parameter variances of a year's result, by origin and then in total.

    The variance is the fall in Mack's over the year, which is Merz and Wüthrich's formula for any
    shape. `year_of_step` has the future year in which each origin makes each step, or else 0.
    """
    amounts = chain.path[:, :-1]
    is_before = (year_of_step > 0) & (year_of_step < year)
    is_during = year_of_step == year
    is_after = year_of_step > year

    # When the year opens, the factors rest on the ratios of the years before it too.
    volume_today = np.nan_to_num(fit.information)
    volume = volume_today + np.abs(amounts).sum(axis=0, where=is_before)
    factor_variance = chain.factor_variance * np.where(volume_today > 0, volume_today / volume, 0.0)
    added = np.abs(amounts * is_during).sum(axis=0)
    credibility = np.where(added > 0, added / (volume + added), 0.0)

    # How the ultimates move with the factor of a step that is made in the year, or after it.
    factor = np.nan_to_num(chain.factor, nan=1.0)
    onward = np.append(np.cumprod(factor[:0:-1])[::-1], 1.0)
    slopes = amounts * onward * factors[:, None]
    during = _with_total(slopes * is_during)
    after = _with_total(slopes * is_after)
    noise = _with_total(np.abs(amounts) * onward**2 * is_during * factors[:, None] ** 2)

    whole = _over_steps(noise, chain.variance)
    whole += _over_steps(during**2 + 2 * during * after + credibility * after**2, factor_variance)
    parameter = _over_steps((during + credibility * after) ** 2, factor_variance)
    return np.maximum(whole - parameter, 0.0), parameter


def _with_total(by_origin: Array) -> Array:
    """Add a last row, with the sum over the origins."""
    return np.vstack([by_origin, by_origin.sum(axis=0)])


def _over_steps(multiples: Array, variance: Array) -> Array:
    """Sum each row's multiples of the steps' variances. An unused variance may be unknown."""
    return np.where(multiples == 0, 0.0, multiples * variance).sum(axis=1)
