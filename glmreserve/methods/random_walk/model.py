"""The random-walk model: its data, and the choice of its curves."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array, CellValues
from glmreserve.errors import ModelError
from glmreserve.methods.random_walk.curves import FORMS
from glmreserve.methods.random_walk.results import RandomWalkResults
from glmreserve.methods.random_walk.solution import RandomWalkSolution
from glmreserve.methods.random_walk.walk import Estimator, Walk
from glmreserve.model.base import Model
from glmreserve.notes import Option, say
from glmreserve.projection.chain import (
    by_later_cell,
    left_out_ratios,
    require_latest,
    step_names,
    zero_latest_notes,
)
from glmreserve.regression.ratios import RatioFit, fit_ratios
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_choice, check_count
from glmreserve.warn import assumption_warning, data_warning

Form = Literal["auto", "exponential", "power", "inverse", "free"]
_COLUMNS = ["curve", "form", "sum_of_squares", "a", "b", "c", "on_bound", "chosen"]
_CURVE_PARAMETERS = 3
_MOST_FALL = 0.1  # of all movement: where more of it is downward, a rising curve overstates


class _Curve(NamedTuple):
    """The drift or the volatility, as it was chosen."""

    form: str
    integrals: Array  #: over each step
    tried: list[list[Any]]  #: a row of the table of forms for each curve that was fitted


@dataclass(frozen=True, eq=False, repr=False)
class RandomWalk(Model[RandomWalkResults]):
    """Cumulatives as geometric Brownian motions, whose drift and volatility decay with age.

    Parameters
    ----------
    triangle : Triangle
        The data. Cumulatives must be positive.
    drift, volatility : {"auto", "exponential", "power", "inverse", "free"}, default "auto"
        ``a exp(-b t**c)``, ``a (1 + b t)**-c`` or ``a t**-b + c``. ``"auto"`` takes the best of the
        three, and ``"free"`` the column estimates themselves.
    fit_to : {"ratios", "cumulative"}, default "ratios"
        Fit the logarithms of the link ratios, or of each cumulative over its origin's first.
    parameter_risk : bool, default True
        Add the error of the fitted curves, by refitting them to simulated link ratios.
    exclude : str or array, optional
        Link ratios to leave out, named by their later cell.
    tail_periods : int, default 0
        Development periods to forecast past the data, along the curves.
    variables : dict, optional
        Values for names in the expressions, before those of your own variables.

    Examples
    --------
    >>> tri = gr.datasets.load("hirotsu")
    >>> round(gr.RandomWalk(tri, drift="free", volatility="free").fit().reserve)
    2443
    """

    _is_slow = True

    triangle: Triangle
    _: KW_ONLY
    drift: Form = "auto"
    volatility: Form = "auto"
    fit_to: Literal["ratios", "cumulative"] = "ratios"
    parameter_risk: bool = True
    exclude: CellValues | None = None
    tail_periods: int = 0
    variables: Mapping[str, object] | None = None

    def _check(self) -> None:
        for name, form in (("drift", self.drift), ("volatility", self.volatility)):
            check_choice(name, form, ("auto", *FORMS, "free"))
        check_choice("fit_to", self.fit_to, ("ratios", "cumulative"))
        check_count("tail_periods", self.tail_periods)
        if self.tail_periods and "free" in (self.drift, self.volatility):
            raise ModelError('A tail needs curves to follow. Use "auto" in place of "free".')

    def _regress(self, notes: list[str]) -> RatioFit:
        """Find the mean and the variance of each column of logarithms."""
        grid = self._grid
        from_first = self.fit_to == "cumulative"
        later = grid.cumulative[:, 1:]
        earlier = grid.cumulative[:, :1] if from_first else grid.cumulative[:, :-1]
        known = ~np.isnan(earlier + later)
        weights = self._weights(grid, by_later_cell(known), notes, exclude=self.exclude, steps=True)
        used = known & (weights[:, 1:] > 0)
        notes += left_out_ratios(grid, known & ~used)
        not_positive = used & ((earlier <= 0) | (later <= 0))
        if not_positive.any():
            cells = by_later_cell(not_positive)
            raise ModelError(
                say(
                    "The link ratios that end in {} have a zero or negative cumulative, and so no "
                    "logarithm.",
                    grid.name_cells(cells),
                ),
                say("Use ChainLadder, or leave them out with {}.", grid.exclusion(cells)),
            )
        names = step_names(grid.devs, from_first=from_first)
        return fit_ratios(np.ones(later.shape), np.log(later / earlier), used * 1.0, 0, names)

    def _volatility(self, estimator: Estimator, fit: RatioFit, notes: list[str]) -> _Curve:
        """Estimate the variance of each step, from the columns that have one."""
        if self.volatility != "free":
            variances = fit.variance[estimator.counts > 1]
            return _best_curve("volatility", self.volatility, estimator, variances, notes)
        variance = estimator.free_variances(fit.variance)
        if (estimator.free(fit.variance) < 0).any():
            notes.append(
                assumption_warning(
                    "The variance of the cumulative logarithms falls in some steps, whose own "
                    "variance is taken as zero.",
                    say("Use a volatility curve, or {fit_to}.", fit_to="ratios"),
                )
            )
        if np.isnan(variance).any():
            notes.append(data_warning("No error can be estimated: no column has two link ratios."))
        return _Curve("free", variance, [])

    def _drift(self, estimator: Estimator, targets: Array, notes: list[str]) -> _Curve:
        """Estimate the growth of each step, from that of the columns."""
        if self.drift == "free":
            return _Curve("free", estimator.free(targets), [])
        curve = _best_curve("drift", self.drift, estimator, targets, notes)
        fall = -targets[targets < 0].sum()
        if fall > _MOST_FALL * np.abs(targets).sum():
            notes.append(
                assumption_warning(
                    "The amounts fall in some periods, and a drift curve can only rise, so the "
                    "reserve is too high.",
                    say("Use {drift} without tail_periods, or ChainLadder.", drift="free"),
                )
            )
        return curve

    def _fit(self) -> RandomWalkResults:
        grid = self._grid.extended(self.tail_periods)
        require_latest(grid)
        _refuse_negative_latest(grid)
        notes = zero_latest_notes(grid)
        fit = self._regress(notes)
        estimator = Estimator(fit.regular, self.fit_to == "cumulative", grid.shape[1] - 1)
        empty = estimator.counts == 0
        if empty.all() or (empty.any() and self.drift == "free"):
            raise ModelError(
                "No link ratio is left from development "
                f"{listed(grid.devs[: len(empty)][empty]) or 1}. Exclude fewer, or let a drift "
                "curve bridge the gap."
            )

        volatility = self._volatility(estimator, fit, notes)
        targets = estimator.drift_targets(fit.ratio, np.nan_to_num(volatility.integrals))
        drift = self._drift(estimator, targets, notes)
        forms = pd.DataFrame(volatility.tried + drift.tried, columns=_COLUMNS)
        walk = Walk(
            estimator,
            drift=drift.form,
            volatility=volatility.form,
            growth=drift.integrals,
            variance=volatility.integrals,
            forms=forms.set_index(["curve", "form"]),
        )
        solution = RandomWalkSolution(
            self, grid, walk, fit, notes, parameter_risk=self.parameter_risk
        )
        return solution.results(RandomWalkResults)


def _refuse_negative_latest(grid: Grid) -> None:
    """Refuse an origin that would have to walk on from a negative amount."""
    negative = (grid.latest < 0) & grid.future.any(axis=1)
    if negative.any():
        raise ModelError(
            f"The latest amount of origin {listed(grid.origins[negative])} is negative, which a "
            "random walk can't be. Use ChainLadder."
        )


def _best_curve(
    name: str, wanted: str, estimator: Estimator, targets: Array, notes: list[str]
) -> _Curve:
    """Fit every form of the drift or of the volatility, and take the `wanted` one or the best."""
    if len(targets) < _CURVE_PARAMETERS:
        raise ModelError(
            f"The {name} curve has three parameters, and only {len(targets)} columns to fit.",
            say("Use {}, or ChainLadder.", Option(name, "free")),
        )
    power = 1 if name == "drift" else 2
    families = {form: estimator.family(form, power) for form in FORMS}
    fits = {form: family.fit(targets) for form, family in families.items()}
    losses = {form: loss for form, (_, _, loss) in fits.items()}
    ranked = sorted(FORMS, key=lambda form: losses[form])
    chosen = ranked[0] if wanted == "auto" else wanted

    tried = []
    for form in ranked:
        family = families[form]
        level, shape, loss = fits[form]
        on_bound = level == 0 or family.on_bound(shape)
        tried.append([name, form, loss, *family.parameters(level, shape), on_bound, form == chosen])
        if on_bound and form == chosen:
            notes.append(
                f"The {form} curve of the {name} reached a bound: it is a limit of that form, and "
                "its a, b and c mean little one by one."
            )
    level, shape, _ = fits[chosen]
    return _Curve(chosen, level * families[chosen].integrals(shape[None])[0], tried)
