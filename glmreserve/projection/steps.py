"""The factors and sigmas of a batch of triangles, and what must be said of each."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.notes import Option, say
from glmreserve.projection.batch import Batch
from glmreserve.projection.chain import MackChain, by_later_cell, zero_latest
from glmreserve.projection.decay import without_trifles
from glmreserve.regression.problem import EXPOSURE_METHODS
from glmreserve.regression.ratios import RatioFit, extrapolated
from glmreserve.triangle.grid import Grid
from glmreserve.warn import assumption_warning, data_warning, extrapolation_warning

# A selection so many times above or below a factor that is near 1 looks like a rate of growth.
_SLIP_TIMES = 4
_NEAR_ONE = 0.5
# Past so many ratios that start at zero, the zeros are to blame for the lack of any sigma.
_FEW_ZEROS = 2


class Steps(NamedTuple):
    """Chain ladders before their tails. Every array has the batch's leading axis."""

    fit: RatioFit
    factor: Array
    variance: Array
    assumed: Array  #: steps in which no development is assumed


def steps_of(
    batch: Batch, fit: RatioFit, selected: Array | None, rule: str | float, lenient: bool
) -> Steps:
    """Settle the factor and the variance of each step, and record the notes and the refusals.

    `selected` has NaN where the estimate is kept, and `rule` is the option `last_sigma`. With
    `lenient`, only a pattern is wanted, and a factor that is unbounded stays NaN.
    """
    if not batch.positive:
        _refuse_all_zeros(batch)

    factor = fit.ratio.copy()
    if selected is not None:
        chosen = ~np.isnan(selected)
        np.copyto(factor, selected, where=chosen)
        _note_steps(batch, chosen, _selected_factor)
    assumed = np.isnan(factor)
    if np.count_nonzero(assumed):
        assumed &= _idle_steps(fit)
        factor[assumed] = 1.0
        _note_steps(batch, assumed, partial(_assumed_factor, option=batch.option))
        _refuse_lacking_factors(batch, fit, factor, lenient)

    variance = _step_variances(fit, assumed, rule)

    if not batch.positive:
        _note_steps(batch, factor <= 0, partial(_factor_not_positive, option=batch.option))
    may_have_zeros = not (batch.positive and batch.cells.ages.all())
    if may_have_zeros and not lenient:
        batch.note((batch.latest == 0) & batch.cells.open, zero_latest)
    return Steps(fit, factor, variance, assumed)


def _refuse_all_zeros(batch: Batch) -> None:
    """Refuse the triangles that hold nothing but zeros."""
    has_amount = (np.abs(batch.amounts) > 0).any(axis=(1, 2))
    for k in batch.flagged(~has_amount):
        batch.errors[k] = ModelError(
            "Every amount in the triangle is zero.",
            say("Check the data, or use ExpectedLoss with {pattern} given."),
        )


def _idle_steps(fit: RatioFit) -> Array:
    """Mark the steps that show no development: past the last link ratio, or from zeros to zeros."""
    paired = np.asarray(fit.weights.any(axis=1))
    paired_here_or_later = np.logical_or.accumulate(paired[:, ::-1], axis=1)[:, ::-1]
    past_the_last = ~paired_here_or_later & paired.any(axis=1, keepdims=True)
    only_zeros = paired & ~fit.x.any(axis=1) & ~fit.y.any(axis=1)
    return past_the_last | only_zeros


def _refuse_lacking_factors(batch: Batch, fit: RatioFit, factor: Array, lenient: bool) -> None:
    """Refuse the triangles that need a factor which they don't have."""
    paired = np.asarray(fit.weights.any(axis=1))
    steps = np.arange(factor.shape[1])[:, None]
    # Triangle by step by origin: whether an amount other than zero has yet to take the step.
    through = (batch.cells.ages <= steps + 1) & (batch.latest != 0)[:, None]
    needed = ~paired if lenient else through.any(axis=2)
    lacking = np.isnan(factor) & needed
    for k in batch.flagged(lacking):
        step = int(lacking[k].argmax())
        batch.errors[k] = _no_factor(
            batch.grids[k], step, through[k, step], paired[k, step], batch.option
        )


def _no_factor(grid: Grid, step: int, origins: Array, paired: bool, option: str) -> ModelError:
    """Make the refusal for some origins that need the factor of a step, with its cause."""
    if paired:
        cause = f"the older origins sum to zero at development {grid.dev_names[step]}"
        cure = f"use {EXPOSURE_METHODS}"
    elif np.isnan(grid.cumulative[:, step] + grid.cumulative[:, step + 1]).all():
        cause = "no origin has both cumulatives"
        cure = "fill in the gaps"
    else:
        cause = "no pair of cumulatives is left there"
        cure = "loosen the filters"
    return ModelError(
        f"Origin {listed(grid.origin_names[origins])} needs a factor from development "
        f"{grid.dev_names[step]} to {grid.dev_names[step + 1]}, but {cause}.",
        say("Select one with {}, or {}.", Option(option), cure),
    )


def _step_variances(fit: RatioFit, assumed: Array, rule: str | float) -> Array:
    """Give each step's estimated variance, and follow `rule` where one ratio can't give it."""
    known = fit.variance
    if rule == "loglinear":
        # The tiny sigma of a column that hardly moves would drag the whole line down.
        sigmas = np.reshape(list(map(without_trifles, fit.ratio, np.sqrt(known))), known.shape)
        known = np.where(sigmas == 0, 0.0, known)
    variance = np.where(np.isnan(known), extrapolated(known, ~assumed, rule), fit.variance)
    variance[assumed] = 0.0
    return variance


def chain_of(batch: Batch, steps: Steps, weights: Array) -> MackChain:
    """Make the batch's chain from its steps, and warn of zero or negative cumulatives."""
    fit = steps.fit
    if not batch.positive:
        _note_zero_cumulatives(batch, fit)
        _note_negative_cumulatives(batch, fit)
    return MackChain(
        batch.cells,
        steps.factor,
        fit.power,
        steps.variance,
        fit.ratio_variance(steps.variance),
        weights,
        amounts=batch.amounts,
    )


def _note_zero_cumulatives(batch: Batch, fit: RatioFit) -> None:
    """Warn of the pairs in the fit that start at zero, and so have no link ratio."""
    if fit.power == 1:
        fate = "it counts in the factor but is left out of sigma"
    else:
        fate = "it is left out of the factor and of sigma"

    def write(grid: Grid, zero: Array) -> str:
        return data_warning(
            say("The cumulative is zero in {}.", grid.name_cells(zero)),
            f"The next step has no link ratio: {fate}.",
        )

    batch.note((fit.weights > 0) & (fit.x == 0), write)


def _note_negative_cumulatives(batch: Batch, fit: RatioFit) -> None:
    """Warn of the negative cumulatives that are in a link ratio of the fit, or are projected."""
    cells = batch.cells
    ends = by_later_cell((fit.weights > 0) & ((fit.x < 0) | (fit.y < 0)))
    starts = np.roll(ends, -1, axis=2)
    latest = np.arange(cells.shape[1]) == cells.ages[:, None] - 1
    negative = (batch.amounts < 0) & (starts | ends | latest)
    for k in batch.flagged(negative):
        grid = batch.grids[k]
        cure = "Check the data."
        if ends[k].any():
            cure = say(
                "Check the data, or leave those ratios out with {}.", grid.exclusion(ends[k])
            )
        batch.notes[k].append(
            data_warning(
                say("The cumulative is negative in {}.", grid.name_cells(negative[k])),
                "Variances use its absolute value.",
                cure,
            )
        )


def note_errors(batch: Batch, chain: MackChain, steps: Steps, by_rule: bool) -> None:
    """Warn of sigmas that the data can't give, and refuse a triangle that has too few ratios.

    `by_rule` says that the last sigma is extrapolated, and not given by the user.
    """
    if chain.grid.shape[1] == 1:
        text = "The triangle has one development period, so it has no link ratios."
        batch.errors[:] = [error or ModelError(text) for error in batch.errors]
        return
    fit = steps.fit
    count = steps.assumed.shape[1]
    # The usual triangle has nothing to be warned of, and this is the quick way to tell.
    varied = batch.positive and count > 2 and fit.variance[:, :-1].min() > 0
    if varied and chain.variance.min() > 0 and fit.information.min() > 0:
        return

    # Only the steps that an amount other than zero has yet to take bear on the errors.
    ahead = batch.cells.ages[:, None] <= np.arange(1, chain.grid.shape[1])
    needed = ((batch.latest != 0)[:, :, None] & ahead).any(axis=1)
    unknown = (np.isnan(chain.variance) & needed).any(axis=1, keepdims=True)
    _note_unknown_errors(batch, fit, unknown)
    needed &= ~unknown

    in_use = ~steps.assumed & needed[:, :count]
    if by_rule:
        estimated = np.isfinite(fit.variance)
        too_few_before = estimated.cumsum(axis=1) < 2  # a rule continues two earlier sigmas
        _note_steps(batch, in_use & ~estimated & too_few_before, _borrowed_sigma)
    _note_steps(batch, in_use & ~(fit.information > 0), _factor_without_data)

    varies = (needed & (chain.variance != 0)).any(axis=1)
    for k in batch.flagged(needed.any(axis=1) & ~varies):
        batch.notes[k].append(
            data_warning("The link ratios ahead don't vary, so the standard errors are zero.")
        )


def _note_unknown_errors(batch: Batch, fit: RatioFit, unknown: Array) -> None:
    """Warn the triangles that have no sigma at all, and refuse those where zeros are the cause."""
    for k in batch.flagged(unknown):
        batch.notes[k].append(
            data_warning(
                "No error can be estimated: no column has two link ratios.",
                say("To supply a sigma, give {last_sigma} a number."),
            )
        )
        from_zero = (fit.weights[k] > 0) & (fit.x[k] == 0)
        if from_zero.sum() > _FEW_ZEROS:
            batch.errors[k] = ModelError(
                "Too few non-zero amounts: no column has two link ratios once the zeros are set "
                "aside.",
                say("Give {last_sigma} a number, or use {}.", EXPOSURE_METHODS),
            )


def note_far_selections(batch: Batch, selected: Array, estimated: Array) -> None:
    """Warn of a selected factor that looks like a slip, as 5 or 0.05 for 1.05 does."""

    def write(grid: Grid, steps: Array) -> str:
        return assumption_warning(
            f"The selected factor from development {listed(grid.devs[:-1][steps], 3)} is over four "
            "times off the data's. A growth of 5% is a factor of 1.05."
        )

    far = (selected > _SLIP_TIMES * estimated) | (selected < estimated / _SLIP_TIMES)
    batch.note(far & (np.abs(estimated - 1) < _NEAR_ONE), write)


def _note_steps(batch: Batch, steps: Array, write: Callable[[str], str]) -> None:
    """Add a note on a mask of steps. `write` takes the list of the ages at which they start."""
    batch.note(steps, lambda grid, mask: write(listed(grid.dev_names[: len(mask)][mask])))


def _selected_factor(devs: str) -> str:
    return f"The factor from development {devs} is selected."


def _assumed_factor(devs: str, option: str) -> str:
    return assumption_warning(
        f"No link ratio is available from development {devs}, so the factor is taken as 1 with no "
        "error.",
        say("Select another with {}.", Option(option)),
    )


def _factor_not_positive(devs: str, option: str) -> str:
    return data_warning(
        f"The factor from development {devs} is not positive, so it wipes out or reverses the "
        "amounts.",
        say("Check the data, or select one with {}.", Option(option)),
    )


def _borrowed_sigma(devs: str) -> str:
    return extrapolation_warning(
        f"The sigma from development {devs} can't be estimated or extrapolated, so it follows the "
        "nearest column's, and the errors are rough.",
        say("To supply it, give {last_sigma} a number."),
    )


def _factor_without_data(devs: str) -> str:
    return assumption_warning(
        f"The factor from development {devs} rests on no data, so the parameter error leaves it "
        "out."
    )
