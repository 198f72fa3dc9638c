"""The chain-ladder model: which ratios count, and what each step's factor and sigma are."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, Self, cast

import numpy as np

from glmreserve._types import Array, CellValues, LabelValues
from glmreserve.errors import ModelError, ReservingError
from glmreserve.methods.chain_ladder.results import (
    ChainLadderResults,
    ChainLadderSolution,
    with_main_figures,
)
from glmreserve.model.base import Model
from glmreserve.model.other_ages import on_other_ages, refuse_longer, refuse_other_ages
from glmreserve.model.weights import typical_weight, with_future_weights
from glmreserve.notes import about
from glmreserve.projection.batch import Batch
from glmreserve.projection.chain import (
    MackChain,
    by_later_cell,
    check_last_sigma,
    left_out_ratios,
    require_latest,
)
from glmreserve.projection.steps import (
    Steps,
    chain_of,
    note_errors,
    note_far_selections,
    steps_of,
)
from glmreserve.projection.tail import Tail, tail_over_rest, tail_spread
from glmreserve.regression.ratios import RatioFit, fit_ratios
from glmreserve.results.results import Results
from glmreserve.triangle.averages import extremes, latest_pairs
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_count, check_number
from glmreserve.warn import assumption_warning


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
    variables: Mapping[str, object] | None = None

    def _check(self) -> None:
        if self.alpha is not None and self.variance_power is not None:
            raise ModelError("Give alpha or variance_power, not both: alpha = 2 - variance_power.")
        for name, value, least in (
            ("alpha", self.alpha, -np.inf),
            ("variance_power", self.variance_power, -np.inf),
            ("tail_se", self.tail_se, 0),
            ("tail_sigma", self.tail_sigma, 0),
        ):
            if value is not None:
                check_number(name, value, least)
        if self.last is not None:
            check_count("last", self.last, 1)
        if not isinstance(self.drop_high_low, bool):
            check_count("drop_high_low", self.drop_high_low)
        check_last_sigma(self.last_sigma)
        if self.tail is None and (self.tail_se is not None or self.tail_sigma is not None):
            raise ModelError("tail_se and tail_sigma need a tail. Give tail= a factor or a curve.")

    @property
    def _tail(self) -> Tail | None:
        if self.tail is None and self.factors is None:
            return None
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
            moves = np.nan_to_num(model._regress([]).ratio - self._regress([]).ratio)
            vars(model).update(factors=selected + moves, tail=self._tail)
        return model

    def _chosen(self, notes: list[str]) -> tuple[Array, float]:
        """The selected factors, and the development that they give past the last column."""
        found = on_other_ages(self.factors, self._given_grid, notes)
        if found is None:
            refuse_other_ages(self.factors, self._given_grid, "factors")
            refuse_longer(self.factors, self._given_grid)
            return self._selected("factors", cast(LabelValues, self.factors)), 1.0
        return found[0][: self._grid.shape[1] - 1], found[1]

    def _filtered(self, notes: list[str]) -> tuple[Array, Array]:
        """The weight of each ratio in the regression, and that of each step, past and future."""
        grid = self._grid
        x, y = grid.cumulative[:, :-1], grid.cumulative[:, 1:]
        known = ~np.isnan(x + y)
        weights = self._weights(
            grid,
            by_later_cell(known),
            notes,
            exclude=self.exclude,
            weights=self.weights,
            steps=True,
        )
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
        if drop := min(int(self.drop_high_low), len(x)):
            used &= (marks := extremes(x, y, used, drop)) == 0
            notes.append(
                f"The {drop} highest and lowest link ratios of each column are left out."
                if marks.any()
                else assumption_warning(
                    f"drop_high_low leaves out nothing, as no column has over {2 * drop} link "
                    "ratios. Give a smaller number."
                )
            )
        return np.where(used, weights, 0.0), np.where(weights > 0, weights, 1.0)

    def _regressed(self, models: Sequence[Self], batch: Batch) -> tuple[RatioFit, Array]:
        """Each column on the one before, and the weights of all steps."""
        x, y = batch.amounts[..., :-1], batch.amounts[..., 1:]
        used = np.ones(x.shape)
        weights = used.copy()
        for k, model in enumerate(models):
            filters = model.weights is not None or model.exclude is not None
            if filters or model.last or model.drop_high_low:
                used[k], weights[k] = model._filtered(batch.notes[k])
        return fit_ratios(x, y, used, self._power, batch.cells.step_names), weights

    def _regress(self, notes: list[str]) -> RatioFit:
        """The regression alone."""
        fit = self._regressed([self], batch := Batch([self._grid]))[0]
        notes += batch.notes[0]
        return fit.part(0)

    def _stepped(
        self, models: Sequence[Self], lenient: bool, option: str = "factors"
    ) -> tuple[Batch, Steps, Array]:
        batch, selected = Batch([model._grid for model in models], option), None
        require_latest(batch.cells)
        fit, weights = self._regressed(models, batch)
        if any(model.factors is not None for model in models):
            pairs = zip(models, batch.notes, strict=True)
            selected = np.array([model._chosen(notes)[0] for model, notes in pairs])
            if (selected <= 0).any():
                raise ModelError("A selected factor must be positive. None keeps the estimate.")
            note_far_selections(batch, selected, fit.ratio)
        return batch, steps_of(batch, fit, selected, self.last_sigma, lenient), weights

    def _chain(
        self, option: str, *, lenient: bool = False
    ) -> tuple[RatioFit, MackChain, list[str]]:
        """The regression and the steps, without a tail, for a method that selects with `option`."""
        batch, (fit, factor, variance, _), weights = self._stepped([self], lenient, option)
        if batch.errors[0] is not None:
            raise batch.errors[0]
        spreads = variance[0], fit.ratio_variance(variance)[0], weights[0]
        return fit.part(0), MackChain(self._grid, factor[0], fit.power, *spreads), batch.notes[0]

    def _pattern_fit(self) -> tuple[ChainLadderResults, list[str]]:
        """A fit for its pattern alone, with the remarks that bear on that."""
        try:
            fit, chain, notes = self._chain("pattern", lenient=True)
        except ReservingError as error:
            raise type(error)(
                f"The chain ladder gives no pattern, so give pattern=. {error}"
            ) from None
        notes = [about("In the pattern", n) for n in notes]
        return ChainLadderSolution(self, chain, fit, []).results(ChainLadderResults), notes

    def _with_tail(self, tail: Tail, chain: MackChain, notes: list[str]) -> MackChain:
        """A batch of one, with one more step."""
        factor, variance, factor_variance = chain.factor, chain.variance, chain.factor_variance
        value, timing, remarks = tail._fitted(factor[0], chain.grid)
        notes += remarks
        if self.factors is not None and (rest := self._chosen([])[1]) != 1:
            notes += tail_over_rest(value, rest)
        sigma, se = (
            tail_spread(value, factor[0], np.sqrt(spread[0])) if given is None else given
            for given, spread in ((self.tail_sigma, variance), (self.tail_se, factor_variance))
        )
        grid, weights = chain.grid.with_tail(timing), chain.weights
        last = weights[..., -1:] if weights.size else np.ones((1, grid.shape[0], 1))
        return MackChain(
            grid,
            np.append(factor, value)[None],
            chain.power,
            np.append(variance, sigma**2)[None],
            np.append(factor_variance, se**2)[None],
            np.concatenate([weights, last], axis=-1),
            amounts=grid.cumulative[None],
        )

    @property
    def _batch_key(self) -> tuple[object, ...] | None:
        if type(self) is not ChainLadder or self.tail is not None or self.factors is not None:
            return None
        return self._grid.likeness, self._power, self.last_sigma, *self._grid.step_names

    def _fit_batch(self, models: Sequence[Self]) -> list[Results | ReservingError]:
        batch, steps, weights = self._stepped(models, lenient=False)
        fit, tail = steps.fit, self._tail
        chain = chain_of(batch, steps, weights)
        if tail and (tail.curve != 1 or self.tail_se or self.tail_sigma) and not batch.errors[0]:
            chain = self._with_tail(tail, chain, batch.notes[0])
        note_errors(batch, chain, steps, isinstance(self.last_sigma, str))
        grids = [chain.grid] if chain.grid.tail else batch.grids
        found = [
            error
            or ChainLadderSolution(model, chain.part(k, grid), fit.part(k), notes).results(
                ChainLadderResults
            )
            for k, (model, grid, notes, error) in enumerate(
                zip(models, grids, batch.notes, batch.errors, strict=True)
            )
        ]
        if len(models) > 1:
            with_main_figures(found, chain)
        return [*found]

    def _fit(self) -> ChainLadderResults:
        (found,) = self._fit_batch([self])
        if isinstance(found, ReservingError):
            raise found
        return cast(ChainLadderResults, found)
