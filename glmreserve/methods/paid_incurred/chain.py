"""The paid-incurred chain of Merz and Wüthrich (2010)."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.methods.paid_incurred.base import KINDS, PairModel
from glmreserve.methods.paid_incurred.joint import LEAST, Joint
from glmreserve.model.contract import Forecast
from glmreserve.model.solution import Solution
from glmreserve.projection.chain import step_names
from glmreserve.regression.diagnosis.residuals import Residuals, of_ratios
from glmreserve.regression.process import lognormal_variances
from glmreserve.regression.ratios import RatioFit, fit_ratios
from glmreserve.results.results import Results
from glmreserve.triangle.pairs import case_reserves
from glmreserve.warn import assumption_warning


class _Paths(Simulator):
    description = "the variances estimated again, normal coefficients, lognormal paths that meet"
    biased = False

    def __init__(self, fit: "PaidIncurredSolution") -> None:
        self._fit, self.names, self.size = fit, list(fit.params.index), 2 * len(fit.mean)

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        fit, joint = self._fit, self._fit._joint
        rows, ahead = fit.grid.future_cells[0], fit.grid.future[:, 1:]
        errors = joint.root @ rng.standard_normal((len(self.names), count))
        # A refit costs as much as forty replicates, so they share it, with either sign.
        moves = np.array([joint.reweighted(fit.grid, rng) for _ in range(-(-count // 40))]).T
        moves = np.hstack([moves, -moves])[:, np.arange(count) % (2 * moves.shape[1])]
        centre = joint.centre[:, None] + joint.loadings @ errors + moves
        # Free paths, less the part that would keep paid and incurred from meeting.
        steps = np.sqrt(joint.variance[:, None, :, None]) * ahead[..., None]
        steps = steps * rng.standard_normal((2, *ahead.shape, count))
        gaps = (steps[0] - steps[1]).sum(axis=1)
        paths = steps[0].cumsum(axis=1)[ahead] - joint.credibility[:, None] * gaps[rows]
        means, outcomes = centre + joint.own[:, None] / 2, centre + paths
        means, outcomes = (fit._increments(np.exp(x)) for x in (means, outcomes))
        return Draws(means, outcomes, joint.coef[:, None] + errors)


class PaidIncurredSolution(Solution):
    """Results of a `PaidIncurredChain`: the future payments."""

    model: "PaidIncurredChain"
    title = "Paid-incurred chain"

    def __init__(
        self, model: "PaidIncurredChain", fits: list[RatioFit], variance: Array, notes: list[str]
    ) -> None:
        self.grid = grid = model._grid
        gaps = np.nan_to_num(np.log(model.incurred._grid.latest / grid.latest))
        seen = np.concatenate([*(x.ratio for x in fits), gaps])
        joint = Joint(grid, seen, np.array([x.information for x in fits]), variance)
        self._fits, self._joint = fits, joint
        shared = ((joint.loadings @ joint.root) ** 2).sum(axis=1)
        self._levels = np.exp(joint.centre + (joint.own + shared) / 2)
        fitted = grid.filled(self._increments(self._levels[:, None])[:, 0], np.nan)
        super().__init__(model, grid, Forecast(fitted, notes=notes))

    def _increments(self, levels: Array) -> Array:
        """From the future cumulatives, with a column for each replicate."""
        grid, (rows, cols) = self.grid, self.grid.future_cells
        first = (cols == grid.ages[rows])[:, None]
        return levels - np.where(first, grid.latest[rows, None], np.roll(levels, 1, axis=0))

    def _on_levels(self, weights: Array) -> Array:
        """The amounts that weights on the increments put on the cumulatives."""
        last = self.grid.future_cells[1] == self.grid.shape[1] - 1
        return (weights - np.roll(weights, -1, axis=1) * ~last) * self._levels

    def variances(self, weights: Array) -> tuple[Array, Array]:
        amounts, rows = self._on_levels(weights), self.grid.future_cells[0]
        shared, process = self._joint.loadings @ self._joint.root, np.zeros(len(weights))
        for cells in (np.flatnonzero(rows == row) for row in np.unique(rows)):
            spread = self._joint.paid_variance[cells]
            own = np.minimum.outer(spread, spread) - np.outer(
                spread, self._joint.credibility[cells]
            )
            covariance = np.exp(shared[cells] @ shared[cells].T) * np.expm1(own)
            process += (amounts[:, cells] @ covariance * amounts[:, cells]).sum(axis=1)
        return process, lognormal_variances(amounts, shared)

    @property
    def params(self) -> pd.Series:
        """The mean logarithm of each paid link ratio, and then of each incurred one."""
        return pd.Series(
            self._joint.coef,
            [f"{kind} {x}" for kind in KINDS for x in self._fits[0].names],
            copy=True,
        )

    @cached_property
    def regression(self) -> Any:
        """Weighted least squares of the log link ratios and of each origin's gap, at scale 1."""
        from glmreserve.regression import reporting

        used = np.hstack([x.regular for x in self._fits])
        cols, live = np.nonzero(used)[1], self._joint.telling
        design = pd.DataFrame(
            np.vstack([np.eye(used.shape[1])[cols], self._joint.gap_rows[live]]),
            columns=self.params.index,
        )
        y = np.append(np.hstack([x.y for x in self._fits])[used], self._joint.gaps[live])
        precision = 1 / np.append(
            self._joint.variance.ravel()[cols], self._joint.gap_variance[live]
        )
        return reporting.of_known_variances(design, y, precision)

    def residuals(self) -> dict[str, Residuals]:
        """Each column's own, with the other rows held in the influence."""
        slopes = (
            self._on_levels(self.grid.everything)[0]
            @ self._joint.loadings
            @ self._joint.root
            @ self._joint.root.T
        )
        slopes = slopes.reshape(2, -1) * [x.information for x in self._fits] / self._joint.variance

        def effect(own: Array, cols: Array, shifts: Array) -> Array:
            return own[cols] * shifts

        parts = zip(KINDS, self._fits, slopes, strict=True)
        return {
            kind: of_ratios(x, partial(effect, own), "log link ratio") for kind, x, own in parts
        }

    def simulator(self) -> Simulator:
        return _Paths(self)

    def facts(self) -> dict[str, str]:
        return {"Variances": "known to the formula, whose intervals are therefore narrow"}

    def tables(self) -> dict[str, pd.DataFrame]:
        grid = self.grid
        columns: dict[str, Array] = {}
        for kind, mean, variance in zip(
            KINDS, self._joint.coef.reshape(2, -1), self._joint.variance, strict=True
        ):
            columns |= {
                f"{kind}_mean": mean,
                f"{kind}_sigma": np.sqrt(variance * (variance > LEAST)),
            }
        weights = grid.by_origin(
            grid.filled(self._joint.credibility, np.nan)[:, -1], "weight_on_incurred"
        )
        return {
            "steps": pd.DataFrame(columns, pd.Index(self._fits[0].names, name="step")),
            "credibility": weights.to_frame(),
        }


@dataclass(frozen=True, eq=False, repr=False)
class PaidIncurredChain(PairModel[Results]):
    """Lognormal link ratios of paid and incurred amounts, which meet in the last development.

    Parameters
    ----------
    paid, incurred : Triangle
        Positive cumulatives of the same cells.
    last_sigma : {"mack", "loglinear"} or float, default "mack"
        The standard deviation of the logarithm in a step with a single ratio, as for `ChainLadder`.

    Examples
    --------
    >>> paid, incurred = (gr.datasets.load("berquist_medmal", v) for v in ("paid", "incurred"))
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore"):  # much is still open in the last column
    ...     fit = gr.PaidIncurredChain(paid, incurred).fit()
    >>> fit.estimate("calendar == 1977").se < fit.se
    True
    """

    def _fit(self) -> Results:
        logs, notes = np.diff(np.log(self._amounts()), axis=2), list(self.incurred._notes)
        case_reserves(self._grid, self.incurred._grid, notes)
        ones, names = np.ones(logs[0].shape), step_names(self._grid.devs)
        fits = [fit_ratios(ones, x, ones, 0, names) for x in logs]
        variance = np.array([self._variances(fit) for fit in fits])
        if (flat := (variance <= LEAST).any(axis=0)).any():
            notes.append(
                f"The link ratios from development {listed(self._grid.devs[:-1][flat])} don't vary."
            )
        notes += self._left_open(
            "and the model takes them as equal there: it pays all of younger origins' case "
            "reserves by then, and none of that one's",
            0.02,
        )
        if not isinstance(self.last_sigma, str) and self.last_sigma > 1:
            notes.append(
                assumption_warning(
                    f"last_sigma is {self.last_sigma:g}, but here it is the standard deviation of "
                    "a link ratio's logarithm, such as 0.01, and not Mack's sigma."
                )
            )
        return PaidIncurredSolution(self, fits, variance, notes).results(Results)
