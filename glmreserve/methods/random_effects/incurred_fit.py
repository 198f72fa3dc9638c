"""The fit of incurred amounts, whose increments have either sign: linear, with heavy tails.

Each increment over its origin's size is its column's spread times the sum of the random terms and
Student's t noise. The first column is left out, since it is no movement.
"""

from dataclasses import dataclass, replace

import numpy as np

from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.formula.design import build_design
from glmreserve.formula.variables import Scope
from glmreserve.methods.random_effects.data import Data
from glmreserve.projection.chain import require_latest
from glmreserve.regression.mixed.fit import Mixed, Structure
from glmreserve.regression.mixed.reml import State, Working
from glmreserve.regression.ratios import fit_ratios

STUDENT_DF = 4  #: of the noise in each cell
NOISE = 1e-4  #: the spread that is left in a column that no longer moves, over the origin's size

_DECAY = 0.8  # a year, of the weight that an origin has in its neighbours' loss ratio
_LEAST_SIZE = 0.02  # of an origin, over the mean size, since its increments are divided by it

# The prior of the logarithm of a year's variance: its level at an age of two years, its slope in
# the age, and its slope in the logarithm of the age.
_CENTRAL_AGE = 2
_SCALE_MEANS = (-5.0, -0.7, 0.0)
_SCALE_SPREADS = (3.0, 0.24, 0.6)
_STEEP = 3  # a slope of so many times the prior's takes its place
_TAIL_DECAY = 0.4  # the least that the logarithm of the variance falls a year in a tail

# The variances and the weights of the cells depend on each other, so they are found in turn.
_MOST_ROUNDS = 40
_TOLERANCE = 0.01  # in the logarithms of the variance parameters


@dataclass(frozen=True, eq=False)
class IncurredFit:
    """The posterior mode. Arrays are by row of the long table, unless they say otherwise."""

    data: Data
    mixed: Mixed
    used: Array  #: marks the cells of the regression
    response: Array  #: the increments of those cells alone, over their origins' sizes
    sizes: Array  #: a rough ultimate of each cell's origin, and zero where that has no business
    relative_variance: Array  #: each cell's variance over the scale at its age
    first_share: float  #: of the ultimate, that is incurred in the first period


def _origin_sizes(data: Data) -> tuple[Array, float]:
    """Give Benktander's ultimates on a Cape Cod prior, and the first period's share of them."""
    grid = data.triangle._grid
    before = grid.cumulative[:, :-1]
    after = grid.cumulative[:, 1:]
    steps = list(range(before.shape[1]))
    factors = fit_ratios(before, after, np.ones(before.shape), 1, steps).ratio
    factors = np.append(np.where(factors > 0, factors, 1.0), 1.0)
    shares = 1 / np.cumprod(factors[::-1])[::-1]
    developed = np.append(0.0, shares)[grid.ages] * ~data.dormant

    latest = np.nan_to_num(grid.latest)
    years = np.arange(grid.shape[0]) * grid.origin_months / 12
    nearness = _DECAY ** np.abs(np.subtract.outer(years, years))
    prior = data.volume * (nearness @ latest) / (nearness @ (data.volume * developed))
    sizes = latest / np.maximum(developed, 1) + np.maximum(1 - developed, 0) * prior
    typical = sizes[~data.dormant].mean()
    if not typical > 0:
        raise ModelError(
            "The incurred amounts have no positive sum, so nothing gives the origins a size. Use "
            "Additive or ChainLadder."
        )
    return np.maximum(sizes, _LEAST_SIZE * typical), float(shares[0])


def _scale_prior(squares: Array, ages: Array) -> Array:
    """Give the prior means of the scale's coefficients, and below them their spreads.

    They follow the `squares` of amounts that die away far faster than usual, as monthly ones may.
    """
    usual = np.array([_SCALE_MEANS, _SCALE_SPREADS])
    column_ages, column = np.unique(ages, return_inverse=True)
    mean_squares = np.bincount(column, squares) / np.bincount(column)
    moving = np.logical_and.accumulate(mean_squares > 10 * NOISE**2)
    if moving.sum() < 3:  # too few for a line
        return usual
    slope, level = np.polyfit(column_ages[moving] - _CENTRAL_AGE, np.log(mean_squares[moving]), 1)
    if slope > _STEEP * _SCALE_MEANS[1]:
        return usual
    level_spread, _, log_slope_spread = _SCALE_SPREADS
    return np.array([[level, slope, 0.0], [level_spread - slope, -slope / 3, log_slope_spread]])


def fit_incurred(data: Data, formula: str) -> IncurredFit:
    """Find the posterior mode of the random terms of a `formula`, and of the scale by age."""
    grid = data.grid
    require_latest(grid)
    table = grid.table
    is_movement = table["dev"].to_numpy() > 1
    used = data.fitted.ravel() & is_movement
    if not used.any():
        raise ModelError("No origin has a second amount, so nothing shows development.")

    origin_sizes, first_share = _origin_sizes(data)
    sizes = np.repeat(origin_sizes * ~data.dormant, grid.shape[1])
    response = grid.incremental.ravel()[used] / sizes[used]
    # A small origin is noisier for its size.
    smallness = np.repeat(origin_sizes[~data.dormant].mean() / origin_sizes, grid.shape[1])

    ages = table["age_months"].to_numpy() / 12
    seen_ages = np.minimum(ages, ages[used].max())
    scale_design = np.column_stack(
        [np.ones(len(ages)), seen_ages - _CENTRAL_AGE, np.log(seen_ages / _CENTRAL_AGE)]
    )
    terms = build_design(formula, table, used, grid, Scope()).random
    prior = _scale_prior(response**2 * 12 / grid.dev_months, ages[used])
    structure = Structure(np.empty((len(table), 0)), terms, used, scale_design, prior)

    theta = structure.layout.centre
    trust = np.ones(len(response))
    for _ in range(_MOST_ROUNDS):
        yearly_variance = np.exp(scale_design @ theta[len(terms) :])
        # In a tail the variance goes on falling as it did at the last age.
        slope, log_slope = theta[-2:]
        decay = max(_TAIL_DECAY, -slope - log_slope / seen_ages.max())
        period_share = np.exp(-decay * (ages - seen_ages)) * grid.dev_months / 12
        relative_variance = smallness * period_share
        column_spread = is_movement * np.sqrt(yearly_variance * period_share)
        structure = replace(structure, size=column_spread[:, None])

        weights = trust / (relative_variance + NOISE**2 / yearly_variance)[used]
        working = Working(structure.layout, response, weights, weights * NOISE**2)
        state = State(working, theta).improved()
        change = np.abs(state.theta - theta).max()
        theta = state.theta
        # Under Student's distribution, a cell that lies far out counts for less.
        trust = (STUDENT_DF + 1) / (STUDENT_DF + (state.residuals**2 + state.leverage) / trust)
        if change < _TOLERANCE:
            break
    mixed = Mixed(structure, state)
    return IncurredFit(data, mixed, used, response, sizes, relative_variance, first_share)
