"""The forecast and the record of the Munich chain ladder."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import listed, number
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.runs import Simulator
from glmreserve.methods.paid_incurred.base import KINDS, PairModel
from glmreserve.methods.paid_incurred.munich_sides import Side, project_both
from glmreserve.methods.paid_incurred.munich_simulator import CAVEAT, MunichBootstrap
from glmreserve.model.contract import Forecast
from glmreserve.model.solution import Solution
from glmreserve.notes import say
from glmreserve.regression.diagnosis.residuals import Residuals, of_ratios
from glmreserve.results.responsiveness import Responsiveness
from glmreserve.triangle.grid import Grid


def _require_positive(grid: Grid, kind: str, latest: Array, increments: Array) -> None:
    """Refuse a projection in which a cumulative falls to zero or below."""
    cumulatives = latest[:, None] + grid.filled(increments).cumsum(axis=1)
    not_positive = grid.future & (cumulatives <= 0)
    if not_positive.any():
        raise ModelError(
            say(
                "The correction overshoots, and leaves no positive {} amount in {}, as the few "
                "older origins are nearly proportional there.",
                kind,
                grid.name_cells(not_positive, 1),
            ),
            "Use PaidIncurredChain, or RandomEffects(paid, incurred).",
        )


def _parameters(sides: dict[str, Side]) -> dict[str, float]:
    """Name each side's lambda, and then its factors."""
    params = {f"lambda {kind}": side.slope for kind, side in sides.items()}
    for kind, side in sides.items():
        for step, factor in zip(side.links.names, side.links.ratio, strict=True):
            params[f"{kind} {step}"] = factor
    return params


class MunichSolution(Solution):
    """The projection of both triangles, as a forecast of one `kind`. It has no error formula.

    `incurred_model` makes the model whose forecast is the incurred projection.
    """

    no_error = "only by bootstrap"

    def __init__(
        self,
        model: PairModel[Any],
        sides: dict[str, Side],
        kind: str,
        notes: list[str],
        incurred_model: Callable[[], PairModel[Any]],
    ) -> None:
        grid = model._grid
        self.title = "Munich chain ladder" if kind == "paid" else "Munich chain ladder, incurred"
        self.sides = sides
        self.incurred_model = incurred_model
        self._which = KINDS.index(kind)
        self._latest = np.array([model.paid._grid.latest, model.incurred._grid.latest])
        steps = [[side.links.ratio, side.others.ratio, side.correction] for side in sides.values()]
        self._steps = np.array(steps).swapaxes(0, 1)[..., None]
        self._increments = project_both(grid, self._latest, self._steps)[..., 0]
        for name, latest, increments in zip(KINDS, self._latest, self._increments, strict=True):
            _require_positive(grid, name, latest, increments)
        mean = grid.filled(self._increments[self._which], np.nan)
        super().__init__(model, grid, Forecast(mean, params=_parameters(sides), notes=notes))

    @property
    def caveat(self) -> str:
        """What the bootstrap, which gives the only error, leaves out."""
        return CAVEAT

    def simulator(self) -> Simulator:
        """Give a bootstrap that refits both sides, as there are no moments to draw on."""
        sides = list(self.sides.values())
        return MunichBootstrap(self.grid, self._latest, sides, self._which, list(self.params.index))

    @cached_property
    def regression(self) -> dict[str, Any]:
        """The statsmodels results of each side's factors, ratios and lambda.

        They are too slow to make for every `Forecast`.
        """
        from glmreserve.regression import reporting

        regressions = {}
        for kind, side in self.sides.items():
            regressions[kind] = reporting.of_ratios(side.links, side.sigma**2)
            regressions[f"{kind} ratio"] = reporting.of_ratios(side.others, side.rho**2)
            if np.isfinite(side.x).any():
                regressions[f"{kind} lambda"] = reporting.of_slope(side.x, side.y, "lambda")
        return regressions

    def residuals(self) -> dict[str, Residuals]:
        """Give the residuals of each side's link ratios, in place of the increments'."""
        return {
            kind: of_ratios(side.links, partial(self._effect, kind), "cumulative")
            for kind, side in self.sides.items()
        }

    def _effect(self, kind: str, cols: Array, shifts: Array) -> Array:
        """Tell how far shifts of one side's factors move the reserve, each taken on its own."""
        steps = np.repeat(self._steps, len(cols), axis=3)
        factors = steps[0, KINDS.index(kind)]
        factors[cols, np.arange(len(cols))] += shifts
        increments = project_both(self.grid, self._latest, steps)[self._which]
        return increments.sum(axis=0) - self.reserve

    def responsiveness(self) -> Responsiveness:
        """Say that the ultimates follow the claims in full."""
        return Responsiveness(credibility=1.0)

    def _ultimates_of(self, kind: str) -> pd.Series:
        """Give the ultimates of either triangle's projection."""
        k = KINDS.index(kind)
        reserves = self.grid.filled(self._increments[k]).sum(axis=1)
        return self.grid.by_origin(self._latest[k] + reserves, f"{kind}_ultimate")

    def origin_columns(self) -> pd.DataFrame:
        """Give the other triangle's ultimates, for the table by origin."""
        return self._ultimates_of(KINDS[1 - self._which]).to_frame()

    def facts(self) -> dict[str, str]:
        """Give both lambdas and both total ultimates for the summary."""
        paid, incurred = np.nansum(self._latest, axis=1) + self._increments.sum(axis=1)
        return {
            "Lambda": listed(f"{side.slope:.4f} for {kind}" for kind, side in self.sides.items()),
            "Ultimates": f"{number(paid)} paid, {number(incurred)} incurred",
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give both triangles' ultimates, and the estimates of each step."""
        columns: dict[str, Array] = {}
        for kind, side in self.sides.items():
            columns[f"{kind}_factor"] = side.links.ratio
            columns[f"{kind}_sigma"] = side.sigma
            columns[f"{kind}_ratio"] = side.others.ratio
            columns[f"{kind}_rho"] = side.rho
        steps = pd.Index(self.sides["paid"].links.names, name="step")
        return {
            "ultimates": pd.concat([self._ultimates_of(kind) for kind in KINDS], axis=1),
            "steps": pd.DataFrame(columns, steps),
        }
