"""The model of incurred amounts, whose increments have either sign: linear, with heavy tails."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.formula.design import build_design
from glmreserve.formula.variables import Scope
from glmreserve.methods.random_effects.data import Data
from glmreserve.methods.random_effects.paid import STATES
from glmreserve.methods.random_effects.priors import Formulas
from glmreserve.model.contract import Forecast
from glmreserve.model.solution import Solution
from glmreserve.projection.chain import require_latest
from glmreserve.regression.diagnosis.residuals import Residuals
from glmreserve.regression.mixed.fit import Mixed, Structure
from glmreserve.regression.mixed.posterior import Posterior
from glmreserve.regression.mixed.reml import State, Working
from glmreserve.regression.process import tabled
from glmreserve.regression.ratios import fit_ratios

if TYPE_CHECKING:
    from glmreserve.methods.random_effects.model import RandomEffects


_DECAY = 0.8  # a year, of the weight that an origin has in its neighbours' loss ratio
_DF = 4  # of the Student's t law of the cells
_VOLATILITY = 0.55  # the spread of the logarithm of one factor on all of a future's errors
_NOISE = 1e-4  # of an origin's ultimate: what is left of a column that no longer moves
# The logarithm of a year's variance at age 2, and its slopes in the age and in its logarithm.
_SCALE = np.array([[-5.0, -0.7, 0.0], [3.0, 0.24, 0.6]])
_TAIL_DECAY = 0.4  # the least that the logarithm of the variance falls a year in a tail


def _ultimates(data: Data) -> tuple[Array, float]:
    """Benktander's on a Cape Cod prior, as each origin's size, and the first period's share."""
    grid = data.triangle._grid
    x, y = grid.cumulative[:, :-1], grid.cumulative[:, 1:]
    factors = fit_ratios(x, y, np.ones(x.shape), 1, list(range(x.shape[1]))).ratio
    shares = 1 / np.cumprod(np.append(np.where(factors > 0, factors, 1.0), 1.0)[::-1])[::-1]
    developed = np.append(0.0, shares)[grid.ages] * ~data.dormant
    latest, years = np.nan_to_num(grid.latest), np.arange(grid.shape[0]) * grid.origin_months / 12
    near = _DECAY ** np.abs(np.subtract.outer(years, years))
    prior = data.volume * (near @ latest) / (near @ (data.volume * developed))
    sizes = latest / np.maximum(developed, 1) + np.maximum(1 - developed, 0) * prior
    if not (typical := sizes[~data.dormant].mean()) > 0:
        raise ModelError(
            "The incurred amounts have no positive sum, so nothing gives the origins a size. Use "
            "Additive or ChainLadder."
        )
    return np.maximum(sizes, 0.02 * typical), float(shares[0])


def _scale_prior(squares: Array, ages: Array) -> Array:
    """`_SCALE`, moved towards amounts that die away far faster than the usual, as monthly may."""
    levels, place = np.unique(ages, return_inverse=True)
    sizes = np.bincount(place, squares) / np.bincount(place)
    alive = np.logical_and.accumulate(sizes > 10 * _NOISE**2)
    if alive.sum() < 3:
        return _SCALE
    slope, level = np.polyfit(levels[alive] - 2, np.log(sizes[alive]), 1)
    if slope > 3 * _SCALE[0, 1]:
        return _SCALE
    return np.array([[level, slope, 0.0], [_SCALE[1, 0] - slope, -slope / 3, _SCALE[1, 2]]])


class _Movements(Simulator):
    description = "posterior draws of the random terms and their spreads, Student process"

    def __init__(self, fit: "IncurredSolution", first_share: float) -> None:
        grid, future = fit._data.grid, fit._data.grid.future.ravel()
        self._posterior = posterior = Posterior(fit._mixed, STATES)
        moments, self._size = posterior.moments, fit._size[future, None]
        self._designs = posterior.seen[future], posterior.unseen[future]
        self._centres, variances = moments.predictor[future], np.exp(moments.log_scale[future])
        self._spreads = np.sqrt(variances * fit._relative[future, None])
        self.mean = fit._size * (moments.predictor @ posterior.weights)
        # A new origin's first amount is as the others' were.
        known = fit._data.fitted[:, 0]
        firsts = grid.incremental[known, 0] / fit._size[:: grid.shape[1]][known]
        self._first = np.where(grid.future_cells[1] == 0, first_share, 0.0)[:, None]
        self._spreads[grid.future_cells[1] == 0] = firsts.std() if known.any() else first_share
        self.mean[:: grid.shape[1]] += (
            np.where(grid.future[:, 0], first_share, np.nan) * fit._size[:: grid.shape[1]]
        )
        self.names = [f"sd {term.name}" for term in fit._mixed.structure.terms]
        self.size = int(future.sum())

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        which, coefs, effects = self._posterior.draw(rng, count)
        centre, wild = (
            self._centres.take(which, axis=1),
            np.exp(_VOLATILITY * rng.standard_normal(count)),
        )
        means = centre + self._first + wild * (self._designs[0] @ coefs - centre)
        noise = self._designs[1] @ effects + self._spreads.take(which, axis=1) * tabled(
            rng, means.shape, _DF
        )
        solution = self._posterior.spreads(which)
        return Draws(means * self._size, (means + wild * noise) * self._size, solution)


class IncurredSolution(Solution):
    """Each increment over its origin's size is its column's spread times terms and noise."""

    _own_notes: tuple[str, ...] = ()

    def __init__(self, model: "RandomEffects", data: Data, formulas: Formulas) -> None:
        require_latest(data.grid)
        self._data, grid, table = data, data.grid, data.grid.table
        later = table["dev"].to_numpy() > 1
        self._used = used = data.fitted.ravel() & later
        if not used.any():
            raise ModelError("No origin has a second amount, so nothing shows development.")
        sizes, first_share = _ultimates(data)
        self._size = np.repeat(sizes * ~data.dormant, grid.shape[1])
        ages = table["age_months"].to_numpy() / 12
        inside = np.minimum(ages, ages[used].max())
        scales = np.column_stack([np.ones(len(ages)), inside - 2, np.log(inside / 2)])
        # A small origin is noisier for its size, and a short period for its length.
        own = np.repeat(sizes[~data.dormant].mean() / sizes, grid.shape[1])
        terms = build_design(formulas.incurred, table, used, grid, Scope()).random
        self._y = grid.incremental.ravel()[used] / self._size[used]
        prior = _scale_prior(self._y**2 * 12 / grid.dev_months, ages[used])
        structure = Structure(np.empty((len(table), 0)), terms, used, scales, prior)
        theta, trust = structure.layout.centre, np.ones(len(self._y))
        for _ in range(40):
            variance = np.exp(scales @ theta[len(terms) :])
            fall = max(_TAIL_DECAY, -theta[-2] - theta[-1] / inside.max())
            fading = np.exp(-fall * (ages - inside)) * grid.dev_months / 12
            size, self._relative = later * np.sqrt(variance * fading), own * fading
            structure = replace(structure, size=size[:, None])
            weights = trust / (self._relative + _NOISE**2 / variance)[used]
            data_now = Working(structure.layout, self._y, weights, weights * _NOISE**2)
            state = State(data_now, theta).improved()
            moved, theta = np.abs(state.theta - theta).max(), state.theta
            # Under Student's law, a cell that lies far out counts for less.
            trust = (_DF + 1) / (_DF + (state.residuals**2 + state.leverage) / trust)
            if moved < 0.01:
                break
        self._mixed = Mixed(structure, state)
        self._source = _Movements(self, first_share)
        super().__init__(model, grid, Forecast(self.expected))

    @property
    def source(self) -> Simulator:
        """What draws the increments."""
        return self._source

    @property
    def expected(self) -> Array:
        """The posterior mean of every cell."""
        return self._source.mean.reshape(self._data.grid.shape)

    @property
    def triangle(self) -> Any:
        """The incurred triangle."""
        return self._data.triangle

    @property
    def terms(self) -> pd.DataFrame:
        """The standard deviations."""
        return self._mixed.table

    @property
    def edf(self) -> float:
        """The effective number of parameters."""
        return self._mixed.edf

    @cached_property
    def regression(self) -> Any:
        """Weighted least squares of the increments over their origins' sizes."""
        from glmreserve.regression import reporting

        structure, state = self._mixed.structure, self._mixed.state
        rows = np.flatnonzero(self._used)
        exog = pd.DataFrame(structure.design[rows], rows, structure.names)
        spreads = structure.layout.spreads(state.theta, structure.term)
        return reporting.of_known_variances(exog, self._y, state.precision, spreads)

    @property
    def params(self) -> pd.Series:
        """The random effects, in standard deviations of a column."""
        return pd.Series(self._mixed.coef, self._mixed.structure.names)

    def residuals(self) -> dict[str, Residuals]:
        structure, state, grid = self._mixed.structure, self._mixed.state, self.grid
        size, design = self._size[self._used], state.rows @ state.root
        slope = (self._size * grid.future.ravel()) @ structure.design[:, structure.seen]
        pulls = design @ (slope * state.spreads @ state.root)
        variance = np.exp(self._mixed.log_scale) * self._relative + _NOISE**2
        rows, cols = np.nonzero(self._used.reshape(grid.shape))
        found: Residuals = Residuals(
            rows,
            cols,
            actual=self._y * size,
            fitted=state.data.layout.design @ state.coef * size,
            unit_variance=variance[self._used] * size**2,
            scale=1.0,
            leverage=state.leverage,
            design=design,
            influence=lambda: -pulls * state.residuals / found.free,
            pull=np.ones(len(size)),
            prior=(-state.standardised, state.root),
        )
        return {"": found}
