"""What the changing settlement rate model adds to simulated results, and to their record."""

import pandas as pd

from glmreserve.methods.settlement.solution import SettlementSolution
from glmreserve.model.posterior_draws import PosteriorDraws
from glmreserve.results.results import SimulatedResults


class ChainDraws(PosteriorDraws):
    """The record of draws from the chains, which tells how well those have mixed."""

    solution: SettlementSolution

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
        convergence = self.solution.convergence
        moments = self.solution.traces[convergence.index].agg(["mean", "std"]).T
        table = moments.join(convergence).rename_axis("parameter")
        return super().tables() | {"convergence": table}


class SettlementResults(SimulatedResults):
    """Results of a `ChangingSettlementRate`: draws from its predictive distribution."""

    _record: ChainDraws

    @property
    def r_hat(self) -> float:
        """The largest split R-hat among gamma, the sigmas and the reserve. It should be near 1."""
        return self._record.solution.r_hat

    @property
    def ess(self) -> float:
        """The effective sample size of the total reserve."""
        return self._record.ess
