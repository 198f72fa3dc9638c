"""The model of payments: a Tweedie GLM with random terms."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.formula.variables import Scope
from glmreserve.methods.glm.model import GLM
from glmreserve.methods.glm.solution import GLMSolution
from glmreserve.methods.random_effects.data import Data
from glmreserve.methods.random_effects.priors import CURVE_DECAY, CURVE_RISE, Formulas
from glmreserve.methods.random_effects.simulators import PAID_POWER, PaidSimulator
from glmreserve.notes import in_python, say
from glmreserve.regression.glm import GLMFit
from glmreserve.regression.mixed.fit import Mixed, Response, estimate
from glmreserve.regression.mixed.penalised import penalised
from glmreserve.regression.problem import Problem
from glmreserve.regression.reduction import prepare
from glmreserve.warn import data_warning, extrapolation_warning

_NOISE = 1e-3  # of an origin's ultimate a year: what is left of the variance when the mean is gone
_TOLERANCE = 1e-3  # of the fit, which only has to centre the posterior

# The prior of the logarithm of the scale, on an ultimate of 1: its level at an age of three years,
# and its slope in the age.
_CENTRAL_AGE = 3
_SCALE_MEANS = (-4.5, 0.05)
_SCALE_SPREADS = (3.0, 0.35)

_FAR = 3.0  # standard deviations, past which a cell that would steer its own origin counts for less
_MOST_ROUNDS = 4  # of weighting such cells down
_SETTLED = 0.5  # the weights are left alone once none of their logarithms would move so far
_ONE_OFF_WEIGHT = 0.25  # a cell that counts for less than this is named in a warning
_LEAST_FREEDOM = 1e-9  # keeps a cell with a leverage of 1 from dividing by zero


def _problem(data: Data, formula: str, ages: Array) -> Problem:
    """Set up the regression, whose offset is the volume and the curve that is expected."""
    grid = data.grid
    volume = np.repeat(data.volume, grid.shape[1])
    offset = np.log(volume) + CURVE_RISE * np.log(ages) - CURVE_DECAY * ages
    weights = np.ones(len(ages))
    problem = prepare(
        formula, grid.table, grid, data.fitted.ravel(), offset, weights, scope=Scope()
    )
    return replace(problem, zero=np.repeat(data.dormant, grid.shape[1]))


def _typical_ultimate(data: Data) -> float:
    """Add up each column's mean size of payment, for an origin with a volume of 1."""
    sizes = np.where(data.fitted, np.abs(data.grid.incremental), 0.0).sum(axis=0)
    return np.nansum(sizes / (data.volume @ data.fitted))


def _robust_weights(mixed: Mixed, weights: Array) -> Array:
    """Give a cell that steers its own fit the weight that leaves it `_FAR` from the others' view.

    `weights` are those of the fitted cells in the estimates `mixed`.
    """
    state = mixed.state
    free = np.maximum(1 - state.leverage, _LEAST_FREEDOM)
    # Both are in units of the cell's variance at full weight.
    squared_gap = state.residuals**2 / free**2 / weights  # from what the other cells predict
    prediction_variance = state.leverage / free / weights
    wanted_variance = np.maximum(squared_gap / _FAR**2 - prediction_variance, 1.0)
    return 1 / np.where(prediction_variance > 1, wanted_variance, 1 / weights)


def _estimate_robustly(
    problem: Problem, response: Response, scale_design: Array, prior: Array
) -> tuple[Problem, Mixed, list[str]]:
    """Estimate the variances so that no single odd cell passes for a young origin's whole future.

    Give the problem with the weights that this takes, the estimates, and the notes on them.
    """
    used = problem.used
    trust = np.ones(used.sum())
    mixed, notes = estimate(problem, response, scale_design, prior)
    for _ in range(_MOST_ROUNDS):
        wanted = _robust_weights(mixed, trust)
        if np.abs(np.log(wanted / trust)).max() < _SETTLED:
            break
        trust = wanted
        weights = np.ones(len(used))
        weights[used] = trust
        problem = replace(problem, weights=weights, given_weights=weights)
        mixed, notes = estimate(problem, response, scale_design, prior)

    one_offs = problem.given_weights < _ONE_OFF_WEIGHT
    if one_offs.any():
        notes.append(
            data_warning(
                say(
                    "The amount in {} is far from what the other cells suggest.",
                    problem.grid.name_cells(one_offs, 2),
                ),
                "It is taken as a one-off, and counts for less in the forecast.",
                "If it marks a lasting change, set ChainLadder beside this.",
            )
        )
    return problem, mixed, notes


class PaidSolution(GLMSolution):
    """The fit of the payments at the posterior mode, which the simulation starts from.

    Attributes
    ----------
    fit_notes : list of str
        The notes that concern the user. Those on the formula don't, since the user chose none.
    """

    mixed: Mixed

    def __init__(self, data: Data, formulas: Formulas) -> None:
        grid = data.grid
        ages = grid.table["age_months"].to_numpy() / 12
        problem = _problem(data, formulas.paid, ages)

        ultimate = _typical_ultimate(data)
        self._noise = np.full(len(ages), _NOISE * ultimate * grid.dev_months / 12)
        response = Response(PAID_POWER, self._noise, tolerance=_TOLERANCE)
        seen_ages = np.minimum(ages, ages[data.fitted.ravel()].max())
        scale_design = np.column_stack([np.ones(len(ages)), seen_ages - _CENTRAL_AGE])
        prior = np.array([_SCALE_MEANS, _SCALE_SPREADS])
        prior[0, 0] += (2 - PAID_POWER) * np.log(ultimate)  # the scale has the amounts' unit

        problem, mixed, notes = _estimate_robustly(problem, response, scale_design, prior)
        problem, coef, means = penalised(problem, mixed, response)
        fit = GLMFit(problem, PAID_POWER, coef, means, mixed.scale)
        model = GLM(data.triangle, formulas.paid, family="tweedie", offset=formulas.offset)
        super().__init__(model, fit, notes, mixed, family="tweedie")
        self.fit_notes = notes + self._tail_notes()

    def _tail_notes(self) -> list[str]:
        """Warn of a tail in which the payments don't fall."""
        last_but_one, last = np.nansum(self.fitted[:, -2:], axis=0)
        if self.grid.tail > 1 and last >= last_but_one > 0:
            return [
                extrapolation_warning(
                    "The payments don't fall towards the last development, so the reserve grows "
                    "without limit with tail_periods.",
                    "Give ChainLadder a tail factor instead.",
                    in_python("plot_terms() shows it."),
                )
            ]
        return []

    @cached_property
    def posterior_simulator(self) -> PaidSimulator:
        """What draws the payments."""
        return PaidSimulator(self.problem, self.mixed, self._noise)

    @property
    def posterior_means(self) -> Array:
        """The posterior mean of every cell, by origin and development."""
        return self.posterior_simulator.mean.reshape(self.grid.shape)

    @property
    def random_terms(self) -> pd.DataFrame:
        """The table of the random terms' standard deviations."""
        return self.mixed.table

    @property
    def heading(self) -> str:
        """The title of a plot, for which the formula is too long."""
        return "Random effects: the model of payments"
