"""What the methods on several triangles share: sets of ratios, and a projection from them."""

from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array, LabelValues
from glmreserve.errors import DataError, ModelError, naming
from glmreserve.forecast.runs import Simulator
from glmreserve.methods.chain_ladder.model import ChainLadder
from glmreserve.methods.counts.walk import JointBootstrap, Ratios, Walk
from glmreserve.model.base import Model
from glmreserve.model.contract import Forecast
from glmreserve.model.solution import Solution
from glmreserve.notes import about
from glmreserve.projection.chain import require_latest, step_names
from glmreserve.regression.diagnosis.residuals import Residuals, of_ratios
from glmreserve.regression.ratios import extrapolated, fit_ratios
from glmreserve.results.responsiveness import Responsiveness
from glmreserve.results.results import Results
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.triangle import Triangle


class RatioSolution(Solution):
    """Results of a method on several triangles. They have no error formula: use `bootstrap`."""

    model: "RatioModel"
    no_error = "only by bootstrap"

    def __init__(
        self, model: "RatioModel", grid: Grid, ratios: dict[str, Ratios], notes: list[str]
    ) -> None:
        self.title, self._ratios = model._title, ratios
        self._values = {name: np.nan_to_num(r.values) for name, r in ratios.items()}
        forecast = model._project(grid, Walk.of(self._values))[..., 0]
        super().__init__(
            model, grid, Forecast(np.where(grid.future, forecast, np.nan), notes=notes)
        )

    @property
    def regression(self) -> dict[str, Any]:
        """The statsmodels results of each set of ratios, by the option that overrides it."""
        from glmreserve.regression import reporting

        regressions = {}
        for name, ratios in self._ratios.items():
            variance = extrapolated(ratios.fit.variance, np.isfinite(ratios.fit.ratio))
            regressions[name] = reporting.of_ratios(ratios.fit, variance)
        return regressions

    @property
    def params(self) -> pd.Series:
        """Every ratio in use."""
        items = self._ratios.items()
        return pd.Series(
            {f"{k}[{n}]": v for k, r in items for n, v in zip(r.names, r.values, strict=True)}
        )

    def responsiveness(self) -> Responsiveness:
        average = "average_factors" in self._ratios and "paid_factors" not in self._ratios
        return Responsiveness(credibility=float(average))

    def simulator(self) -> Simulator:
        project = partial(self.model._project, self.grid)
        return JointBootstrap(self.grid, self._ratios, project, list(self.params.index))

    def _effect(self, name: str, cols: Array, shifts: Array) -> Array:
        """With the other ratios held, the reserve is linear in each one."""
        grid, ratios = self.grid, self._ratios[name]
        slopes = np.zeros(len(ratios.values))
        for j in np.flatnonzero(ratios.values == ratios.fit.ratio):  # a selection doesn't move
            moved = {**self._values, name: self._values[name] + (np.arange(len(slopes)) == j)}
            slopes[j] = self.model._project(grid, Walk.of(moved))[grid.future].sum() - self.reserve
        return slopes[cols] * shifts

    def residuals(self) -> dict[str, Residuals]:
        width = self.model._triangle.shape[1]
        return {
            name: of_ratios(r.fit, partial(self._effect, name), "value", width - len(r.values))
            for name, r in self._ratios.items()
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        series = {name: pd.Series(r.values, r.names, copy=True) for name, r in self._ratios.items()}
        return self.model._tables(Walk.of(self._values), series)


@dataclass(frozen=True, eq=False, repr=False)
class RatioModel(Model[Results]):
    """A method that projects several triangles of one shape by selected ratios."""

    _title: ClassVar[str]

    def _check(self) -> None:
        (first, main), *others = [
            (field.name, value._grid)
            for field in fields(self)
            if isinstance(value := getattr(self, field.name), Triangle)
        ]
        for name, other in others:
            for what, ours, theirs in (
                ("origin", main.origins, other.origins),
                ("development", main.devs, other.devs),
            ):
                if list(ours) != list(theirs):
                    odd = [x for x in [*ours, *theirs] if x not in ours or x not in theirs]
                    cause = (
                        f"{listed(odd)} is in only one of them" if odd else "their order differs"
                    )
                    raise DataError(
                        f"{first} and {name} differ in their {what} labels: {cause}. Give "
                        "triangles with the same labels."
                    )
            if main.timeline.first_age != other.timeline.first_age:
                raise DataError(
                    f"{first} and {name} stand at different valuations, {main.valuation} and "
                    f"{other.valuation}. Build both with the same as_of."
                )
            if (new := other.absent != main.absent).any():
                raise DataError(
                    f"Origin {listed(main.origins[new])} has no data yet, and this method can't "
                    "reserve it from an exposure. Remove it, or use ExpectedLoss for it."
                )
            if (differs := other.ages != main.ages).any():
                cells = (main.observed != other.observed) & differs[:, None]
                raise DataError(
                    f"Only one of {first} and {name} has a value in {main.name_cells(cells)}. Cut "
                    "both at the same valuation, with as_of."
                )

    @property
    def _selections(self) -> dict[str, LabelValues | None]:
        """What the user gave for each set of ratios."""
        raise NotImplementedError

    def _chosen(self, option: str, *, steps: bool = True) -> Array:
        """The selections of a set of ratios, which is named after its option."""
        return self._selected(option, self._selections[option], steps=steps)

    def _project(self, grid: Grid, walk: Walk) -> Array:
        """Future increments, by origin, development and replicate."""
        raise NotImplementedError

    def _tables(self, walk: Walk, series: dict[str, pd.Series]) -> dict[str, pd.DataFrame]:
        """The working."""
        raise NotImplementedError

    def _factors(
        self, option: str, grid: Grid, notes: list[str], *, lenient: bool = False
    ) -> Ratios:
        """Volume-weighted chain-ladder factors, with the selections in `option`."""
        with naming(f"In {option}"):
            model = ChainLadder(Triangle._of(grid), factors=self._chosen(option))
            fit, chain, remarks = model._chain(option, lenient=lenient)
        notes += [about(f"In {option}", note) for note in remarks]
        return Ratios(fit, chain.factor, step_names(grid.devs))

    def _ratios(self, option: str, x: Array, y: Array, notes: list[str]) -> Ratios:
        """Ratios of sums by column, with the selections in `option`."""
        devs = self._grid.devs
        steps = x.shape[1] < len(devs)
        names = step_names(devs) if steps else devs.tolist()
        fit = fit_ratios(x, y, np.ones(x.shape), 1, names)
        selected = self._chosen(option, steps=steps)
        if (chosen := ~np.isnan(selected)).any():
            notes.append(f"{option} is selected at {listed(np.array(names)[chosen])}.")
        return Ratios(fit, np.where(chosen, selected, fit.ratio), names)


def checked_counts(counts: Triangle, name: str) -> Grid:
    """The grid of a triangle of counts, which can't be negative."""
    grid = counts._grid
    require_latest(grid)
    if (negative := grid.cumulative < 0).any():
        raise DataError(
            f"{name} is negative in {grid.name_cells(negative)}. Give cumulative counts."
        )
    return grid


def averages(amounts: Grid, counts: Grid) -> Grid:
    """Amounts per claim. Without claims the average is unknown, and zero on the latest diagonal."""
    none = counts.cumulative == 0
    average = np.where(none, np.nan, amounts.cumulative / counts.cumulative)
    rows = np.flatnonzero((counts.latest == 0) & (counts.ages > 0))
    average[rows, counts.ages[rows] - 1] = 0.0
    return replace(amounts, cumulative=average, incremental=np.diff(average, prepend=0.0))


@dataclass(frozen=True, eq=False, repr=False)
class AverageCostModel(RatioModel):
    """A chain ladder on the amount per claim, times a chain ladder on the counts."""

    def _pair(self) -> tuple[Grid, Grid]:
        """The amounts, and the counts that they are divided by."""
        raise NotImplementedError

    def _average_ratios(self, notes: list[str]) -> dict[str, Ratios]:
        amounts, counts = self._pair()
        require_latest(amounts)
        if (bad := (counts.cumulative == 0) & (np.abs(amounts.cumulative) > 0)).any():
            raise ModelError(
                f"The count is zero under a non-zero amount in {amounts.name_cells(bad)}, so there "
                "is no average cost. Correct the count, or use ChainLadder. In a cell before the "
                "latest diagonal, you may set both the amount and the count to NaN."
            )
        return {
            "count_factors": self._factors("count_factors", counts, notes),
            "average_factors": self._factors("average_factors", averages(amounts, counts), notes),
        }

    def _squares(self, walk: Walk) -> tuple[Array, Array]:
        """The completed average costs and counts."""
        amounts, counts = self._pair()
        return walk.chain("average_factors", averages(amounts, counts)), walk.chain(
            "count_factors", counts
        )

    def _project(self, grid: Grid, walk: Walk) -> Array:
        average, counts = self._squares(walk)
        return np.diff(average * counts, axis=1, prepend=0.0)

    def _tables(self, walk: Walk, series: dict[str, pd.Series]) -> dict[str, pd.DataFrame]:
        grid, (average, counts) = self._grid, (x[..., 0] for x in self._squares(walk))
        ultimates = grid.by_origin(counts[:, -1], "ultimate_count").to_frame()
        return {
            "ultimates": ultimates.assign(average_cost=average[:, -1]),
            "factors": pd.DataFrame(series).rename_axis("step"),
            "average_costs": grid.wide(average),
            "counts": grid.wide(counts),
        }
