"""The forecast and the record of a method with a prior."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import label, number
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.base import Distribution
from glmreserve.forecast.runs import Simulator
from glmreserve.methods.priors.bootstrap import PriorBootstrap
from glmreserve.methods.priors.errors import PriorErrors, odp_behind
from glmreserve.methods.priors.pattern import Pattern
from glmreserve.methods.priors.projection import PriorProjection
from glmreserve.methods.priors.rules import EXACT_PRIOR, PriorRules, PriorUncertainty
from glmreserve.model.contract import Forecast
from glmreserve.model.solution import Solution
from glmreserve.regression.diagnosis.residuals import Residuals, by_column
from glmreserve.results.responsiveness import Responsiveness
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.pairs import same_amounts
from glmreserve.validation import check_number

_LEAST_DF = 0.5  # fewer degrees of freedom are none, but for the rounding of the leverages


class PriorSolution(Solution):
    """Prior ultimates that are spread over a development pattern.

    Attributes
    ----------
    development : Pattern
        The pattern as it was given, with the fit that it came from.
    prior, developed : array
        Each origin's prior ultimate, and the share of it that is developed.
    priced : array
        Whether each origin has a prior. The others are projected by the pattern alone.
    """

    model: PriorRules[Any]
    distribution = "gamma"
    no_error = "only by bootstrap"

    def __init__(
        self, model: PriorRules[Any], grid: Grid, pattern: Pattern, notes: list[str]
    ) -> None:
        self.title = model._title
        self.development = pattern
        self.priced = model._has_prior()
        self._projection = PriorProjection(model, grid, self.priced)

        shares = self._projection.on_grid(pattern.shares[:, None])
        means, prior = self._projection.project(shares, grid.latest[:, None], 1.0)
        self._shares = shares[:, 0]
        self.prior = prior[:, 0]
        self.developed = 1 - grid.future @ self._shares

        fitted = grid.filled(means[:, 0], np.outer(self.prior, self._shares))
        notes = [*notes, *model._prior_notes(self.developed, self.prior)]
        super().__init__(model, grid, Forecast(fitted, notes=notes))

    def loss_ratios(self) -> pd.Series:
        """Divide each origin's prior by its exposure, and give NaN where it has none."""
        exposure = self.model._whole_exposure(self.model._grid)
        with np.errstate(all="ignore"):
            ratios = self.prior / np.where(exposure > 0, exposure, np.nan)
        return self.grid.by_origin(ratios, "loss_ratio")

    # The forecast.

    @cached_property
    def _errors(self) -> PriorErrors | None:
        """The formula for the errors, if the pattern is the triangle's own volume-weighted one."""
        model = self.model
        source = self.development.fit
        if not model._has_error_formula or source is None:
            return None
        if not same_amounts(source.triangle._grid, model._grid):
            return None
        odp = odp_behind(model._triangle, self._shares)
        if odp is None:
            return None
        given = model._prior_uncertainty
        if given is None:
            return PriorErrors(odp, self._shares, self.priced, model._priced_exposure([]), 0.0, 0.0)
        return PriorErrors(odp, self._shares, self.priced, None, given.cv, given.correlation or 0.0)

    def variances(self, weights: Array) -> tuple[Array, Array]:
        """Work them out on demand, since a `Forecast` would make every fit wait for a GLM."""
        if self._errors is None:
            return super().variances(weights)
        return self._errors.variances(weights, self.mean)

    def cell_distribution(self) -> tuple[Distribution, float]:
        """Take the degrees of freedom from the GLM behind the errors, which is fitted on demand."""
        return self.distribution, np.inf if self._errors is None else self._errors.odp.problem.df

    def shares(self) -> Array:
        """Give the pattern in use, and not that of the completed triangle."""
        return self._shares

    @property
    def caveat(self) -> str:
        """That the prior counts as exact, where it was given without a `prior_cv`."""
        given = self.model._prior_uncertainty
        return EXACT_PRIOR if given is not None and given.cv == 0 else ""

    def simulator(self, prior_cv: float | None = None) -> Simulator:
        """Give a bootstrap that refits the pattern, which works where no formula does."""
        given = self.model._prior_uncertainty or PriorUncertainty()
        correlation = given.correlation
        if correlation is None:  # as an option of the bootstrap, it is one factor on all priors
            correlation = 0.0 if prior_cv is None else 1.0
        if prior_cv is None:
            prior_cv = given.cv
        check_number("prior_cv", prior_cv, 0)
        dispersion = self._dispersion()
        if np.isnan(dispersion):
            raise ModelError(
                "Too few non-zero increments are left to estimate their variance, so there is "
                "nothing to simulate. Only the point estimate is available."
            )
        return PriorBootstrap(
            self._projection,
            self.development,
            list(self.params.index),
            dispersion=dispersion,
            prior_cv=prior_cv,
            correlation=correlation,
        )

    def _dispersion(self) -> float:
        """Estimate the over-dispersed Poisson scale of increments round each origin's own level."""
        grid = self.grid
        expected = np.outer(grid.latest / self.developed, self._shares)
        cells = np.isfinite(grid.incremental + expected) & (expected != 0)
        parameters = cells.any(axis=1).sum()
        if self.development.fit is not None:  # the shares are estimated too
            parameters += cells.any(axis=0).sum() - 1
        df = cells.sum() - parameters
        squares = (grid.incremental - expected)[cells] ** 2 / np.abs(expected[cells])
        return float(squares.sum() / df) if df > 0 else np.nan

    # The regression.

    @cached_property
    def regression(self) -> Any:
        """The quasi-Poisson fit of the claims to the prior, with a free level, made on demand."""
        with np.errstate(all="ignore"):
            return self.model._regression(self.fitted, self.developed)

    @property
    def params(self) -> pd.Series:
        """Each origin's prior ultimate and each development period's share, named on demand."""
        names = [f"prior {label(x)}" for x in self.grid.origins]
        names += [f"share {x}" for x in self.grid.devs]
        return pd.Series(np.append(self.prior, self._shares), names)

    def residuals(self) -> dict[str, Residuals]:
        """Set the increments against the prior's, with the pattern held and not differentiated."""
        used = ~np.isnan(self.grid.incremental) & (self.fitted > 0)
        rows, cols = np.nonzero(used)
        actual = self.grid.incremental[used]
        fitted = self.fitted[used]
        leverage = self._prior_slopes(fitted.sum())[rows] * self._shares[cols]
        df = len(rows) - leverage.sum()
        scale = float(((actual - fitted) ** 2 / fitted).sum() / df) if df > _LEAST_DF else np.nan
        residuals = Residuals(
            rows,
            cols,
            actual=actual,
            fitted=fitted,
            unit_variance=fitted,
            scale=scale,
            leverage=leverage,
            design=by_column(cols, np.sqrt(fitted)),
            influence=lambda: self._influence(rows, cols),
            power=1.0,
            pull=np.sqrt(fitted),
        )
        return {"": residuals}

    def _prior_slopes(self, step: float) -> Array:
        """Find how each origin's prior moves with its own claims, by adding `step` to those."""
        count = self.grid.shape[0]
        latest = self.grid.latest[:, None] + step * np.eye(count)
        moved = np.broadcast_to(self.model._priors(self.developed[:, None], latest), latest.shape)
        return (moved.diagonal() - self.prior) / (step or 1)

    def _influence(self, rows: Array, cols: Array) -> Array:
        """Give the change in the reserve when the prior is estimated without each of some cells."""
        grid = self.grid
        developed = self.developed[:, None]
        latest = grid.latest[:, None]
        # Each column leaves out a cell. A last one leaves out none, so one at least has a solution.
        lost_shares = np.zeros((grid.shape[0], len(rows) + 1))
        lost_amounts = np.zeros(lost_shares.shape)
        cases = np.arange(len(rows))
        lost_shares[rows, cases] = self._shares[cols]
        lost_amounts[rows, cases] = grid.incremental[rows, cols]

        prior = self.model._priors(developed - lost_shares, latest - lost_amounts)
        prior = np.broadcast_to(prior, lost_shares.shape)
        _, reserves = self.model._ultimates_and_reserves(1 - developed, latest, prior)
        totals = reserves[~grid.absent].sum(axis=0)
        return totals[:-1] - totals[-1]

    # The review and the summary.

    def responsiveness(self) -> Responsiveness:
        """Tell how far the ultimates follow the claims, which differs from method to method."""
        return self.model._responsiveness()

    def facts(self) -> dict[str, str]:
        """Describe the pattern, the loss ratios, and how far the chain ladder's reserve is off."""
        source = self.development.fit
        facts = {"Pattern": "given" if source is None else source._record.title}
        ratios = self.loss_ratios().dropna()
        if len(ratios):
            lowest = f"{ratios.min():.6g}"
            highest = f"{ratios.max():.6g}"
            facts["Loss ratio"] = lowest if lowest == highest else f"{lowest} to {highest}"
        if self._errors is not None and self.total.se > 0:
            chain_ladder = float(np.nansum(self._errors.odp.mean[self.grid.future.ravel()]))
            gap = (chain_ladder - self.reserve) / self.total.se
            facts["Chain ladder"] = (
                f"{number(chain_ladder)}, a gap of {gap:+.1f} standard errors, which leave out bias"
            )
        return facts

    def tables(self) -> dict[str, pd.DataFrame]:
        """Tabulate each origin's loss ratio, its prior and the share that is developed."""
        table = self.loss_ratios().to_frame().assign(prior=self.prior, developed=self.developed)
        return {"priors": table.dropna(axis=1, how="all")}
