"""The chain-ladder model: which ratios count, and what each step's factor and sigma are."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from glmreserve._text import listed
from glmreserve._types import Array, CellValues, LabelValues
from glmreserve.errors import (
    Caution,
    ModelError,
    ReservingError,
    check_count,
    check_number,
)
from glmreserve.models.base import Model
from glmreserve.models.chain import (
    MackChain,
    by_later_cell,
    check_last_sigma,
    left_out_ratios,
    require_latest,
    step_names,
    zero_latest_notes,
)
from glmreserve.models.chain_ladder.results import ChainLadderResults
from glmreserve.models.chain_ladder.tail import Tail, tail_spread
from glmreserve.models.other_ages import on_other_ages
from glmreserve.models.weights import typical_weight, with_future_weights
from glmreserve.regression.decay import without_trifles
from glmreserve.regression.problem import EXPOSURE_METHODS
from glmreserve.regression.ratios import RatioFit, extrapolated, fit_ratios
from glmreserve.results.base import Results
from glmreserve.triangle.averages import extremes, latest_pairs
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.triangle import Triangle


class Steps(NamedTuple):
    """A chain ladder before its tail."""

    fit: RatioFit
    factor: Array
    variance: Array
    assumed: Array  #: steps in which no development is assumed
    weights: Array  #: of each origin's steps, past and future
    notes: list[str]


@dataclass(frozen=True, eq=False, repr=False)
class ChainLadder(Model[ChainLadderResults]):
    """The chain ladder as weighted regressions, with Mack's prediction error.

    A link ratio is named by its later cell: ``exclude="calendar == 2010"`` removes the ratios that
    end on that diagonal. Filters apply in the order `exclude` and zero `weights`, then `last`,
    then `drop_high_low`.

    Parameters
    ----------
    triangle : Triangle
        The data.
    alpha, variance_power : float, optional
        Give at most one. A step's variance is proportional to ``cumulative**variance_power``, and
        ``alpha = 2 - variance_power``. The default, 1 for both, is the volume-weighted average.
    weights, exclude : str or array, optional
        An expression over the long table, or an array shaped like the triangle or its link ratios.
        A weight divides its step's variance, in the future too. Only their proportions matter.
    last : int, optional
        Use only the latest `last` ratios of each column.
    drop_high_low : int or bool, default 0
        Drop this many of the highest and of the lowest ratios, in columns that keep at least one.
    factors : dict, Series, sequence or Results, optional
        Selected factors by their earlier age. None or NaN keeps the estimate. A selection keeps
        the estimate's sigma and standard error. Yearly factors, or a fit's pattern, are
        interpolated to the triangle's own ages.
    last_sigma : {"mack", "loglinear"} or float, default "mack"
        The sigma of a step with a single ratio: by Mack's rule, by a log-linear trend, or given.
    tail : float, {"exponential", "inverse_power"} or Tail, optional
        A tail factor, or the curve to fit to the factors. `Tail` sets its first step and last age.
    tail_se, tail_sigma : float, optional
        The tail's standard error and sigma. Extrapolated by default.
    variables : dict, optional
        Values for names in the expressions, before those of your own variables.

    Examples
    --------
    >>> fit = gr.ChainLadder(gr.datasets.load("raa")).fit()
    >>> round(fit.reserve), round(fit.se)
    (52135, 26909)
    """

    triangle: Triangle
    _: KW_ONLY
    alpha: float | None = None
    variance_power: float | None = None
    weights: CellValues | None = None
    exclude: CellValues | None = None
    last: int | None = None
    drop_high_low: int = 0
    factors: LabelValues | Results | None = None
    last_sigma: Literal["mack", "loglinear"] | float = "mack"
    tail: float | Literal["exponential", "inverse_power"] | Tail | None = None
    tail_se: float | None = None
    tail_sigma: float | None = None
    variables: Mapping[str, Any] | None = None

    def _check(self) -> None:
        if self.alpha is not None and self.variance_power is not None:
            raise ModelError("Give alpha or variance_power, not both: alpha = 2 - variance_power.")
        for name in ("alpha", "variance_power", "tail_se", "tail_sigma"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), 0 if "tail" in name else -np.inf)
        if self.last is not None:
            check_count("last", self.last, 1)
        if not isinstance(self.drop_high_low, bool):
            check_count("drop_high_low", self.drop_high_low)
        check_last_sigma(self.last_sigma)
        if self.tail is None and (self.tail_se is not None or self.tail_sigma is not None):
            raise ModelError("tail_se and tail_sigma need a tail. Give tail= a factor or a curve.")

    @property
    def _tail(self) -> Tail | None:
        if self.tail is None and abs((rest := self._chosen([])[1]) - 1) > 1e-9:
            return Tail(rest)
        return self.tail if isinstance(self.tail, Tail | None) else Tail(self.tail)

    @property
    def _power(self) -> float:
        if self.alpha is not None:
            return 2.0 - self.alpha
        return 1.0 if self.variance_power is None else float(self.variance_power)

    def _later(self, newer: Callable[[Triangle], Triangle]) -> Self:
        """A selected factor moves by as much as its estimate does, as in the bootstrap."""
        model, selected = super()._later(newer), self._chosen([])[0]
        if not np.isnan(selected).all():
            moves = np.nan_to_num(model._regress([])[0].ratio - self._regress([])[0].ratio)
            vars(model).update(factors=selected + moves, tail=self._tail)
        return model

    def _chosen(self, notes: list[str]) -> tuple[Array, float]:
        """The selected factors, and the development that they give past the last column."""
        found = on_other_ages(self.factors, self._labelled, notes)
        if found is None:
            return self._selected("factors"), 1.0
        return found[0][: self._grid.shape[1] - 1], found[1]

    def _regress(self, notes: list[str]) -> tuple[RatioFit, Array]:
        """Apply the filters, and regress each column on the one before. Also all steps' weights."""
        grid = self._grid
        x, y = grid.cumulative[:, :-1], grid.cumulative[:, 1:]
        known = ~np.isnan(x + y)
        weights = self._weights(grid, by_later_cell(known), notes, steps=True)
        used = known & (weights[:, 1:] > 0)
        if self.weights is not None:  # sigmas, given ones too, are those of a typical weight
            cells, ahead = by_later_cell(used), by_later_cell(grid.future[:, 1:])
            weights = with_future_weights(weights, cells, ahead, grid, self.weights, notes)
            weights = weights / typical_weight(weights, cells, grid)
        weights = weights[:, 1:]
        notes += left_out_ratios(grid, known & ~used)
        if self.last is not None:
            used = latest_pairs(used, self.last)
            notes.append(f"Only the last {self.last} link ratios of each column are used.")
        if drop := int(self.drop_high_low):
            used &= extremes(x, y, used, drop) == 0
            notes.append(f"The {drop} highest and lowest link ratios of each column are left out.")
        fit = fit_ratios(x, y, np.where(used, weights, 0.0), self._power, step_names(grid.devs))
        return fit, np.where(weights > 0, weights, 1.0)

    def _steps(self, *, lenient: bool = False) -> Steps:
        """The regression, and the factor and the variance of each step.

        With `lenient`, only a pattern is wanted, and a factor that is unbounded stays NaN.
        """
        grid = self._grid
        require_latest(grid)
        notes: list[str] = []
        fit, weights = self._regress(notes)
        selected = self._chosen(notes)[0]
        if (selected <= 0).any():
            raise ModelError("A selected factor must be positive. None keeps the estimate.")
        factor = _factors(grid, fit, selected, lenient, notes)
        assumed = _without_ratios(fit) & np.isnan(selected)
        known = fit.variance
        if self.last_sigma == "loglinear":
            known = np.where(without_trifles(fit.ratio, np.sqrt(known)) == 0, 0.0, known)
        filled = extrapolated(known, ~assumed, self.last_sigma)
        variance = np.where(assumed, 0.0, np.where(np.isnan(known), filled, fit.variance))
        notes += [] if lenient else zero_latest_notes(grid)
        return Steps(fit, factor, variance, assumed, weights, notes)

    def _pattern_fit(self) -> tuple[ChainLadderResults, list[str]]:
        """A fit for its pattern alone, with the remarks that bear on that."""
        try:
            fit, factor, variance, _, weights, notes = self._steps(lenient=True)
        except ReservingError as error:
            raise type(error)(
                f"The chain ladder gives no pattern, so give pattern=. {error}"
            ) from None
        chain = MackChain(
            self._grid, factor, fit.power, variance, fit.ratio_variance(variance), weights
        )
        notes = [type(n)("In the pattern: " + n.replace("factors=", "pattern=")) for n in notes]
        return ChainLadderResults(self, chain, fit, []), notes

    def _fit(self) -> ChainLadderResults:
        grid = self._grid
        fit, factor, variance, assumed, weights, notes = self._steps()
        notes += _awkward_pairs(grid, fit)
        factor_variance = fit.ratio_variance(variance)
        if self._tail is not None and (self._tail.curve != 1 or self.tail_se or self.tail_sigma):
            tail, timing, remarks = self._tail._fitted(factor, grid)
            notes += remarks
            sigma, se = (
                tail_spread(tail, factor, np.sqrt(spread)) if given is None else given
                for given, spread in ((self.tail_sigma, variance), (self.tail_se, factor_variance))
            )
            grid, factor = grid.with_tail(timing), np.append(factor, tail)
            last = weights[:, -1:] if weights.size else np.ones((grid.shape[0], 1))
            weights = np.hstack([weights, last])
            variance, factor_variance = (
                np.append(variance, sigma**2),
                np.append(factor_variance, se**2),
            )
        if grid.shape[1] == 1:
            raise ModelError("The triangle has one development period, so it has no link ratios.")
        chain = MackChain(grid, factor, fit.power, variance, factor_variance, weights)
        notes += _error_notes(chain, fit, assumed, isinstance(self.last_sigma, str))
        return ChainLadderResults(self, chain, fit, notes)


def _awkward_pairs(grid: Grid, fit: RatioFit) -> list[str]:
    notes: list[str] = []
    if (zero := (fit.weights > 0) & (fit.x == 0)).any():
        fate = (
            "counts in the factor but is left out of"
            if fit.power == 1
            else "is left out of the factor and of"
        )
        notes.append(
            Caution(
                f"The cumulative is zero in {grid.name_cells(zero)}. The next step has no link "
                f"ratio: it {fate} sigma."
            )
        )
    pairs = (fit.weights > 0) & ((fit.x < 0) | (fit.y < 0))
    latest = np.arange(grid.shape[1]) == grid.ages[:, None] - 1
    in_use = by_later_cell(pairs) | np.pad(pairs, ((0, 0), (0, 1))) | latest
    if (negative := (grid.cumulative < 0) & in_use).any():
        cure = f", or leave those ratios out with {grid.exclusion(by_later_cell(pairs))}"
        notes.append(
            Caution(
                f"The cumulative is negative in {grid.name_cells(negative)}. Variances use its "
                f"absolute value. Check the data{cure * bool(pairs.any())}."
            )
        )
    return notes


def _without_ratios(fit: RatioFit) -> Array:
    """Steps that show no development: past the last pair in use, or with zeros on both sides."""
    paired = fit.weights.sum(axis=0) > 0
    beyond = ~np.logical_or.accumulate(paired[::-1])[::-1] & paired.any()
    return beyond | (paired & ~fit.x.any(axis=0) & ~fit.y.any(axis=0))


def _factors(grid: Grid, fit: RatioFit, selected: Array, lenient: bool, notes: list[str]) -> Array:
    """The factor of each step, or a refusal where an origin needs one that doesn't exist."""
    devs = grid.devs[:-1]
    if not np.nan_to_num(grid.cumulative).any():
        raise ModelError(
            "Every amount in the triangle is zero. Check the data, or use ExpectedLoss with "
            "pattern= given."
        )
    factor = np.where(np.isnan(selected), fit.ratio, selected)
    if not np.isnan(selected).all():
        notes.append(
            f"The factor from development {listed(devs[~np.isnan(selected)])} is selected."
        )
    paired, assumed = fit.weights.sum(axis=0) > 0, np.isnan(factor) & _without_ratios(fit)
    factor[assumed] = 1.0
    if assumed.any():
        notes.append(
            Caution(
                f"No link ratio is available from development {listed(devs[assumed])}, so the "
                "factor is taken as 1 with no error. Select another with factors=."
            )
        )
    for j in np.flatnonzero(np.isnan(factor)):
        through = (grid.ages <= j + 1) & (np.nan_to_num(grid.latest) != 0)
        if paired[j] if lenient else not through.any():
            continue
        cause, cure = "no pair of cumulatives is left there", "loosen the filters"
        if np.isnan(grid.cumulative[:, j] + grid.cumulative[:, j + 1]).all():
            cause, cure = "no origin has both cumulatives", "fill in the gaps"
        if paired[j]:
            cause = f"the older origins sum to zero at development {devs[j]}"
            cure = f"use {EXPOSURE_METHODS}"
        raise ModelError(
            f"Origin {listed(grid.origins[through])} needs a factor from development {devs[j]} to "
            f"{grid.devs[j + 1]}, but {cause}. Select one with factors=, or {cure}."
        )
    if (factor <= 0).any():
        notes.append(
            Caution(
                f"The factor from development {listed(devs[factor <= 0])} is not positive, so it "
                "wipes out or reverses the amounts. Check the data, or select one with factors=."
            )
        )
    return factor


def _error_notes(chain: MackChain, fit: RatioFit, assumed: Array, by_rule: bool) -> list[str]:
    grid = chain.grid
    needed = np.logical_or.accumulate(
        [(np.nan_to_num(grid.latest[grid.ages == j]) != 0).any() for j in range(1, grid.shape[1])]
    )
    if np.isnan(chain.variance[needed]).any():
        if ((fit.weights > 0) & (fit.x == 0)).sum() > 2:
            raise ModelError(
                "Too few non-zero amounts: no column has two link ratios once the zeros are set "
                f"aside. Give last_sigma= a number, or use {EXPOSURE_METHODS}."
            )
        return [
            Caution(
                "No error can be estimated: no column has two link ratios. To supply a sigma, "
                "give last_sigma= a number."
            )
        ]
    notes: list[str] = []
    estimated = np.isfinite(fit.variance)
    borrowed = ~estimated & ~assumed & (estimated.cumsum() < 2) & needed[: len(assumed)]
    if by_rule and borrowed.any():
        notes.append(
            Caution(
                f"The sigma from development {listed(grid.devs[: len(assumed)][borrowed])} can't "
                "be estimated or extrapolated, so it follows the nearest column's, and the errors "
                "are rough. To supply it, give last_sigma= a number."
            )
        )
    if (unmeasured := ~assumed & ~(fit.information > 0) & needed[: len(assumed)]).any():
        notes.append(
            Caution(
                f"The factor from development {listed(grid.devs[: len(assumed)][unmeasured])} "
                "rests on no data, so the parameter error leaves it out."
            )
        )
    if needed.any() and not chain.variance[needed].any():
        notes.append(Caution("The link ratios ahead don't vary, so the standard errors are zero."))
    return notes
