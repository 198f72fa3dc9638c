"""A problem with random terms as a penalised regression, once their spreads are estimated."""

from dataclasses import replace

import numpy as np

from glmreserve._types import Array
from glmreserve.notes import say
from glmreserve.regression.dispersion import ScaleDesign, reweighted
from glmreserve.regression.mixed.fit import Mixed, Response
from glmreserve.regression.mixed.pql import Quasi
from glmreserve.regression.mixed.reml import Layout
from glmreserve.regression.mixed.starts import (
    first_predictor,
    least_means_in_variance,
    lowest_means,
)
from glmreserve.regression.problem import Problem
from glmreserve.warn import data_warning

_UNDERFLOW_SHARE = 1e-12  # of a cell's lowest mean, which keeps its weight above zero


def penalised(
    problem: Problem, fit: Mixed, response: Response, design: ScaleDesign | None = None
) -> tuple[Problem, Array, Array]:
    """Give the problem with its random columns and final weights, its coefficients and means."""
    structure = fit.structure
    used = problem.used
    fixed_count = problem.basis.shape[1]
    sds = structure.layout.spreads(fit.state.theta, structure.term)[fixed_count:]
    spread = sds / np.sqrt(fit.scale)
    matrix = np.hstack([problem.matrix, structure.design[:, fixed_count:]])
    matrix[np.isnan(matrix[:, 0])] = np.nan
    whole = replace(
        reweighted(problem, fit.log_scale),
        names=[*problem.names, *structure.names],
        terms=[*problem.terms, *((term.code,) for term in problem.random for _ in term.labels)],
        notes=list(problem.notes),
        edf=fit.edf,
    )
    whole = whole.with_columns(matrix, np.append(np.full(fixed_count, np.inf), spread))
    coef = fit.coef / np.append(np.ones(fixed_count), spread)
    means = whole.means(coef)

    if response.power is not None:
        # The weights take up the difference between the family's variance and the one fitted.
        lowest = lowest_means(problem)
        fitted = np.maximum(means[used], _UNDERFLOW_SHARE * lowest)
        means[used] = fitted
        variance = response.variance(problem)(np.maximum(fitted, lowest))
        whole.weights[used] *= fitted**response.power / variance / problem.given_weights[used]
        if response.noise is None:
            whole.notes.extend(_held_variance_notes(problem, fitted))
    if design is not None:
        scale = slice(len(structure.terms), None)
        information = fit.state.slopes[1][scale, scale]
        whole = replace(whole, dispersion=design.table(fit.state.theta[scale], information))
    return whole, coef, means


def _held_variance_notes(problem: Problem, fitted: Array) -> list[str]:
    """Warn of the negative amounts whose variance was held above that of their fitted means."""
    held = problem.used.copy()
    held[problem.used] = fitted < least_means_in_variance(problem)
    if not held.any():
        return []
    return [
        data_warning(
            say("The increment is negative in {},", problem.grid.name_cells(held, 2)),
            "where the mean is near zero and can't follow it. Its variance is held at that of a "
            "mean a tenth of its size. If recoveries are usual there, use ChainLadder.",
        )
    ]


def solve_penalised(problem: Problem, power: float) -> Array | None:
    """Find the coefficients of a GLM whose random terms keep their spreads, or None on failure."""
    seen = ~problem.unseen
    rows = problem.basis[problem.used][:, seen]
    weights = problem.weights[problem.used]
    # On the basis, all random columns make one term with a standard deviation of 1.
    theta = np.zeros(1)
    layout = Layout(
        design=rows,
        term=np.where(problem.penalised[seen], 0, -1),
        scales=np.empty((len(rows), 0)),
        held=np.ones(1, dtype=bool),
        centre=theta,
        precision=np.zeros(1),
        rate=np.zeros(1),
    )
    offset = problem.offset[problem.used]
    lowest = lowest_means(problem)
    quasi = Quasi(layout, problem.y, offset, lambda mean: mean**power / weights, lowest)
    state = quasi.settled(first_predictor(problem), theta)
    if state is None:
        return None
    coef = np.zeros(len(seen))
    coef[seen] = state.coef
    return coef
