"""Results of a growth curve: Clark's errors, and a bootstrap that refits the curve."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmreserve._text import label, number
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.base import Distribution
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.methods.growth.curve import HIGHEST, LOWEST, Profile, Shape
from glmreserve.model.contract import Forecast
from glmreserve.model.solution import Solution
from glmreserve.plots import methods
from glmreserve.regression.diagnosis.residuals import Residuals
from glmreserve.regression.process import draw
from glmreserve.results.responsiveness import Responsiveness
from glmreserve.results.results import Results
from glmreserve.triangle.grid import Grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from glmreserve.methods.growth.model import GrowthCurve


class _Refit(Simulator):
    description = "gamma increments, the curve refitted, gamma process"

    def __init__(self, fit: "GrowthSolution") -> None:
        self._fit, self.names, self.size = (
            fit,
            list(fit.params.index),
            8 * fit.grid.shape[1] + len(fit.mean),
        )
        rows, cols = np.nonzero(fit._used)
        self._sums = (
            fit._members[rows].T != 0,
            cols == np.arange(len(fit._profile.shape.ages))[:, None],
        )

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        fit, (rows, cols) = self._fit, self._fit.grid.future_cells
        y = draw(rng, "gamma", np.tile(fit.fitted[fit._used, None], count), fit.scale, 1.0)
        by_level, by_period = (x @ y for x in self._sums)
        shapes = fit._profile.solved(np.tile(fit._shapes, count), by_level, by_period, 1e-4)
        shares = fit._shape.shares(shapes)[0]
        levels = by_level / (fit._profile.volumes @ shares[: len(by_period)])
        means = (fit._members @ levels)[rows] * shares[cols]
        return Draws(
            means, draw(rng, "gamma", means, fit.scale, 1.0), np.vstack([levels, np.exp(shapes)])
        )

    def shares(self, solution: Array) -> Array:
        return self._fit._shape.shares(np.log(solution[-2:]))[0]


class GrowthSolution(Solution):
    """Results of a `GrowthCurve`."""

    model: "GrowthCurve"

    def __init__(
        self,
        model: "GrowthCurve",
        grid: Grid,
        shape: Shape,
        profile: Profile,
        shapes: Array,
        used: Array,
        members: Array,
        notes: list[str],
    ) -> None:
        """`members` is origin by level: what multiplies a level in each origin's ultimate."""
        self.title = (
            f"Growth curve ({model.curve}, {'LDF' if model.form == 'ldf' else 'Cape Cod'} form)"
        )
        self._shape, self._profile, self._shapes, self._used, self._members = (
            shape,
            profile,
            shapes,
            used,
            members,
        )
        shares, first, second = (x[..., 0] for x in shape.shares(shapes))
        (rows, cols), y = np.nonzero(used), grid.incremental[used]
        self._levels = y @ (members[rows] != 0) / (shares[cols] @ members[rows])
        self._spread, self._slopes = shares, (first / shares).T
        fitted = np.outer(members @ self._levels, shares)
        mean, self._design = fitted[used], self._rows(rows, cols)
        self._df = len(y) - self._design.shape[1]
        self._scale = float(((y - mean) ** 2 / mean).sum() / self._df) if self._df > 0 else np.nan
        self._expected = self._design.T * mean @ self._design
        observed = self._expected.copy()
        observed[-2:, -2:] -= (second / shares - first[:, None] * first / shares**2)[..., cols] @ (
            y - mean
        )
        inside = ((shapes > LOWEST) & (shapes < HIGHEST)).all()
        sound = (
            inside
            and np.isfinite(observed).all()
            and np.linalg.eigvalsh(_unit(observed)[0])[0] > 1e-12
        )
        self._root = _root(observed if sound else self._expected)
        super().__init__(model, grid, Forecast(fitted, notes=notes))

    def _rows(self, rows: Array, cols: Array) -> Array:
        """The derivatives of the logarithms of some cells' means."""
        return np.hstack([self._members[rows] != 0, self._slopes[cols]])

    @property
    def scale(self) -> float:
        """Pearson's chi-squared over the degrees of freedom."""
        return self._scale

    @property
    def params(self) -> pd.Series:
        """Each origin's untruncated ultimate or the loss ratio, omega, and theta in years."""
        names = [f"ultimate {label(x)}" for x in self.grid.origins[self._members.argmax(axis=0)]]
        names = names if self.model.form == "ldf" else ["loss_ratio", *names[1:]]
        return pd.Series(np.append(self._levels, np.exp(self._shapes)), [*names, "omega", "theta"])

    @cached_property
    def regression(self) -> Any:
        """The quasi-Poisson GLM at the fitted curve, with the curve's derivatives as columns.

        Its covariance is the expected information's. Our errors use the observed, as Clark's do.
        """
        from glmreserve.regression import reporting

        offset = np.log(self.fitted[self._used]) - self._design[:, :-2] @ np.log(self._levels)
        exog = pd.DataFrame(
            self._design, np.flatnonzero(self._used), [f"log {x}" for x in self.params.index]
        )
        start = np.append(np.log(self._levels), [0.0, 0.0])
        return reporting.of_quasi_poisson(
            self.grid.incremental[self._used], exog, offset, start, self._scale
        )

    def variances(self, weights: Array) -> tuple[Array, Array]:
        gradient = (weights * self.mean) @ self._rows(*self.grid.future_cells) @ self._root
        parts = weights**2 @ self.mean, (gradient**2).sum(axis=1)
        process, parameter = (np.where(x == 0, 0.0, self._scale * x) for x in parts)
        return process, parameter

    def cell_distribution(self) -> tuple[Distribution, float]:
        return "gamma", self._df

    def shares(self) -> Array:
        return self._spread

    def responsiveness(self) -> Responsiveness:
        return Responsiveness(credibility=float(self.model.form == "ldf"))

    def residuals(self) -> dict[str, Residuals]:
        (rows, cols), root, mean = (
            np.nonzero(self._used),
            _root(self._expected),
            self.fitted[self._used],
        )
        design = self._design @ root * np.sqrt(mean)[:, None]
        pulls = design @ (self.mean @ self._rows(*self.grid.future_cells) @ root)
        parts = self.grid.incremental[self._used], mean, mean, self._scale, (design**2).sum(axis=1)
        found: Residuals = Residuals(
            rows, cols, *parts, design, lambda: -pulls * found.pearson / found.free
        )
        return {"": replace(found, power=1.0, pull=np.sqrt(mean))}

    def simulator(self) -> Simulator:
        if np.isnan(self._scale):
            raise ModelError("The fit has no degrees of freedom, so there is nothing to simulate.")
        return _Refit(self)

    def facts(self) -> dict[str, str]:
        omega, theta = np.exp(self._shapes[:, 0])
        beyond = self.mean[self.grid.future_cells[1] >= self.model._triangle.shape[1]].sum()
        until = "with no end" if self.model.until is None else f"up to {self.model.until:g} years"
        facts = {
            "Curve": f"omega {omega:.4f}, theta {theta:.4f} years, scale {number(self._scale)}"
        }
        facts |= {} if self.model.form == "ldf" else {"Loss ratio": f"{self._levels[0]:.6g}"}
        share = beyond / (self.reserve or 1.0)
        return facts | {"Past the data": f"{number(beyond)}, or {share:.0%} of the whole, {until}"}

    def tables(self) -> dict[str, pd.DataFrame]:
        errors = self.params * np.sqrt(self._scale * (self._root**2).sum(axis=1))
        table = pd.DataFrame({"estimate": self.params, "standard_error": errors})
        table = table.rename_axis("parameter")
        return {"curve": table.iloc[-2:], "levels": table.iloc[:-2]}

    def plot_curve(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the curve against the data, and on past them.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        ages, used = self._profile.shape.ages, self._used[:, : self.model._triangle.shape[1]]
        years = np.linspace(0, self.model.until or 3 * ages[-1], 301)[1:]
        curve = replace(self._shape, ages=years).shares(self._shapes)[0][:, 0].cumsum()
        actual = np.where(used, self.grid.incremental[:, : len(ages)], 0.0).sum(axis=0)
        with np.errstate(all="ignore"):
            shares = actual / (self._members @ self._levels @ used)
        shares = np.where(np.isfinite(shares), shares, self._spread[: len(ages)])
        return methods.growth(
            pd.Series(curve, years),
            pd.Series(shares.cumsum(), ages),
            self.model.curve.capitalize(),
            ax,
        )


class GrowthResults(Results):
    """Results of a `GrowthCurve`."""

    _record: GrowthSolution

    @property
    def scale(self) -> float:
        """Pearson's chi-squared over the degrees of freedom."""
        return self._record.scale

    def plot_curve(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the curve against the data, and on past them.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        return self._record.plot_curve(ax)


def _unit(matrix: Array) -> tuple[Array, Array]:
    """With a unit diagonal, as amounts and shapes differ so in size, and the scaling."""
    sizes = (np.abs(np.diag(matrix)) + 1e-300) ** -0.5
    return matrix * sizes * sizes[:, None], sizes


def _root(information: Array) -> Array:
    """Times its transpose, the inverse. A direction that the data don't tell is held."""
    unit, sizes = _unit(information)
    values, vectors = np.linalg.eigh(unit)
    return sizes[:, None] * vectors * np.where(values > 1e-12, values, np.inf) ** -0.5
