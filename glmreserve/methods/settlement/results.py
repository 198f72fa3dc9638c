"""Results of the changing settlement rate model: its posterior, and the draws from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from glmreserve._lazy import linear_model, model_warnings
from glmreserve._text import label
from glmreserve._types import Array
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.methods.settlement.posterior import Conditional, Posterior
from glmreserve.methods.settlement.sampler import CHAINS, convergence
from glmreserve.model.contract import Forecast
from glmreserve.model.solution import Solution
from glmreserve.regression.diagnosis.residuals import Residuals
from glmreserve.results.results import SimulatedResults
from glmreserve.results.simulation import Simulation
from glmreserve.triangle.grid import Grid
from glmreserve.warn import convergence_warning, ignoring

if TYPE_CHECKING:
    from glmreserve.methods.settlement.model import ChangingSettlementRate


_TITLE = "Changing settlement rate"
_PATHS = (
    "The model gives the law of each cumulative, not of a path. Figures by calendar period join "
    "them by letting each cell's error be the next one's plus an independent step, starting from "
    "the latest amount. Rely on totals and origins more than on single periods."
)


@dataclass(eq=False)
class Predictive(Simulator):
    """Takes a state of the chains at random, and draws the coefficients and the cells exactly."""

    grid: Grid
    posterior: Posterior
    states: Array
    offset: Array  #: each origin's log exposure, plus the prior mean of the level
    level_mean: float
    chain_ess: float = np.inf

    description = "posterior draws, lognormal cumulatives"
    refits = False

    def __post_init__(self) -> None:
        grid = self.grid
        self.live = self.posterior.used.sum(axis=1) > 0
        self.size = grid.future.size
        self.names = [f"origin {label(x)}" for x in grid.origins]
        self.names += [f"dev {x}" for x in grid.devs[:-1]] + ["log_loss_ratio", "gamma"]
        self.names += [f"sigma {x}" for x in grid.devs]

    def effective(self, n: int) -> float:
        """The chains' own error stays, however often they are drawn from."""
        return 1 / (1 / n + 1 / self.chain_ess)

    def increments(self, logs: Array) -> Array:
        """Future increments, a column for each square of logarithms."""
        grid, (rows, cols) = self.grid, self.grid.future_cells
        levels = np.exp(logs[:, rows, cols].T + self.offset[rows, None])
        first = (cols == grid.ages[rows])[:, None]
        before = np.where(first, grid.latest[rows, None], np.roll(levels, 1, axis=0))
        return np.where(self.live[rows, None], levels - before, 0.0)

    def at(self, given: Conditional, gamma: Array, rng: np.random.Generator) -> Draws:
        """One draw at each state."""
        origins, effects = given.draw(rng)
        centre = given.predictor(origins, effects)
        noise = np.sqrt(given.steps)[:, None] * rng.standard_normal(centre.shape)
        means = self.increments(centre + given.variance[:, None] / 2)
        outcomes = self.increments(centre + noise @ np.tri(noise.shape[2]))
        return Draws(means, outcomes, self.solution(given, gamma, origins, effects))

    def solution(self, given: Conditional, gamma: Array, origins: Array, effects: Array) -> Array:
        """The parameters that `names` names, a column for each state."""
        origins, level = np.where(self.live, origins, np.nan), effects[:, -1] + self.level_mean
        return np.column_stack([origins, effects[:, :-1], level, gamma, np.sqrt(given.variance)]).T

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Simulate `count` outcomes."""
        states = self.states[rng.integers(len(self.states), size=count)]
        return self.at(self.posterior(states), states[:, 0], rng)


class PosteriorSolution(Solution):
    """The posterior means, and the regression at the mean rate and variances."""

    title = _TITLE

    def __init__(
        self,
        model: "ChangingSettlementRate",
        source: Predictive,
        rng: np.random.Generator,
        notes: list[str],
    ) -> None:
        self._source, grid, states = source, source.grid, source.states
        traces, totals, means = [], [], np.zeros(int(grid.future.sum()))
        for block in np.array_split(states, 1 + len(states) * grid.future.size // 50_000):
            given = source.posterior(block)
            logs = given.predictor(given.origins, given.effects)
            cells = source.increments(logs + (given.moments[0] + given.variance[:, None]) / 2)
            solution = source.solution(given, block[:, 0], given.origins, given.effects)
            traces.append(np.vstack([solution, cells.sum(axis=0)]))
            totals.append(source.at(given, block[:, 0], rng).outcomes.sum(axis=0))
            means += cells.sum(axis=1)
        values = pd.DataFrame(np.hstack(traces).T, columns=[*source.names, "mean_reserve"])
        self._traces = values.dropna(axis=1, how="all")
        watched = self._traces.filter(regex="^(gamma|sigma |mean_reserve)")
        rows = [convergence(x.to_numpy().reshape(-1, CHAINS)) for _, x in watched.items()]
        self._convergence = pd.DataFrame(
            rows, watched.columns.rename("parameter"), ["r_hat", "ess"]
        )
        # Only the variance between states passes through the chains: the rest is drawn exactly.
        between = np.nan_to_num(values["mean_reserve"].var() / np.hstack(totals).var())
        source.chain_ess = float(rows[-1][1] / np.clip(between, 0.25, 1))
        worst, notes = self._convergence["r_hat"].idxmax(), list(notes)
        if self._convergence["r_hat"][worst] > 1.1 or source.chain_ess < 400:
            notes.append(
                convergence_warning(
                    f"The chains mix poorly: R-hat is {self._convergence['r_hat'][worst]:.2f} for "
                    f"{worst}, and the reserve rests on {source.chain_ess:.0f} effective draws. "
                    "Raise draws=."
                )
            )
        super().__init__(
            model, grid, Forecast(grid.filled(means / len(states), np.nan), notes=[*notes, _PATHS])
        )

    @property
    def params(self) -> pd.Series:
        """The posterior means."""
        return self._traces.mean().drop("mean_reserve")

    @cached_property
    def _least_squares(self) -> tuple[pd.DataFrame, Array]:
        """The design of every cell, and the variance of each development period."""
        source, (n, m), params = self._source, self.grid.shape, self.params
        rows, cols = np.divmod(np.arange(n * m), m)
        speed = (1 - params["gamma"]) ** source.posterior.years[rows, None]
        design = np.hstack(
            [np.eye(n)[rows], (np.eye(m)[cols] * speed)[:, :-1], np.ones((n * m, 1))]
        )
        kept = design[source.posterior.used.ravel()].sum(axis=0) > 0
        kept[source.posterior.anchor] = kept[n + source.posterior.last : -1] = False
        variance = (self._traces.iloc[:, -m - 1 : -1] ** 2).mean().to_numpy()
        return pd.DataFrame(design, columns=source.names[: n + m]).loc[:, kept], variance

    @cached_property
    def regression(self) -> Any:
        """The statsmodels fit of log(cumulative / exposure), without the priors."""
        from glmreserve.regression.reporting import without_formula

        (design, variance), source = self._least_squares, self._source
        used = source.posterior.used
        y = pd.Series(source.posterior.y[used] + source.level_mean, np.flatnonzero(used))
        with np.errstate(all="ignore"), ignoring(model_warnings.ModelWarning):
            # Gaps can leave a level undetermined
            model = linear_model.WLS(y, design[used.ravel()], 1 / variance[np.nonzero(used)[1]])
            return without_formula(model.fit(cov_type="fixed scale"))

    def residuals(self) -> dict[str, Residuals]:
        (design, variance), source, grid = self._least_squares, self._source, self.grid
        (rows, cols), fit = np.nonzero(source.posterior.used), self.regression
        weighted = fit.model.wexog
        inverse = np.linalg.pinv(weighted)
        base = source.offset - source.level_mean
        last = design.to_numpy()[grid.shape[1] - 1 :: grid.shape[1]]
        last = last[is_open := source.live & grid.future.any(axis=1)]
        ultimates = np.exp(last @ fit.params + base[is_open] + variance[-1] / 2)
        found = Residuals(
            rows,
            cols,
            fit.model.endog + base[rows],
            fit.fittedvalues.to_numpy() + base[rows],
            variance[cols],
            np.ones(len(rows)),
            (weighted * inverse.T).sum(axis=1),
            weighted,
            lambda: (
                ultimates @ np.expm1(-last @ inverse * found.pearson / found.free) + 0 * found.free
            ),
            "log cumulative",
            pull=variance[cols] ** -0.5,
        )
        return {"": found}

    def simulator(self) -> Simulator:
        return self._source

    def facts(self) -> dict[str, str]:
        gamma, worst = self._traces["gamma"], self._convergence["r_hat"].max()
        return {
            "Settlement": f"gamma {gamma.mean():.4f} (sd {gamma.std():.4f}); positive is faster",
            "Chains": f"{CHAINS} of {len(gamma) // CHAINS} states; R-hat at most {worst:.3f}",
        }


class ChainDraws(Simulation):
    """The record of draws from the chains, which tells how well those have mixed."""

    @property
    def solution(self) -> PosteriorSolution:
        """The posterior that is drawn from."""
        return cast(PosteriorSolution, self.source._record)

    @property
    def ess(self) -> float:
        """The effective sample size of the total reserve."""
        run = self.forecast.run
        return run.simulator.effective(run.n)

    def facts(self) -> dict[str, str]:
        """Describe the simulation, with its effective number of draws."""
        return super().facts() | {"Effective draws": f"{self.ess:,.0f} for the total"}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give the quantiles, and the convergence of each parameter that is watched."""
        convergence = self.solution._convergence
        moments = self.solution._traces[convergence.index].agg(["mean", "std"]).T
        return super().tables() | {
            "convergence": moments.join(convergence).rename_axis("parameter")
        }


class SettlementResults(SimulatedResults):
    """Results of a `ChangingSettlementRate`: draws from its predictive law."""

    _record: ChainDraws

    @property
    def r_hat(self) -> float:
        """The largest split R-hat among gamma, the sigmas and the reserve. It should be near 1."""
        return float(self._record.solution._convergence["r_hat"].max())

    @property
    def ess(self) -> float:
        """The effective sample size of the total reserve."""
        return self._record.ess
