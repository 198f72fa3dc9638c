"""The posterior means of the changing settlement rate model, and how well its chains have mixed."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._lazy import linear_model, model_warnings
from glmreserve._types import Array
from glmreserve.forecast.runs import Simulator
from glmreserve.methods.settlement.sampler import CHAINS, convergence
from glmreserve.methods.settlement.simulator import SettlementSimulator
from glmreserve.model.base import Model
from glmreserve.model.contract import Forecast
from glmreserve.model.solution import Solution
from glmreserve.notes import say
from glmreserve.regression.diagnosis.residuals import Residuals
from glmreserve.warn import convergence_warning, ignoring

MOST_R_HAT = 1.1  #: Gelman and Rubin's usual limit, for chains that have mixed
_LEAST_ESS = 400  # the least that Vehtari and others (2021) advise
# However little of the reserve's variance seems to lie between the states, this share is taken to.
_LEAST_SHARE_BETWEEN = 0.25
_BLOCK_CELLS = 50_000  # that are held at once, over all the states of a block

_PATHS = (
    "The model gives the law of each cumulative, not of a path. Figures by calendar period join "
    "them by letting each cell's error be the next one's plus an independent step, starting from "
    "the latest amount. Rely on totals and origins more than on single periods."
)


def _over_states(
    simulator: SettlementSimulator, rng: np.random.Generator
) -> tuple[pd.DataFrame, Array, Array]:
    """Work through every state of the chains.

    Give a table of the mean parameters and the mean reserve at each state, one draw of the reserve
    at each, and the posterior means of the future cells.
    """
    states = simulator.states
    future = simulator.grid.future
    traces = []
    reserves = []
    sums = np.zeros(int(future.sum()))
    for block in np.array_split(states, 1 + len(states) * future.size // _BLOCK_CELLS):
        gamma = block[:, 0]
        given = simulator.posterior(block)
        logs = given.predictor(given.origins, given.effects)
        predictor_variance, _ = given.moments
        means = simulator.increments(logs + (predictor_variance + given.variance[:, None]) / 2)
        parameters = simulator.parameters(given, gamma, given.origins, given.effects)
        traces.append(np.vstack([parameters, means.sum(axis=0)]))
        reserves.append(simulator.draw_at(given, gamma, rng).outcomes.sum(axis=0))
        sums += means.sum(axis=1)
    table = pd.DataFrame(np.hstack(traces).T, columns=[*simulator.names, "mean_reserve"])
    return table, np.hstack(reserves), sums / len(states)


def _convergence_of(traces: pd.DataFrame) -> pd.DataFrame:
    """Measure the mixing of what the chains move, and of the mean reserve, which comes last."""
    watched = traces.filter(regex="^(gamma|sigma |mean_reserve)")
    rows = [convergence(trace.to_numpy().reshape(-1, CHAINS)) for _, trace in watched.items()]
    return pd.DataFrame(rows, index=watched.columns.rename("parameter"), columns=["r_hat", "ess"])


class SettlementSolution(Solution):
    """The posterior means, and the regression at the mean rate and variances.

    Attributes
    ----------
    traces : DataFrame
        The mean of each parameter and of the reserve, at each state.
    convergence : DataFrame
        The R-hat and the effective sample size of gamma, the sigmas and the mean reserve.
    """

    title = "Changing settlement rate"

    def __init__(
        self,
        model: Model[Any],
        simulator: SettlementSimulator,
        rng: np.random.Generator,
        notes: list[str],
    ) -> None:
        self._simulator = simulator
        traces, reserves, means = _over_states(simulator, rng)
        self.traces = traces.dropna(axis=1, how="all")
        self.convergence = _convergence_of(self.traces)

        # Only the variance between states passes through the chains: the rest is drawn exactly.
        between = np.nan_to_num(traces["mean_reserve"].var() / reserves.var())
        ess = self.convergence["ess"].iloc[-1]
        simulator.chain_ess = float(ess / np.clip(between, _LEAST_SHARE_BETWEEN, 1))

        forecast = Forecast(
            simulator.grid.filled(means, np.nan),
            params=self.traces.drop(columns="mean_reserve", errors="ignore").mean(),
            notes=[*notes, *self._mixing_notes(), _PATHS],
        )
        super().__init__(model, simulator.grid, forecast)

    @property
    def r_hat(self) -> float:
        """The largest R-hat of those that are measured."""
        return float(self.convergence["r_hat"].max())

    def _mixing_notes(self) -> list[str]:
        """Warn of chains that disagree, or that are worth few draws."""
        ess = self._simulator.chain_ess
        if self.r_hat > MOST_R_HAT or ess < _LEAST_ESS:
            worst = self.convergence["r_hat"].idxmax()
            return [
                convergence_warning(
                    f"The chains mix poorly: R-hat is {self.r_hat:.2f} for {worst}, and the "
                    f"reserve rests on {ess:.0f} effective draws.",
                    say("Raise {draws}."),
                )
            ]
        return []

    def simulator(self) -> Simulator:
        """Give what draws from the posterior, whose shape two moments don't tell."""
        return self._simulator

    def facts(self) -> dict[str, str]:
        """Describe the settlement rate and the chains."""
        gamma = self.traces["gamma"]
        return {
            "Settlement": f"gamma {gamma.mean():.4f} (sd {gamma.std():.4f}); positive is faster",
            "Chains": f"{CHAINS} of {len(gamma) // CHAINS} states; R-hat at most {self.r_hat:.3f}",
        }

    # The regression at the posterior means of gamma and of the variances.

    @cached_property
    def _design(self) -> pd.DataFrame:
        """The design of every cell: the origins, the development periods, and the level."""
        posterior = self._simulator.posterior
        origin_count, dev_count = self.grid.shape
        rows, cols = np.divmod(np.arange(origin_count * dev_count), dev_count)
        speed = (1 - self.params["gamma"]) ** posterior.years[rows, None]
        origins = np.eye(origin_count)[rows]
        developments = (np.eye(dev_count)[cols] * speed)[:, :-1]
        design = np.hstack([origins, developments, np.ones((len(rows), 1))])

        # Leave out the effects that have no data, and those that are held at zero.
        kept = design[posterior.used.ravel()].sum(axis=0) > 0
        kept[posterior.anchor] = False
        kept[origin_count + posterior.last : -1] = False
        names = self._simulator.names[: design.shape[1]]
        return pd.DataFrame(design, columns=names).loc[:, kept]

    @cached_property
    def _column_variances(self) -> Array:
        """The posterior mean of the variance in each development period."""
        return (self.traces.filter(regex="^sigma ") ** 2).mean().to_numpy()

    @cached_property
    def regression(self) -> Any:
        """The fit of log(cumulative / exposure) without the priors, made when it is asked for."""
        from glmreserve.regression import reporting

        posterior = self._simulator.posterior
        used = posterior.used
        logs = pd.Series(posterior.y[used] + self._simulator.level_mean, np.flatnonzero(used))
        _, cols = np.nonzero(used)
        # Gaps can leave a level undetermined, of which statsmodels would warn.
        with np.errstate(all="ignore"), ignoring(model_warnings.ModelWarning):
            weights = 1 / self._column_variances[cols]
            model = linear_model.WLS(logs, self._design[used.ravel()], weights)
            return reporting.without_formula(model.fit(cov_type="fixed scale"))

    def residuals(self) -> dict[str, Residuals]:
        """Give those of the log cumulatives, where a `Forecast` implies those of the increments."""
        simulator = self._simulator
        grid = self.grid
        fit = self.regression
        variances = self._column_variances
        rows, cols = np.nonzero(simulator.posterior.used)
        log_exposure = simulator.offset - simulator.level_mean
        design = fit.model.wexog
        inverse = np.linalg.pinv(design)

        is_open = simulator.has_data & grid.future.any(axis=1)
        last_cells = self._design.to_numpy()[grid.shape[1] - 1 :: grid.shape[1]][is_open]
        ultimates = np.exp(last_cells @ fit.params + log_exposure[is_open] + variances[-1] / 2)

        def influence() -> Array:
            shifts = -last_cells @ inverse * residuals.pearson / residuals.free
            return np.where(np.isnan(residuals.free), np.nan, ultimates @ np.expm1(shifts))

        residuals = Residuals(
            rows,
            cols,
            actual=fit.model.endog + log_exposure[rows],
            fitted=fit.fittedvalues.to_numpy() + log_exposure[rows],
            unit_variance=variances[cols],
            scale=np.ones(len(rows)),
            leverage=(design * inverse.T).sum(axis=1),
            design=design,
            influence=influence,
            response="log cumulative",
            pull=variances[cols] ** -0.5,
        )
        return {"": residuals}
