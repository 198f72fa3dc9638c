"""Results of the methods with a prior, and their bootstrap."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmreserve._text import label, number
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.base import Distribution
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.methods.priors.errors import PriorErrors, odp_behind
from glmreserve.methods.priors.pattern import Pattern
from glmreserve.model.contract import Forecast
from glmreserve.model.solution import Solution
from glmreserve.regression.diagnosis.residuals import Residuals, by_column
from glmreserve.regression.process import draw
from glmreserve.results.responsiveness import Responsiveness
from glmreserve.results.results import Results
from glmreserve.triangle.grid import Grid
from glmreserve.validation import check_number
from glmreserve.warn import assumption_warning

if TYPE_CHECKING:
    from glmreserve.methods.priors.base import PatternModel


EXACT = "the prior is taken as exact: give prior_cv="


class PriorSolution(Solution):
    """Results of a method with a prior. Where they have no error formula, use `bootstrap`."""

    model: "PatternModel"
    no_error = "only by bootstrap"

    def __init__(
        self, model: "PatternModel", grid: Grid, pattern: Pattern, notes: list[str]
    ) -> None:
        self.title, self.development, self.grid, self.model = model._title, pattern, grid, model
        self.priced = model._priced_exposure([]) > 0 if model._uses_exposure else ~grid.absent
        self._spread = self._padded(pattern.shares[:, None])[:, 0]
        self.developed = 1 - grid.future @ self._spread
        means, prior = self._project(self._spread[:, None], grid.latest[:, None], 1.0)
        self.prior = prior[:, 0]
        fitted = grid.filled(means[:, 0], np.outer(self.prior, self._spread))
        super().__init__(
            model,
            grid,
            Forecast(fitted, notes=[*notes, *model._remarks(self.developed, self.prior)]),
        )

    def _padded(self, shares: Array) -> Array:
        return np.pad(shares / shares.sum(axis=0), ((0, self.grid.shape[1] - len(shares)), (0, 0)))

    def _project(self, shares: Array, latest: Array, level: Array | float) -> tuple[Array, Array]:
        """Future means and prior ultimates, with one column per replicate."""
        grid = self.grid
        rows, cols = grid.future_cells
        ahead = grid.future @ shares
        prior = (
            self.model._priors(1 - ahead, latest) * np.where(self.priced[:, None], level, 1.0)
            + 0 * ahead
        )
        ultimate, reserve = self.model._forecast(ahead, latest, prior)
        means = ultimate[rows] * shares[cols]
        # What the pattern has no place for is paid in the origin's next period.
        first = np.flatnonzero(cols == grid.ages[rows])
        means[first] += (reserve - ultimate * ahead)[rows[first]]
        return means, prior

    @cached_property
    def regression(self) -> Any:
        """The quasi-Poisson fit of the claims to the prior, with a free level, from statsmodels."""
        with np.errstate(all="ignore"):
            return self.model._regression(self.fitted, self.developed)

    @property
    def params(self) -> pd.Series:
        """Each origin's prior ultimate, and each development period's share."""
        names = [f"prior {label(x)}" for x in self.grid.origins]
        names += [f"share {x}" for x in self.grid.devs]
        return pd.Series(np.append(self.prior, self._spread), names)

    @property
    def loss_ratio(self) -> pd.Series:
        """The prior ultimate of each origin over its exposure, given or estimated."""
        exposure = np.where(
            self.model._whole_exposure(self.model._grid) > 0,
            self.model._whole_exposure(self.model._grid),
            np.nan,
        )
        with np.errstate(all="ignore"):
            return self.grid.by_origin(self.prior / exposure, "loss_ratio")

    @cached_property
    def _dispersion(self) -> float:
        """The over-dispersed Poisson scale of the increments round each origin's own level."""
        grid = self.grid
        expected = np.outer(grid.latest / self.developed, self._spread)
        cells = np.isfinite(grid.incremental + expected) & (expected != 0)
        shares = cells.any(axis=0).sum() - 1 if self.development.fit else 0
        df = cells.sum() - cells.any(axis=1).sum() - shares
        squares = (grid.incremental - expected)[cells] ** 2 / np.abs(expected[cells])
        return float(squares.sum() / df) if df > 0 else np.nan

    @cached_property
    def _errors(self) -> PriorErrors | None:
        """The formula, which holds for the triangle's own volume-weighted pattern."""
        model, source = self.model, self.development.fit
        if not (model._has_formula and source and source.triangle == self.model._triangle):
            return None
        if (odp := odp_behind(self.model._triangle, self._spread)) is None:
            return None
        exposure = None if self._is_given else model._priced_exposure([])
        cv, correlation = model._prior_doubt or (0.0, None)
        return PriorErrors(odp, self._spread, self.priced, exposure, cv, correlation or 0.0)

    @property
    def _is_given(self) -> bool:
        """Whether the prior is the user's own, and not estimated."""
        return self.model._prior_doubt is not None

    def variances(self, weights: Array) -> tuple[Array, Array]:
        if self._errors is None:
            return super().variances(weights)
        return self._errors.variances(weights, self.mean)

    def cell_distribution(self) -> tuple[Distribution, float]:
        return "gamma", np.inf if self._errors is None else self._errors.odp.problem.df

    @property
    def caveat(self) -> str:
        return EXACT if (doubt := self.model._prior_doubt) and not doubt[0] else ""

    def simulator(self, prior_cv: float | None = None) -> Simulator:
        # As an option here, it is one factor on all priors unless the model says otherwise.
        own, correlation = self.model._prior_doubt or (0.0, None)
        if correlation is None:
            correlation = float(prior_cv is not None)
        prior_cv = own if prior_cv is None else prior_cv
        check_number("prior_cv", prior_cv, 0)
        if np.isnan(self._dispersion):
            raise ModelError(
                "Too few non-zero increments are left to estimate their variance, so there is "
                "nothing to simulate. Only the point estimate is available."
            )
        return _Simulator(self, prior_cv, correlation)

    def residuals(self) -> dict[str, Residuals]:
        """The increments against the prior's, with the pattern held."""
        grid, model = self.grid, self.model
        used = ~np.isnan(grid.incremental) & (self.fitted > 0)
        rows, cols = np.nonzero(used)
        actual, fitted, shares = grid.incremental[used], self.fitted[used], self._spread[cols]
        developed, latest, unit = (
            self.developed[:, None],
            grid.latest[:, None],
            np.eye(len(grid.latest)),
        )
        moved = model._priors(developed, latest + unit * fitted.sum()) + 0 * unit
        leverage = (np.diag(moved) - self.prior)[rows] / (fitted.sum() or 1) * shares
        df = len(rows) - leverage.sum()

        def influence() -> Array:
            # The last column leaves out no cell, so the model has a solution in one at least.
            own, share, amount = (
                np.pad(x, [(0, 0), (0, 1)])
                for x in (unit[:, rows], np.atleast_2d(shares), np.atleast_2d(actual))
            )
            prior = model._priors(developed - own * share, latest - own * amount) + 0 * own
            reserves = model._forecast(1 - developed, latest, prior)[1]
            totals = reserves[~grid.absent].sum(axis=0)
            return totals[:-1] - totals[-1]

        scale = float(((actual - fitted) ** 2 / fitted).sum() / df) if df > 0.5 else np.nan
        design = by_column(cols, np.sqrt(fitted))
        parts = rows, cols, actual, fitted, fitted, scale, leverage, design, influence
        return {"": Residuals(*parts, power=1.0, pull=np.sqrt(fitted))}

    def responsiveness(self) -> Responsiveness:
        return self.model._reaction()

    def shares(self) -> Array:
        return self._spread

    def facts(self) -> dict[str, str]:
        fit = self.development.fit
        facts = {"Pattern": "given" if fit is None else fit._record.title}
        ratios = self.loss_ratio.dropna()
        if len(ratios):
            facts["Loss ratio"] = " to ".join(
                dict.fromkeys(f"{x:.6g}" for x in (ratios.min(), ratios.max()))
            )
        if self._errors is not None and self.total.se > 0:
            other = float(np.nansum(self._errors.odp.mean[self.grid.future.ravel()]))
            gap = (other - self.reserve) / self.total.se
            facts["Chain ladder"] = (
                f"{number(other)}, a gap of {gap:+.1f} standard errors, which leave out bias"
            )
        return facts

    def tables(self) -> dict[str, pd.DataFrame]:
        table = self.loss_ratio.to_frame().assign(prior=self.prior, developed=self.developed)
        return {"priors": table.dropna(axis=1, how="all")}


class PriorResults(Results):
    """Results of a method with a prior. Where they have no error formula, use `bootstrap`."""

    _record: PriorSolution

    @property
    def loss_ratio(self) -> pd.Series:
        """The prior ultimate of each origin over its exposure, given or estimated."""
        return self._record.loss_ratio


class _Simulator(Simulator):
    """Refits the pattern, moves the prior, and draws each cell as an over-dispersed gamma."""

    def __init__(self, fit: PriorSolution, prior_cv: float, correlation: float) -> None:
        self._correlation, self.caveat = correlation, EXACT * (fit._is_given and not prior_cv)
        self._fit, self._spread = fit, np.sqrt(np.log1p(prior_cv**2))
        source = fit.development.fit
        stored = source is not None and source.model._is_stored
        self._source = None if source is None or stored else source._forecast.simulator_with({})
        self._conversion = fit.development.conversion()
        self.names = list(fit.params.index)
        self.size = max(len(fit.mean), self._source.size if self._source else 0)
        pattern = "refitted" if self._source else "fixed"
        self.description = f"pattern {pattern}, prior cv {prior_cv:g}, gamma process"
        texts = []
        if prior_cv == 0 and fit.responsiveness().counted == 0:
            texts.append(
                "The prior is taken as exact, so this range has process error only and is far too "
                "narrow. Give prior_cv=, or let gr.select take the range from another fit."
            )
        elif stored:
            texts.append(
                "The pattern is a loaded fit's, so it counts as exact and the range is too narrow. "
                "Give pattern= that fit's refit()."
            )
        self.notes = [assumption_warning(text) for text in texts]

    def _patterns(self, rng: np.random.Generator, count: int) -> Array:
        source = self._fit.development.fit
        if source is None or self._source is None:
            return np.tile(self._fit._spread[:, None], count)
        draws = self._source.draw(rng, count)
        shares = self._source.shares(draws.solution)
        if shares is None:  # a method without a pattern of its own: take its completed square's
            shares = np.tile(np.nansum(source._grid.incremental, axis=0)[:, None], count)
            np.add.at(shares, source._grid.future_cells[1], draws.means)
        if self._conversion is not None:
            moves = shares / shares.sum(axis=0) - source.pattern.to_numpy()[:, None]
            shares = self._fit.development.shares[:, None] + self._conversion @ moves
        return self._fit._padded(shares)

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        fit = self._fit
        shares = self._patterns(rng, count)
        errors = rng.standard_normal(count)
        if self._spread and self._correlation < 1:
            own = rng.standard_normal((fit.grid.shape[0], count))
            errors = np.sqrt(self._correlation) * errors + np.sqrt(1 - self._correlation) * own
        level = np.exp(self._spread * errors - self._spread**2 / 2)
        # Where the claims so far set the level of the future ones, their noise is estimation error.
        latest = draw(rng, "gamma", np.tile(fit.grid.latest[:, None], count), fit._dispersion, 1)
        means, prior = fit._project(shares, latest, level)
        outcomes = draw(rng, "gamma", means, fit._dispersion, 1)
        return Draws(means, outcomes, np.vstack([prior, shares]))

    def shares(self, solution: Array) -> Array:
        return solution[self._fit.grid.shape[0] :]
