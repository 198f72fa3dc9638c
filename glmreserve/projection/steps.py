"""The factors and sigmas of a batch of triangles, and what must be said of each."""

from typing import NamedTuple

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.notes import as_note
from glmreserve.projection.batch import Batch
from glmreserve.projection.chain import MackChain, by_later_cell, zero_latest
from glmreserve.projection.decay import without_trifles
from glmreserve.regression.problem import EXPOSURE_METHODS
from glmreserve.regression.ratios import RatioFit, extrapolated
from glmreserve.triangle.grid import Grid
from glmreserve.warn import assumption_warning, data_warning, extrapolation_warning, warning

_SELECTED = "The factor from development {} is selected."
_ASSUMED = assumption_warning(
    "No link ratio is available from development {}, so the factor is taken as 1 with no error. "
    "Select another with {option}=."
)
_NOT_POSITIVE = data_warning(
    "The factor from development {} is not positive, so it wipes out or reverses the amounts. "
    "Check the data, or select one with {option}=."
)
_BORROWED = extrapolation_warning(
    "The sigma from development {} can't be estimated or extrapolated, so it follows the nearest "
    "column's, and the errors are rough. To supply it, give last_sigma= a number."
)
_UNMEASURED = assumption_warning(
    "The factor from development {} rests on no data, so the parameter error leaves it out."
)
_NO_ERROR = data_warning(
    "No error can be estimated: no column has two link ratios. To supply a sigma, give "
    "last_sigma= a number."
)
_FLAT = data_warning("The link ratios ahead don't vary, so the standard errors are zero.")


class Steps(NamedTuple):
    """Chain ladders before their tails. Every array has the batch's leading axis."""

    fit: RatioFit
    factor: Array
    variance: Array
    assumed: Array  #: steps in which no development is assumed


def _note_steps(batch: Batch, steps: Array, text: str) -> None:
    def said(grid: Grid, own: Array) -> str:
        filled = text.format(listed(grid.dev_names[: len(own)][own]), option=batch.option)
        return warning(as_note(text).category, filled)

    batch.note(steps, said)


def _no_factor(grid: Grid, step: int, through: Array, paired: bool, option: str) -> ModelError:
    cause, cure = "no pair of cumulatives is left there", "loosen the filters"
    if paired:
        cause = f"the older origins sum to zero at development {grid.dev_names[step]}"
        cure = f"use {EXPOSURE_METHODS}"
    elif np.isnan(grid.cumulative[:, step] + grid.cumulative[:, step + 1]).all():
        cause, cure = "no origin has both cumulatives", "fill in the gaps"
    return ModelError(
        f"Origin {listed(grid.origin_names[through])} needs a factor from development "
        f"{grid.dev_names[step]} to {grid.dev_names[step + 1]}, but {cause}. Select one with "
        f"{option}=, or {cure}."
    )


def _lacking_factors(batch: Batch, fit: RatioFit, factor: Array, lenient: bool) -> Array:
    """Put 1 in the steps that show no development, and refuse where another is needed."""
    paired = np.asarray(fit.weights.any(axis=1))
    beyond = ~np.logical_or.accumulate(paired[:, ::-1], axis=1)[:, ::-1]
    idle = beyond & paired.any(axis=1, keepdims=True) | (
        paired & ~fit.x.any(axis=1) & ~fit.y.any(axis=1)
    )
    factor[assumed := np.isnan(factor) & idle] = 1.0
    _note_steps(batch, assumed, _ASSUMED)
    steps = np.arange(factor.shape[1])[:, None]
    through = (batch.cells.ages <= steps + 1) & (batch.latest != 0)[:, None]
    lacking = np.isnan(factor) & (~paired if lenient else through.any(axis=2))
    for k in batch.flagged(lacking):
        j = int(lacking[k].argmax())
        batch.errors[k] = _no_factor(batch.grids[k], j, through[k, j], paired[k, j], batch.option)
    return assumed


def steps_of(
    batch: Batch, fit: RatioFit, selected: Array | None, rule: str | float, lenient: bool
) -> Steps:
    """With `lenient`, only a pattern is wanted, and a factor that is unbounded stays NaN."""
    for k in [] if batch.positive else batch.flagged(~(np.abs(batch.amounts) > 0).any(axis=(1, 2))):
        batch.errors[k] = ModelError(
            "Every amount in the triangle is zero. Check the data, or use ExpectedLoss with "
            "pattern= given."
        )
    factor, known = fit.ratio.copy(), fit.variance
    if selected is not None:
        np.copyto(factor, selected, where=(chosen := ~np.isnan(selected)))
        _note_steps(batch, chosen, _SELECTED)
    if np.count_nonzero(assumed := np.isnan(factor)):
        assumed = _lacking_factors(batch, fit, factor, lenient)
    if rule == "loglinear":
        sigmas = np.reshape(list(map(without_trifles, fit.ratio, np.sqrt(known))), known.shape)
        known = np.where(sigmas == 0, 0.0, known)
    variance = np.where(np.isnan(known), extrapolated(known, ~assumed, rule), fit.variance)
    variance[assumed] = 0.0
    if not batch.positive:
        _note_steps(batch, factor <= 0, _NOT_POSITIVE)
    if not lenient and not (batch.positive and batch.cells.ages.all()):
        batch.note((batch.latest == 0) & batch.cells.open, zero_latest)
    return Steps(fit, factor, variance, assumed)


def chain_of(batch: Batch, steps: Steps, weights: Array) -> MackChain:
    """Make the batch's chain from its steps, and warn of zero or negative cumulatives."""
    fit = steps.fit
    _note_awkward_pairs(batch, fit)
    return MackChain(
        batch.cells,
        steps.factor,
        fit.power,
        steps.variance,
        fit.ratio_variance(steps.variance),
        weights,
        amounts=batch.amounts,
    )


def _note_awkward_pairs(batch: Batch, fit: RatioFit) -> None:
    """Warn of cumulatives that are zero or negative."""
    if batch.positive:
        return
    fate = "counts in the factor but is left out of"
    fate = fate if fit.power == 1 else "is left out of the factor and of"
    batch.note(
        (fit.weights > 0) & (fit.x == 0),
        lambda grid, zero: data_warning(
            f"The cumulative is zero in {grid.name_cells(zero)}. The next step has no link ratio: "
            f"it {fate} sigma."
        ),
    )
    pairs, cells = by_later_cell((fit.weights > 0) & ((fit.x < 0) | (fit.y < 0))), batch.cells
    latest = np.arange(cells.shape[1]) == cells.ages[:, None] - 1
    negative = (batch.amounts < 0) & (pairs | np.roll(pairs, -1, axis=2) | latest)
    for k in batch.flagged(negative):
        grid = batch.grids[k]
        cure = f", or leave those ratios out with {grid.exclusion(pairs[k])}"
        batch.notes[k].append(
            data_warning(
                f"The cumulative is negative in {grid.name_cells(negative[k])}. Variances use its "
                f"absolute value. Check the data{cure * bool(pairs[k].any())}."
            )
        )


def note_errors(batch: Batch, chain: MackChain, steps: Steps, by_rule: bool) -> None:
    """Warn of sigmas that the data can't give, and refuse a triangle that has too few ratios."""
    if chain.grid.shape[1] == 1:
        text = "The triangle has one development period, so it has no link ratios."
        batch.errors[:] = [error or ModelError(text) for error in batch.errors]
        return
    fit, count = steps.fit, steps.assumed.shape[1]
    varied = batch.positive and count > 2 and fit.variance[:, :-1].min() > 0
    if varied and chain.variance.min() > 0 and fit.information.min() > 0:
        return
    reached = batch.cells.ages[:, None] <= np.arange(1, chain.grid.shape[1])
    needed = ((batch.latest != 0)[:, :, None] & reached).any(axis=1)
    unknown = (np.isnan(chain.variance) & needed).any(axis=1, keepdims=True)
    for k in batch.flagged(unknown):
        batch.notes[k].append(_NO_ERROR)
        if ((fit.weights[k] > 0) & (fit.x[k] == 0)).sum() > 2:
            batch.errors[k] = ModelError(
                "Too few non-zero amounts: no column has two link ratios once the zeros are set "
                f"aside. Give last_sigma= a number, or use {EXPOSURE_METHODS}."
            )
    needed &= ~unknown
    estimated, own = np.isfinite(fit.variance), ~steps.assumed & needed[:, :count]
    _note_steps(batch, own & ~estimated & (estimated.cumsum(axis=1) < 2) & by_rule, _BORROWED)
    _note_steps(batch, own & ~(fit.information > 0), _UNMEASURED)
    for k in batch.flagged(needed.any(axis=1) & ~(needed & (chain.variance != 0)).any(axis=1)):
        batch.notes[k].append(_FLAT)


def note_far_selections(batch: Batch, selected: Array, estimated: Array) -> None:
    """Warn of a selected factor that looks like a slip, as 5 or 0.05 for 1.05 does."""
    far = (np.abs(estimated - 1) < 0.5) & ((selected > 4 * estimated) | (selected < estimated / 4))
    batch.note(
        far,
        lambda grid, mask: assumption_warning(
            f"The selected factor from development {listed(grid.devs[:-1][mask], 3)} is over four "
            "times off the data's. A growth of 5% is a factor of 1.05."
        ),
    )
