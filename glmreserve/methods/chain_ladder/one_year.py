"""The one-year view of Merz and Wüthrich (2008, 2014)."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.forecast.estimate import Estimate
from glmreserve.projection.chain import MackChain
from glmreserve.regression.ratios import RatioFit
from glmreserve.results.core import Core
from glmreserve.results.discounting import grain_notes, outstanding, years_due
from glmreserve.results.one_year import MEANING, NoFormula, OneYear

if TYPE_CHECKING:
    from glmreserve.methods.chain_ladder.model import ChainLadder


def refuse_options(model: "ChainLadder", chain: MackChain) -> None:
    """Say which options the formula doesn't hold for."""
    unfit = {
        f"a variance power of {chain.power:g}": chain.power != 1,
        "weights other than 0 and 1": (chain.weights != 1).any(),
        "last=": model.last is not None,
        "drop_high_low=": model.drop_high_low,
        "selected factors": np.isfinite(model._chosen([])[0]).any(),
        "a tail": chain.grid.tail,
    }
    if options := [name for name, used in unfit.items() if used]:
        raise NoFormula(
            "The one-year formula assumes that next year's factors are volume-weighted averages "
            f"of today's ratios and the new ones, so it doesn't hold with {listed(options)}.",
            'Fit ChainLadder without that, or use one_year(method="simulate").',
        )


def _year(
    chain: MackChain, volume: Array, seen: Array, later: Array, factors: Array
) -> tuple[Array, Array]:
    """Process and parameter variances of a year's result: each origin's, and then the total's.

    The steps in `seen` are made during the year, and those in `later` after it. The variance is
    the fall in Mack's over the year, which is Merz and Wüthrich's formula for any shape.
    """
    base, factor = chain.path[:, :-1], np.nan_to_num(chain.factor, nan=1.0)
    onward = np.append(np.cumprod(factor[:0:-1])[::-1], 1.0)
    added = np.abs(base * seen).sum(axis=0)
    credibility = np.where(added > 0, added / (volume + added), 0.0)
    now, rest, noise = (
        np.vstack([part, part.sum(axis=0)])
        for part in (
            base * onward * seen * factors[:, None],
            base * onward * later * factors[:, None],
            np.abs(base) * onward**2 * seen * factors[:, None] ** 2,
        )
    )

    def weighted(parts: Array, variance: Array) -> Array:
        return np.where(parts == 0, 0.0, parts * variance).sum(axis=1)

    whole = weighted(noise, chain.variance)
    whole += weighted(now**2 + 2 * now * rest + credibility * rest**2, chain.factor_variance)
    parameter = weighted((now + credibility * rest) ** 2, chain.factor_variance)
    return np.maximum(whole - parameter, 0.0), parameter


def by_formula(chain: MackChain, fit: RatioFit, results: Core, factors: Array) -> OneYear:
    """Give the view in every future year, of `results` whose origins are times `factors`."""
    mean = results._forecast.mean
    notes = results._notes
    grid, years = chain.grid, []
    year, opening = grid.filled(years_due(grid))[:, 1:], outstanding(grid, mean)
    for t, reserve in enumerate(opening if len(opening) else [0.0], 1):
        past = np.abs(chain.path[:, :-1]).sum(axis=0, where=(year > 0) & (year < t))
        information = np.nan_to_num(fit.information)
        kept = np.where(information > 0, information / (information + past), 0.0)
        then = replace(chain, factor_variance=chain.factor_variance * kept)
        errors = np.sqrt(_year(then, information + past, year == t, year > t, factors)).T.tolist()
        years.append(Estimate(float(reserve), errors[-1][0], errors[-1][1], MEANING))
        if t == 1:
            reserves = grid.filled(mean).sum(axis=1).tolist()
            origins = [Estimate(r, *e) for r, e in zip(reserves, errors, strict=False)]
    noun = "IBNR" if grid.kind == "incurred" else "reserve"
    return OneYear(grid, years, origins, [*notes, *grain_notes(grid)], "Merz and Wüthrich", noun)
