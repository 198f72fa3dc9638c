"""The Munich chain ladder of Quarg and Mack (2004)."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmreserve._text import listed, number
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.methods.paid_incurred.base import KINDS, PairModel
from glmreserve.model.contract import Forecast
from glmreserve.model.solution import Solution
from glmreserve.plots import methods
from glmreserve.projection.chain import step_names
from glmreserve.projection.forward import project, replicated
from glmreserve.regression.diagnosis.residuals import Residuals, of_ratios
from glmreserve.regression.process import JointResiduals
from glmreserve.regression.ratios import RatioFit, extrapolated, fit_ratios
from glmreserve.results.responsiveness import Responsiveness
from glmreserve.results.results import Results
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.pairs import case_reserves
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import assumption_warning, extrapolation_warning

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Side:
    """The three regressions that project one triangle, given the other."""

    links: RatioFit  #: each column on the one before
    others: RatioFit  #: the other triangle on this one
    sigma: Array
    rho: Array
    x: Array  #: the scaled residuals of `others`, and NaN outside the third regression
    y: Array  #: those of `links`

    @classmethod
    def of(cls, own: Array, other: Array, model: PairModel[Results]) -> "Side":
        """From the cumulatives."""
        before, ones, devs = own[:, :-1], np.ones(own[:, 1:].shape), model._grid.devs
        links = fit_ratios(before, own[:, 1:], ones, 1, step_names(devs))
        others = fit_ratios(before, other[:, :-1], ones, 1, devs[:-1].tolist())
        spreads = np.sqrt([model._variances(links), extrapolated(others.variance, ones[0] > 0)])
        sigma, rho = np.where(spreads > 1e-10 * np.sqrt(np.nanmax([own, other])), spreads, 0.0)
        inside = links.regular & (links.regular.sum(axis=0) > 1) & (sigma * rho > 0)
        x, y = (
            np.where(inside, (fit.y - fit.ratio * fit.x) / (spread * np.sqrt(before)), np.nan)
            for fit, spread in ((others, rho), (links, sigma))
        )
        return cls(links, others, sigma, rho, x, y)

    @property
    def slope(self) -> float:
        """Quarg and Mack's lambda."""
        return float(np.nansum(self.x * self.y) / (np.nansum(self.x**2) or 1.0))

    @property
    def lever(self) -> Array:
        """What lambda is multiplied by in each step."""
        return self.sigma / np.where(self.rho > 0, self.rho, np.inf)


def _advanced(grid: Grid, latest: Array, steps: Array, shock: Any = None) -> Array:
    """Project both triangles together, and give the increments: kind by future cell by replicate.

    `steps` holds each side's factors, ratios and pulls. ``shock(step, amounts)`` gives the noise.
    """

    def advance(step: int, before: Array) -> Array:
        factor, ratio, pull = steps[:, :, step, None]
        expected = factor * before + pull * (before[::-1] - ratio * before)
        return expected if shock is None else expected + shock(step, before)

    return project(grid, replicated(latest, steps.shape[-1]), advance)


class _Bootstrap(Simulator):
    """After Liu and Verrall (2010): a cell's four residuals are resampled together."""

    description = "each cell's four residuals together, in the refit and in the future"

    def __init__(self, fit: "MunichSolution") -> None:
        self._fit, sides = fit, fit._sides
        sets = [x.standardised for side in sides for x in (side.links, side.others)]
        self._residuals = JointResiduals(np.array(sets))
        #: Side by step: how much of a link ratio's residual that of the ratio before explains.
        self._slopes = self._residuals.correlations[:, [0, 2], [1, 3]].T
        self._sigma = np.array([side.sigma for side in sides])
        self.names, self.size = list(fit.params.index), 4 * fit.grid.future.size

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        fit, steps = self._fit, []
        drawn = self._residuals.draw(rng, fit.grid.shape[0], count)
        for side, slope, y, x in zip(
            fit._sides, self._slopes, drawn[::2], drawn[1::2], strict=True
        ):
            moved = [
                own.ratio[:, None] + np.einsum("ij,ijr->jr", own.noise(spread**2)[1], residuals)
                for own, spread, residuals in (
                    (side.links, side.sigma, y),
                    (side.others, side.rho, x),
                )
            ]
            x, y = x[np.isfinite(side.x)], y[np.isfinite(side.x)]
            slope = np.broadcast_to(slope, side.x.shape)[np.isfinite(side.x)].sum() / max(len(x), 1)
            change = np.nan_to_num((x * y).sum(axis=0) / (x * x).sum(axis=0) - slope)
            steps.append([*moved, np.outer(side.lever, side.slope + change), side.slope + change])
        stacked = np.array([own[:3] for own in steps]).swapaxes(0, 1)

        rest = drawn[::2] - self._slopes[:, None, :, None] * drawn[1::2]

        def shock(j: int, before: Array) -> Array:
            noise = rest[:, fit.grid.future[:, j + 1], j]
            return self._sigma[:, j, None, None] * np.sqrt(np.abs(before)) * noise

        means, outcomes = (
            _advanced(fit.grid, fit._start, stacked, x)[fit._side] for x in (None, shock)
        )
        return Draws(means, outcomes, np.vstack([*(own[3] for own in steps), *stacked[0]]))


class MunichSolution(Solution):
    """Results of a `MunichChainLadder`. They have no error formula: use `bootstrap`."""

    model: "MunichChainLadder"
    no_error = "only by bootstrap"

    def __init__(self, model: "MunichChainLadder", sides: list[Side], notes: list[str]) -> None:
        self._sides, self._own_notes, grid = sides, notes, model._grid
        self._side = side = int(isinstance(model, MunichIncurred))
        self.title = "Munich chain ladder" + ", incurred" * side
        self._start = np.array([x._grid.latest for x in (model.paid, model.incurred)])
        steps = np.array([[x.links.ratio, x.others.ratio, x.slope * x.lever] for x in sides])
        self._steps_in_use = steps.swapaxes(0, 1)[..., None]
        self._both = _advanced(grid, self._start, self._steps_in_use)[..., 0]
        for kind, latest, cells in zip(KINDS, self._start, self._both, strict=True):
            if (
                bad := grid.future & (latest[:, None] + grid.filled(cells).cumsum(axis=1) <= 0)
            ).any():
                raise ModelError(
                    f"The correction overshoots, and leaves no positive {kind} amount in "
                    f"{grid.name_cells(bad, 1)}, as the few older origins are nearly "
                    "proportional there. Use PaidIncurredChain, or RandomEffects(paid, incurred)."
                )
        super().__init__(model, grid, Forecast(grid.filled(self._both[side], np.nan), notes=notes))

    @property
    def incurred(self) -> Results:
        """The results of the incurred projection, whose reserve is the IBNR."""
        ours = self.model
        model = MunichIncurred(ours.paid, Triangle(ours.incurred, kind="incurred"), ours.last_sigma)
        return MunichSolution(model, self._sides, self._own_notes).results(MunichResults)

    @cached_property
    def regression(self) -> dict[str, Any]:
        """The statsmodels results of each side's factors, ratios and lambda."""
        from glmreserve.regression import reporting

        found = {}
        for kind, side in zip(KINDS, self._sides, strict=True):
            found[kind] = reporting.of_ratios(side.links, side.sigma**2)
            found[f"{kind} ratio"] = reporting.of_ratios(side.others, side.rho**2)
            if np.isfinite(side.x).any():
                found[f"{kind} lambda"] = reporting.of_slope(side.x, side.y, "lambda")
        return found

    @property
    def params(self) -> pd.Series:
        """Each side's lambda, and then its factors."""
        pairs = list(zip(KINDS, self._sides, strict=True))
        found = {f"lambda {kind}": side.slope for kind, side in pairs}
        for kind, side in pairs:
            found |= {
                f"{kind} {name}": x
                for name, x in zip(side.links.names, side.links.ratio, strict=True)
            }
        return pd.Series(found)

    def residuals(self) -> dict[str, Residuals]:
        def effect(k: int, cols: Array, shifts: Array) -> Array:
            steps = np.repeat(self._steps_in_use, len(cols), axis=3)
            steps[0, k, cols, np.arange(len(cols))] += shifts
            return _advanced(self.grid, self._start, steps)[self._side].sum(axis=0) - self.reserve

        pairs = enumerate(zip(KINDS, self._sides, strict=True))
        return {
            kind: of_ratios(x.links, partial(effect, k), "cumulative") for k, (kind, x) in pairs
        }

    def responsiveness(self) -> Responsiveness:
        return Responsiveness(credibility=1.0)

    def simulator(self) -> Simulator:
        return _Bootstrap(self)

    def origin_columns(self) -> pd.DataFrame:
        other = self._start[1 - self._side] + self.grid.filled(self._both[1 - self._side]).sum(
            axis=1
        )
        return self.grid.by_origin(other, f"{KINDS[1 - self._side]}_ultimate").to_frame()

    def facts(self) -> dict[str, str]:
        slopes = listed(
            f"{x.slope:.4f} for {kind}" for kind, x in zip(KINDS, self._sides, strict=True)
        )
        sums = np.nansum(self._start, axis=1) + self._both.sum(axis=1)
        return {
            "Lambda": slopes,
            "Ultimates": f"{number(sums[0])} paid, {number(sums[1])} incurred",
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        columns: dict[str, Array] = {}
        for kind, x in zip(KINDS, self._sides, strict=True):
            values = {
                "factor": x.links.ratio,
                "sigma": x.sigma,
                "ratio": x.others.ratio,
                "rho": x.rho,
            }
            columns |= {f"{kind}_{name}": column for name, column in values.items()}
        ultimates = self.origin_columns().assign(
            **{f"{KINDS[self._side]}_ultimate": self.ultimates}
        )
        steps = pd.DataFrame(columns, pd.Index(self._sides[0].links.names, name="step"))
        return {"ultimates": ultimates[[f"{kind}_ultimate" for kind in KINDS]], "steps": steps}

    def plot_residuals(self) -> "Figure":
        """Draw Quarg and Mack's plots: link-ratio residuals against those of the ratio before.

        Returns
        -------
        Figure
        """
        return methods.munich(
            {kind: (x.x, x.y, x.slope) for kind, x in zip(KINDS, self._sides, strict=True)}
        )


class MunichResults(Results):
    """Results of a `MunichChainLadder`. They have no error formula: use `bootstrap`."""

    _record: MunichSolution

    @property
    def incurred(self) -> Results:
        """The results of the incurred projection, whose reserve is the IBNR."""
        return self._record.incurred

    def plot_residuals(self) -> "Figure":
        """Draw Quarg and Mack's plots: link-ratio residuals against those of the ratio before.

        Returns
        -------
        Figure
        """
        return self._record.plot_residuals()


@dataclass(frozen=True, eq=False, repr=False)
class MunichChainLadder(PairModel[MunichResults]):
    """Two chain ladders, each corrected by how far its triangle stands from the other.

    The results are the paid projection's, and their ``incurred`` holds the other's.

    Parameters
    ----------
    paid, incurred : Triangle
        Positive cumulatives of the same cells.
    last_sigma : {"mack", "loglinear"} or float, default "mack"
        As for `ChainLadder`. Here it moves the reserve too.

    Examples
    --------
    >>> paid, incurred = (gr.datasets.load("berquist_medmal", v) for v in ("paid", "incurred"))
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore"):  # the incurred lambda is negative here
    ...     fit = gr.MunichChainLadder(paid, incurred).fit()
    >>> fit.by_origin().columns[-1]
    'incurred_ultimate'
    """

    def _fit(self) -> MunichResults:
        amounts, notes = self._amounts(), list(self.incurred._notes)
        case_reserves(self.paid._grid, self.incurred._grid, notes)
        sides = [Side.of(own, other, self) for own, other in (amounts, amounts[::-1])]
        for kind, side in zip(KINDS, sides, strict=True):
            if side.slope < 0:
                notes.append(
                    assumption_warning(
                        f"Lambda is {side.slope:.2f} for {kind}. A negative one drives the two "
                        "projections apart: use PaidIncurredChain, or ChainLadder on each."
                    )
                )
        gains = np.abs(sum(x.slope * x.lever * x.others.ratio for x in sides))
        if gains.max() > 3:
            notes.append(
                extrapolation_warning(
                    f"In step {sides[0].links.names[int(gains.argmax())]} the correction is "
                    f"{gains.max():.1f} times the gap that it should close, as the few older "
                    "origins are nearly proportional there. It overshoots, and the reserve may be "
                    "far off. Check it with PaidIncurredChain, or RandomEffects(paid, incurred)."
                )
            )
        if (still := (sides[0].lever == 0) | (sides[1].lever == 0)).any():
            notes.append(
                f"From development {listed(self._grid.devs[:-1][still])} the link ratios don't "
                "vary or the triangles are proportional, so no correction is made there."
            )
        notes += self._left_open("and the reserve stops there, without what is still open", 0.05)
        return MunichSolution(self, sides, notes).results(MunichResults)


@dataclass(frozen=True, eq=False, repr=False)
class MunichIncurred(MunichChainLadder):
    """The same model, as a forecast of the incurred triangle."""

    @property
    def _triangle(self) -> Triangle:
        return self.incurred
