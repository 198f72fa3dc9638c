"""The chain-ladder model: which ratios count, and what each step's factor and sigma are."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, Self, cast

import numpy as np

from glmreserve._types import Array, CellValues, LabelValues
from glmreserve.errors import ModelError, ReservingError
from glmreserve.methods.chain_ladder.choices import Choices
from glmreserve.methods.chain_ladder.results import ChainLadderResults
from glmreserve.methods.chain_ladder.solution import ChainLadderSolution, fill_main_figures
from glmreserve.model.base import Model
from glmreserve.model.other_ages import on_other_ages, refuse_longer, refuse_other_ages
from glmreserve.model.weights import typical_weight, with_future_weights
from glmreserve.notes import about, say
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

_ROUNDING = 1e-9  # a factor this near 1 is no development
_NO_CHOICES = Choices()  # shared, so that a plain fit needn't make its own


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
            raise ModelError(
                "tail_se and tail_sigma need a tail.", say("Give {tail} a factor or a curve.")
            )

    # The options.

    @property
    def _power(self) -> float:
        """The power of the cumulative to which a step's variance is proportional."""
        if self.alpha is not None:
            return 2.0 - self.alpha
        return 1.0 if self.variance_power is None else float(self.variance_power)

    @property
    def _tail(self) -> Tail | None:
        """The tail that is given, or else any that the selected factors imply."""
        if self.tail is not None:
            return self.tail if isinstance(self.tail, Tail) else Tail(self.tail)
        if self.factors is None:
            return None
        _, rest = self._selected_factors([])
        return Tail(rest) if abs(rest - 1) > _ROUNDING else None

    def _selected_factors(self, notes: list[str]) -> tuple[Array, float]:
        """Give the selected factors, NaN where there is none, and their development past those."""
        interpolated = on_other_ages(self.factors, self._given_grid, notes)
        if interpolated is not None:
            factors, rest = interpolated
            return factors[: self._grid.shape[1] - 1], rest
        refuse_other_ages(self.factors, self._given_grid, "factors")
        refuse_longer(self.factors, self._given_grid)
        return self._selected("factors", cast(LabelValues, self.factors)), 1.0

    def _choices(self, tail: Tail | None) -> Choices:
        """Gather what the results need to know of the options."""
        if tail is None and self.factors is None and not (self.last or self.drop_high_low):
            return _NO_CHOICES
        selects_factors = False
        if self.factors is not None:
            selected, _ = self._selected_factors([])
            selects_factors = bool(np.isfinite(selected).any())
        return Choices(tail, self.last is not None, bool(self.drop_high_low), selects_factors)

    def _later(self, newer: Callable[[Triangle], Triangle]) -> Self:
        """Take newer data. A selected factor moves as its estimate does, as in the bootstrap."""
        model = super()._later(newer)
        selected, _ = self._selected_factors([])
        if not np.isnan(selected).all():
            moves = np.nan_to_num(model._regress([]).ratio - self._regress([]).ratio)
            vars(model).update(factors=selected + moves, tail=self._tail)
        return model

    # The regression.

    def _filtered_weights(self, notes: list[str]) -> tuple[Array, Array]:
        """Give each ratio's weight in the regression, and that of each step, past and future."""
        grid = self._grid
        known = ~np.isnan(grid.cumulative[:, :-1] + grid.cumulative[:, 1:])
        weights = self._weights(
            grid,
            by_later_cell(known),
            notes,
            exclude=self.exclude,
            weights=self.weights,
            steps=True,
        )
        used = known & (weights[:, 1:] > 0)
        if self.weights is not None:
            cells = by_later_cell(used)
            ahead = by_later_cell(grid.future[:, 1:])
            weights = with_future_weights(weights, cells, ahead, grid, self.weights, notes)
            # The sigmas, given ones too, are those of a typical weight.
            weights = weights / typical_weight(weights, cells, grid)
        weights = weights[:, 1:]
        notes += left_out_ratios(grid, known & ~used)
        if self.last is not None:
            used = latest_pairs(used, self.last)
            notes.append(f"Only the last {self.last} link ratios of each column are used.")
        if self.drop_high_low:
            used = self._without_extremes(used, notes)
        return np.where(used, weights, 0.0), np.where(weights > 0, weights, 1.0)

    def _without_extremes(self, used: Array, notes: list[str]) -> Array:
        """Take each column's highest and lowest ratios out of those that are `used`."""
        amounts = self._grid.cumulative
        count = min(int(self.drop_high_low), len(amounts))
        is_extreme = extremes(amounts[:, :-1], amounts[:, 1:], used, count) != 0
        if is_extreme.any():
            notes.append(f"The {count} highest and lowest link ratios of each column are left out.")
        else:
            notes.append(
                assumption_warning(
                    f"drop_high_low leaves out nothing, as no column has over {2 * count} link "
                    "ratios. Give a smaller number."
                )
            )
        return used & ~is_extreme

    def _regress_batch(self, models: Sequence[Self], batch: Batch) -> tuple[RatioFit, Array]:
        """Regress each column on the one before, and give the weights of all steps too."""
        earlier = batch.amounts[..., :-1]
        later = batch.amounts[..., 1:]
        ratio_weights = np.ones(earlier.shape)
        step_weights = ratio_weights.copy()
        for k, model in enumerate(models):
            is_weighted = model.weights is not None or model.exclude is not None
            if is_weighted or model.last or model.drop_high_low:
                ratio_weights[k], step_weights[k] = model._filtered_weights(batch.notes[k])
        fit = fit_ratios(earlier, later, ratio_weights, self._power, batch.cells.step_names)
        return fit, step_weights

    def _regress(self, notes: list[str]) -> RatioFit:
        """Fit this model's regression, without selections or a projection."""
        batch = Batch([self._grid])
        fit, _ = self._regress_batch([self], batch)
        notes += batch.notes[0]
        return fit.part(0)

    # The steps.

    def _batch_steps(
        self, models: Sequence[Self], lenient: bool, option: str = "factors"
    ) -> tuple[Batch, Steps, Array]:
        """Settle the factor, the variance and the weights of every step of some models."""
        batch = Batch([model._grid for model in models], option)
        require_latest(batch.cells)
        fit, weights = self._regress_batch(models, batch)
        selected = None
        if any(model.factors is not None for model in models):
            pairs = zip(models, batch.notes, strict=True)
            selected = np.array([model._selected_factors(notes)[0] for model, notes in pairs])
            if (selected <= 0).any():
                raise ModelError("A selected factor must be positive. None keeps the estimate.")
            note_far_selections(batch, selected, fit.ratio)
        return batch, steps_of(batch, fit, selected, self.last_sigma, lenient), weights

    def _chain(
        self, option: str, *, lenient: bool = False
    ) -> tuple[RatioFit, MackChain, list[str]]:
        """Give the regression, the steps without a tail, and the notes, for another method.

        The messages name `option` as the one with which that method selects factors.
        """
        batch, steps, weights = self._batch_steps([self], lenient, option)
        if batch.errors[0] is not None:
            raise batch.errors[0]
        fit = steps.fit
        factor_variance = fit.ratio_variance(steps.variance)
        chain = MackChain(
            self._grid,
            steps.factor[0],
            fit.power,
            steps.variance[0],
            factor_variance[0],
            weights[0],
        )
        return fit.part(0), chain, batch.notes[0]

    def _pattern_fit(self) -> tuple[ChainLadderResults, list[str]]:
        """Fit for the development pattern alone, and give the notes that bear on that."""
        try:
            fit, chain, notes = self._chain("pattern", lenient=True)
        except ReservingError as error:
            advice = say("The chain ladder gives no pattern, so give {pattern}.")
            raise type(error)(advice, error._note) from None
        solution = ChainLadderSolution(self, chain, fit, self._choices(self._tail), [])
        return solution.results(ChainLadderResults), [about("In the pattern", x) for x in notes]

    def _with_tail(self, tail: Tail, chain: MackChain, notes: list[str]) -> MackChain:
        """Add the tail as one more step to a batch of one triangle."""
        factors = chain.factor[0]
        tail_factor, timing, remarks = tail._fitted(factors, chain.grid)
        notes += remarks
        if self.factors is not None:
            _, rest = self._selected_factors([])
            if rest != 1:
                notes += tail_over_rest(tail_factor, rest)

        sigma = self.tail_sigma
        if sigma is None:
            sigma = tail_spread(tail_factor, factors, np.sqrt(chain.variance[0]))
        se = self.tail_se
        if se is None:
            se = tail_spread(tail_factor, factors, np.sqrt(chain.factor_variance[0]))

        grid = chain.grid.with_tail(timing)
        weights = chain.weights
        tail_weights = weights[..., -1:] if weights.size else np.ones((1, grid.shape[0], 1))
        return MackChain(
            grid,
            np.append(factors, tail_factor)[None],
            chain.power,
            np.append(chain.variance, sigma**2)[None],
            np.append(chain.factor_variance, se**2)[None],
            np.concatenate([weights, tail_weights], axis=-1),
            amounts=grid.cumulative[None],
        )

    # The fit. A single triangle is a batch of one.

    @property
    def _batch_key(self) -> tuple[object, ...] | None:
        if type(self) is not ChainLadder or self.tail is not None or self.factors is not None:
            return None
        return self._grid.likeness, self._power, self.last_sigma, *self._grid.step_names

    def _fit_batch(self, models: Sequence[Self]) -> list[Results | ReservingError]:
        batch, steps, weights = self._batch_steps(models, lenient=False)
        chain = chain_of(batch, steps, weights)
        tail = self._tail
        # A tail of 1 is still a step if it is given an error.
        if tail and (tail.curve != 1 or self.tail_se or self.tail_sigma) and not batch.errors[0]:
            chain = self._with_tail(tail, chain, batch.notes[0])
        note_errors(batch, chain, steps, isinstance(self.last_sigma, str))

        grids = [chain.grid] if chain.grid.tail else batch.grids
        solutions: list[ChainLadderSolution | None] = []
        outcomes: list[Results | ReservingError] = []
        for k, model in enumerate(models):
            error = batch.errors[k]
            if error is not None:
                solutions.append(None)
                outcomes.append(error)
                continue
            part = chain.part(k, grids[k])
            choices = model._choices(tail)
            solution = ChainLadderSolution(model, part, steps.fit.part(k), choices, batch.notes[k])
            solutions.append(solution)
            outcomes.append(solution.results(ChainLadderResults))
        if len(models) > 1:
            fill_main_figures(solutions, chain)
        return outcomes

    def _fit(self) -> ChainLadderResults:
        (outcome,) = self._fit_batch([self])
        if isinstance(outcome, ReservingError):
            raise outcome
        return cast(ChainLadderResults, outcome)
