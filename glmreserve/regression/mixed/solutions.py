"""The search for the solutions of a dispersion formula, where there are random terms too.

It starts from the groups of cells that `scale_solutions` flags, and ranks by the same criterion.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from glmreserve._types import Array
from glmreserve.regression.dispersion import is_same_solution
from glmreserve.regression.families import in_support, unit_deviance
from glmreserve.regression.mixed.fit import (
    Mixed,
    Response,
    Structure,
    maxima,
    quasi_of,
    search_notes,
)
from glmreserve.regression.mixed.reml import Layout, State
from glmreserve.regression.mixed.search import maximised
from glmreserve.regression.mixed.starts import least_means_in_variance, lowest_means
from glmreserve.regression.problem import Problem
from glmreserve.regression.scale_solutions import TRUST, groups_to_trust

_ROUGH_TOLERANCE = 1e-2  # enough to tell which solution a search is on its way to


@dataclass(frozen=True, eq=False)
class MixedSolution:
    """A solution for the scales, with the other maxima over the standard deviations near it."""

    problem: Problem
    response: Response
    fit: Mixed
    rivals: list[State]

    @cached_property
    def likelihood(self) -> float:
        """The restricted extended quasi-likelihood times any priors, in logarithms.

        A GLM's loss is that of its last linear model, which differs between solutions. So the
        deviances take the place of that model's squared residuals.
        """
        state = self.fit.state
        power = self.response.power
        if power is None:
            return -state.loss
        problem = self.problem
        y = problem.y
        predictor = state.data.layout.design @ state.coef + problem.offset[problem.used]
        mean = np.maximum(np.exp(predictor), lowest_means(problem))
        squares = (y - mean) ** 2 / np.maximum(mean, least_means_in_variance(problem)) ** power
        deviances = np.where(in_support(y, power), unit_deviance(y, mean, power), squares)
        weights = problem.given_weights[problem.used] * np.exp(-_log_scale(state))
        return -state.loss - float(weights @ (deviances - squares)) / 2

    def holds(self, state: State) -> bool:
        """Tell whether a state has this solution's scales."""
        return is_same_solution(_log_scale(state), _log_scale(self.fit.state))


def mixed_solutions(
    problem: Problem, response: Response, scales: Array
) -> tuple[list[MixedSolution], list[str]]:
    """Find the usual solution, and any from trusting one group. The most likely is first.

    The notes are on the standard deviations of that one.
    """
    structure = Structure(problem.basis, problem.random, problem.used, scales)
    first, *rivals = maxima(problem, structure, response)
    found = [MixedSolution(problem, response, Mixed(structure, first), rivals)]
    if scales.shape[1] > 1:
        flagged = groups_to_trust(problem, scales, first.rows, first.root, first.residuals)
        for cells, inflation in flagged:
            with np.errstate(all="ignore"):
                found += _new_solutions(found, cells[problem.used], inflation)
    if len(found) > 1:
        found.sort(key=lambda solution: -solution.likelihood)

    best, *others = found
    # A rival that is one of the other solutions is warned of as such.
    rivals = [rival for rival in best.rivals if not _is_known(rival, others)]
    return found, search_notes(problem, response, best.fit, rivals)


def _new_solutions(
    found: list[MixedSolution], cells: Array, inflation: float
) -> list[MixedSolution]:
    """Give the solution that trusting some fitted cells leads to, unless it is known."""
    first = found[0]
    structure = first.fit.structure
    for trust in TRUST:
        rough = _trusting(first, cells * np.log(inflation * trust))
        if rough is not None:
            break
    if rough is None or _is_known(rough, found):
        return []
    settled = _climbed(first, structure.layout, rough, rough.theta, first.response.tolerance)
    if settled is None or _is_known(settled, found):
        return []
    best, *rivals = maxima(first.problem, structure, first.response, settled)
    if _is_known(best, found):  # other standard deviations led back to it
        best = settled
        rivals = []
    return [replace(first, fit=Mixed(structure, best), rivals=rivals)]


def _trusting(first: MixedSolution, fall: Array) -> State | None:
    """Lower the logarithms of the fitted cells' scales by `fall`, and climb roughly from there."""
    structure = first.fit.structure
    layout = structure.layout
    state = first.fit.state
    theta = structure.start(_log_scale(state) - fall)
    if first.response.power is not None:
        # The means must reach the trusted cells before the scales are free to turn back.
        held = replace(layout, held=np.ones_like(layout.held))
        followed = _climbed(first, held, state, theta, _ROUGH_TOLERANCE)
        if followed is None:
            return None
        state = followed
    return _climbed(first, layout, state, theta, _ROUGH_TOLERANCE)


def _climbed(
    first: MixedSolution, layout: Layout, state: State, theta: Array, tolerance: float
) -> State | None:
    """Climb from `theta` and the means of a state to the nearest solution, or give None."""
    if first.response.power is not None:
        quasi = quasi_of(first.problem, layout, first.response)
        return quasi.settled(layout.design @ state.coef, theta, tolerance)
    start = State(state.data, theta)
    return maximised(start, tolerance) if np.isfinite(start.loss) else None


def _is_known(state: State, solutions: list[MixedSolution]) -> bool:
    """Tell whether a state has the scales of one of some solutions."""
    return any(solution.holds(state) for solution in solutions)


def _log_scale(state: State) -> Array:
    """Give the logarithm of each fitted cell's scale."""
    layout = state.data.layout
    return layout.scales @ state.theta[layout.count :]
