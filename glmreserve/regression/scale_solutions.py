"""The search for the solutions of a dispersion formula, and the warning that there are several.

Where groups of cells have their own scales and disagree on a term that they share, the fit can
follow either group, and put the other's misfit down to a large scale.
"""

import ast
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np

from glmreserve._text import number
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.formula.matrices import Matrix, counts, dense, scaled_rows
from glmreserve.formula.random_terms import KINDS, short_name, without_bar
from glmreserve.formula.text import right_hand_side, terms_of
from glmreserve.formula.variables import names_in
from glmreserve.notes import say, segment_name
from glmreserve.regression.dispersion import Refit, ScaleDesign, Scales, fit_dispersion
from glmreserve.regression.problem import Problem
from glmreserve.triangle.stack import Stack
from glmreserve.warn import convergence_warning

# The logarithm of a group's sum of squares is convex until misfit has doubled it, and convex terms
# leave one solution. This is lower, since a GLM's misfit is measured by one linear step.
_LEAST_MISFIT = 1.5
# A start is worth a try if the group's own scale would take this share off its sum of squares,
_LEAST_FALL = 0.1
# or if groups that are past that doubling are many enough to move the fit together.
_GROSS_MISFIT = 2.0
_LEAST_SHARE_OF_CELLS = 0.2

_MOST_STARTS = 4  # bounds the time that a large book takes
# The weight of a trusted group, over that of its own scale. The second is for a group that has no
# fit by itself, as where one of its periods has a negative sum.
TRUST = (1000.0, 1.0)
_ROUNDING = 1e-9  # of a singular value or a residual, beside the largest
_MATERIAL_MOVE = 0.05  # of a segment's reserve, beyond which another solution is warned of


class _Ranked(Protocol):
    """A solution that can be compared with the others of its problem."""

    @property
    def likelihood(self) -> float:
        """The restricted extended quasi-likelihood, in logarithms and up to a constant."""


S = TypeVar("S", bound=_Ranked)


def solutions(
    problem: Problem, design: ScaleDesign, refit: Refit, start: Array | None
) -> list[Scales]:
    """Find the solution from `start`, and any from trusting one group. The most likely is first."""
    first = fit_dispersion(problem, design, refit, start)
    found = [first]
    fit = first.fit
    rows = scaled_rows(problem.design[problem.used], np.sqrt(fit.working_weights))
    for cells, inflation in groups_to_trust(problem, design.basis, rows, fit.root, fit.pearson):
        for trust in TRUST:
            start = first.log_scale - cells * np.log(inflation * trust)
            try:
                with np.errstate(all="ignore"):
                    solution = fit_dispersion(problem, design, refit, start, found)
            except (ModelError, np.linalg.LinAlgError):
                continue  # no solution lies this way
            if solution not in found:
                found.append(solution)
            break
    if len(found) > 1:
        found.sort(key=lambda solution: -solution.likelihood)
    return found


def _groups(problem: Problem, scales: Array) -> list[Array]:
    """Mark the cells of each level of a dispersion that is a factor, or else of each segment."""
    rows = scales[problem.used]
    count = rows.shape[1]
    if count == 1:
        return []
    # Rows that differ have different sums under such uneven multipliers.
    keys = (rows * np.log(np.arange(count) + np.pi)).sum(axis=1)
    levels, labels = np.unique(keys.round(9), return_inverse=True)
    if len(levels) > count:
        labels = problem.segment[problem.used]
    label_of_cell = np.full(len(problem.used), -1)
    label_of_cell[problem.used] = labels
    groups = [label_of_cell == label for label in np.unique(labels)]
    return groups if len(groups) > 1 else []


def groups_to_trust(
    problem: Problem, scales: Array, rows: Matrix, root: Array, residuals: Array
) -> list[tuple[Array, float]]:
    """Choose the groups that may lead to another solution, each with the inflation of its scale.

    `scales` is the design of the scale. The `rows` and `residuals` of the fitted cells are
    weighted as in the solution, and `root` is a root of the covariance of its coefficients.
    """
    suspects = []
    for cells in _groups(problem, scales):
        members = np.flatnonzero(cells[problem.used])
        group_rows = rows[members]
        touched = np.flatnonzero(counts(group_rows))
        inflation, fall = _misfit(dense(group_rows[:, touched]), root[touched], residuals[members])
        if inflation > _LEAST_MISFIT:
            suspects.append((cells, inflation, fall))

    gross = sum(cells.sum() for cells, inflation, _ in suspects if inflation > _GROSS_MISFIT)
    are_many = gross > _LEAST_SHARE_OF_CELLS * problem.used.sum()
    suspects.sort(key=lambda suspect: -suspect[2])
    chosen = [
        (cells, inflation)
        for cells, inflation, fall in suspects
        if fall > _LEAST_FALL or (are_many and inflation > _GROSS_MISFIT)
    ]
    return chosen[:_MOST_STARTS]


def _misfit(rows: Array, root: Array, residuals: Array) -> tuple[float, float]:
    """Measure how far a group disagrees with the rest, by a linear step towards its own fit.

    Give its sum of squares over that of its own fit, and the share of that sum which would go if
    its weight were so many times larger. A group that would fit exactly has no scale of its own
    to be trusted with, and counts as agreeing.
    """
    if not rows.size:
        return 1.0, 0.0
    whitened = rows @ np.transpose(np.linalg.qr(root.T, mode="r"))
    directions, singular, _ = np.linalg.svd(whitened, full_matrices=False)
    kept = singular > _ROUNDING * singular[0]
    misfits = (residuals @ directions[:, kept]) ** 2
    total = residuals @ residuals
    noise = total - misfits.sum()
    if not noise > _ROUNDING * total:
        return 1.0, 0.0
    inflation = total / noise
    share_of_information = singular[kept] ** 2
    left = misfits / (1 + (inflation - 1) * share_of_information) ** 2
    return inflation, (misfits.sum() - left.sum()) / total


def with_other_solution(
    problem: Problem, ranked: Sequence[S], means: Callable[[S], Array], formula: str
) -> Problem:
    """Add any warning of another solution to the problem of the first of the `ranked` ones.

    `means` gives a solution's forecast of every cell.
    """
    notes = _other_solution_notes(problem, ranked, means, formula)
    if not notes:
        return problem
    return replace(problem, notes=[*problem.notes, *notes], has_other_solution=True)


def _other_solution_notes(
    problem: Problem, ranked: Sequence[S], means: Callable[[S], Array], formula: str
) -> list[str]:
    """Warn of the most likely other solution that gives some segment a different reserve."""
    best, *others = ranked
    if not others:
        return []

    def by_segment(solution: S) -> Array:
        future = problem.future
        return np.bincount(problem.segment[future], means(solution)[future])

    reserves = by_segment(best)
    for other in others:
        try:
            other_reserves = by_segment(other)
        except ModelError:
            continue  # it gives no reserve
        moves = np.abs(other_reserves - reserves) / np.where(reserves > 0, reserves, np.inf)
        if not (moves > _MATERIAL_MOVE).any():
            continue
        choice = (
            f"The more likely, by {best.likelihood - other.likelihood:.1f} in the restricted "
            f"log-likelihood, is used and gives a reserve of {number(reserves.sum())}. Another "
            f"gives {number(other_reserves.sum())}"
        )
        grid = problem.grid
        if not isinstance(grid, Stack) or len(grid.parts) == 1:
            return [
                convergence_warning(
                    "Cells with different scales disagree, so the fit has several solutions.",
                    f"{choice}.",
                    say("Leave out {dispersion}, or use a formula that fits them all."),
                )
            ]
        most = int(np.nanargmax(moves))
        name = segment_name(list(grid.parts)[most])
        return [
            convergence_warning(
                "The segments disagree on what they share, so the fit has several solutions.",
                f"{choice}, and moves {name} from {number(reserves[most])} to "
                f"{number(other_reserves[most])}.",
                f'Give each segment its own pattern, as in "{_unshared(formula)}".',
            )
        ]
    return []


def _unshared(formula: str) -> str:
    """Write the formula in which each segment has its own coefficients for all the terms."""
    fixed = []
    random = []
    for term in terms_of(right_hand_side(formula)):
        if len(term) == 1 and _is_random(term[0]):
            random.append(without_bar(term[0]) or term[0])
            continue
        factors = [factor for factor in term if "segment" not in names_in(factor)]
        if factors:
            fixed.append(":".join(factors))

    parts = []
    if "C(origin)" not in fixed and "C(dev)" not in fixed:
        parts.append("C(segment)")
    within = list(dict.fromkeys(fixed))
    if len(within) == 1:
        parts.append(f"C(segment):{within[0]}")
    elif within:
        parts.append(f"C(segment):({' + '.join(within)})")
    parts += filter(None, (_unshared_random(code, fixed) for code in random))
    return " + ".join(dict.fromkeys(parts))


def _unshared_random(code: str, fixed: list[str]) -> str | None:
    """Write a random term by segment, or give None if each segment's `fixed` terms replace it."""
    call = ast.parse(short_name(code), mode="eval").body
    if not isinstance(call, ast.Call):
        return code
    variable, *by = map(ast.unparse, [*call.args, *(keyword.value for keyword in call.keywords)])
    if by not in ([], ["segment"], ["C(segment)"]):
        return code  # it can't take a second by=
    if variable in ("segment", "C(segment)") or f"C({variable})" in fixed:
        return None
    if by:
        return code
    return f"{code[:-1].rstrip(', ')}, by=C(segment))"


def _is_random(code: str) -> bool:
    """Tell whether a factor of a formula is a random term."""
    return code.partition("(")[0].strip() in KINDS or without_bar(code) is not None
