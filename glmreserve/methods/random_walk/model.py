"""The random-walk model: its data, and the choice of its curves."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array, CellValues
from glmreserve.errors import ModelError
from glmreserve.methods.random_walk.curves import FORMS
from glmreserve.methods.random_walk.results import RandomWalkResults, RandomWalkSolution, Walk
from glmreserve.methods.random_walk.walk import Estimator
from glmreserve.model.base import Model
from glmreserve.projection.chain import (
    by_later_cell,
    left_out_ratios,
    require_latest,
    step_names,
    zero_latest_notes,
)
from glmreserve.regression.ratios import RatioFit, fit_ratios
from glmreserve.triangle.triangle import Triangle
from glmreserve.validation import check_choice, check_count
from glmreserve.warn import assumption_warning, data_warning

Form = Literal["auto", "exponential", "power", "inverse", "free"]
_COLUMNS = ["curve", "form", "sum_of_squares", "a", "b", "c", "on_bound", "chosen"]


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
        grid, cumulative = self._grid, self.fit_to == "cumulative"
        later = grid.cumulative[:, 1:]
        earlier = grid.cumulative[:, :1] if cumulative else grid.cumulative[:, :-1]
        known = ~np.isnan(earlier + later)
        used = known & (
            self._weights(grid, by_later_cell(known), notes, exclude=self.exclude, steps=True)[
                :, 1:
            ]
            > 0
        )
        notes += left_out_ratios(grid, known & ~used)
        if (bad := used & ((earlier <= 0) | (later <= 0))).any():
            raise ModelError(
                f"The link ratios that end in {grid.name_cells(by_later_cell(bad))} have a zero or "
                "negative cumulative, and so no logarithm. Use ChainLadder, or leave them out with "
                f"{grid.exclusion(by_later_cell(bad))}."
            )
        names = step_names(grid.devs, from_first=cumulative)
        return fit_ratios(np.ones(later.shape), np.log(later / earlier), used * 1.0, 0, names)

    def _curve(
        self,
        name: str,
        wanted: str,
        estimator: Estimator,
        y: Array,
        rows: list[Any],
        notes: list[str],
    ) -> tuple[str, Array]:
        """Rank the forms of one curve, and return the chosen one with its integrals."""
        if len(y) < 3:
            raise ModelError(
                f"The {name} curve has three parameters, and only {len(y)} columns to fit. Use "
                f'{name}="free", or ChainLadder.'
            )
        families = {form: estimator.family(form, 1 if name == "drift" else 2) for form in FORMS}
        fits = {form: family.fit(y) for form, family in families.items()}
        ranked = sorted(fits, key=lambda form: fits[form][2])
        chosen = ranked[0] if wanted == "auto" else wanted
        for form in ranked:
            family, (level, shape, loss) = families[form], fits[form]
            bound = level == 0 or family.on_bound(shape)
            rows.append([name, form, loss, *family.parameters(level, shape), bound, form == chosen])
            if bound and form == chosen:
                notes.append(
                    f"The {form} curve of the {name} reached a bound: it is a limit of that form, "
                    "and its a, b and c mean little one by one."
                )
        level, shape, _ = fits[chosen]
        if name == "drift" and y[y < 0].sum() < -0.1 * np.abs(y).sum():
            notes.append(
                assumption_warning(
                    "The amounts fall in some periods, and a drift curve can only rise, so the "
                    'reserve is too high. Use drift="free" without tail_periods, or ChainLadder.'
                )
            )
        return chosen, level * families[chosen].integrals(shape[None])[0]

    def _fit(self) -> RandomWalkResults:
        grid = self._grid.extended(self.tail_periods)
        require_latest(grid)
        if (negative := (grid.latest < 0) & grid.future.any(axis=1)).any():
            raise ModelError(
                f"The latest amount of origin {listed(grid.origins[negative])} is negative, which "
                "a random walk can't be. Use ChainLadder."
            )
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
        rows: list[Any] = []
        if self.volatility == "free":
            volatility, variance = "free", estimator.free_variances(fit.variance)
            if (estimator.free(fit.variance) < 0).any():
                notes.append(
                    assumption_warning(
                        "The variance of the cumulative logarithms falls in some steps, whose own "
                        'variance is taken as zero. Use a volatility curve, or fit_to="ratios".'
                    )
                )
            if np.isnan(variance).any():
                notes.append(
                    data_warning("No error can be estimated: no column has two link ratios.")
                )
        else:
            spread = fit.variance[estimator.counts > 1]
            volatility, variance = self._curve(
                "volatility", self.volatility, estimator, spread, rows, notes
            )
        targets = estimator.drift_targets(fit.ratio, np.nan_to_num(variance))
        if self.drift == "free":
            drift, growth = "free", estimator.free(targets)
        else:
            drift, growth = self._curve("drift", self.drift, estimator, targets, rows, notes)
        forms = pd.DataFrame(rows, columns=_COLUMNS).set_index(_COLUMNS[:2])
        walk = Walk(estimator, drift, volatility, growth, variance, forms)
        return RandomWalkSolution(self, grid, walk, fit, notes).results(RandomWalkResults)
