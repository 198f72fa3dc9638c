"""Simulated results: the bootstrap of any results, and the record of a simulation."""

from collections.abc import Hashable, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from glmreserve._text import number
from glmreserve.errors import ModelError
from glmreserve.forecast.estimate import SimulatedEstimate, probabilities
from glmreserve.forecast.mapped import Mapped, MappedSimulator, SegmentPart
from glmreserve.forecast.runs import Run
from glmreserve.forecast.simulated import Request, Simulated
from glmreserve.results.core import Core, Step
from glmreserve.results.derived import Derived
from glmreserve.results.distortions import distortions
from glmreserve.results.earning import without_earning
from glmreserve.warn import issue

USUAL_QUANTILES = (0.5, 0.75, 0.9, 0.95, 0.99, 0.995)
_FEW_REPLICATES = 2000  # enough for an error within 2%, where one is needed unasked


def quantile_table(total: SimulatedEstimate, q: Sequence[float] = USUAL_QUANTILES) -> pd.DataFrame:
    """Give the value at risk, its Monte Carlo error and the tail value at risk at each of `q`."""
    levels = np.atleast_1d(probabilities(q))
    columns = {
        "value_at_risk": total.quantile(levels),
        "mc_error": total.mc_error(levels),
        "tvar": total.tvar(levels),
    }
    return pd.DataFrame(columns, pd.Index(levels, name="q"))


class Simulation(Derived):
    """The record of a simulated `forecast` of the results `source`.

    Its `keywords` are those of the call to ``bootstrap`` that made it, without the seed. They are
    None where fitting the model was itself the simulation.
    """

    def __init__(
        self,
        source: Core,
        forecast: Simulated,
        keywords: dict[str, Any] | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        self.forecast = forecast
        self.keywords = keywords
        # Set where a view came after the bootstrap. For a selection, the other order differs.
        self._steps: list[Step] | None = None
        simulator = forecast.run.simulator
        title = source._record.title
        if simulator.refits:
            title += ", simulated"
        notes = [*notes, *simulator.notes, *distortions(forecast)]
        super().__init__(source, forecast.grid, title, notes)

    def results(self) -> Core:
        """Make the results that this is the record of."""
        return self.source._made(self.forecast, self.source._basis, self)

    def _same_replicates(self, fit: Core, mapped: Mapped) -> "Simulation":
        """Record these replicates as those of `fit`, whose cells are `mapped` from the source's."""
        simulator = MappedSimulator(self.forecast.run.simulator, mapped, mapped.cells)
        return Simulation(fit, self.forecast.mapped(fit._forecast, simulator), self.keywords)

    def under_view(self, view_of_source: Core) -> Core:
        """Give these replicates under the view that has been taken of their source."""
        record = self._same_replicates(view_of_source, cast(Mapped, view_of_source._forecast))
        record._steps = [*self.steps(), view_of_source._record.steps()[-1]]
        return record.results()

    def facts(self) -> dict[str, str]:
        """Describe the fit, and then the simulation."""
        forecast = self.forecast
        run = forecast.run
        facts = super().facts()
        facts["Simulation"] = run.simulator.description
        facts["Replicates"] = f"{run.n:,}, of which {forecast.failed:,} failed; seed {run.seed}"
        if run.simulator.refits:
            facts[f"Fitted {self.source._basis.noun}"] = number(forecast.fit.reserve)
        facts["Monte Carlo error"] = f"{number(forecast.total.mc_error())} in the mean"
        return facts

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give the quantiles. The fit's own tables stay with the fit."""
        return {"quantiles": quantile_table(self.forecast.total)}

    def steps(self) -> list[Step]:
        """List the fit's steps, with any call to ``bootstrap`` where it was made."""
        if self._steps is not None:
            return list(self._steps)
        steps = self.source._record.steps()
        if self.keywords is not None:
            steps.append(("bootstrap", {**self.keywords, "seed": self.forecast.run.seed}))
        return steps

    def unviewed(self, results: Core) -> Core:
        """Give these results if they simulate a fit itself, and else the fit behind its view."""
        unviewed = self.source._record.unviewed(self.source)
        return results if unviewed is self.source else unviewed

    def updated(self, formula: str | None, options: dict[str, Any], seed: int | None) -> Core:
        """Fit again without a bootstrap. A fit that is itself a simulation keeps its seed."""
        return self.source._record.updated(formula, options, self.forecast.run.seed)

    def segment(self, results: Core, name: Hashable) -> Core:
        """Give one segment's part of the same replicates."""
        fit = self.source._segment(name)
        return self._same_replicates(fit, SegmentPart(self.source._forecast, name)).results()

    def own_bootstrap(self, results: Core, request: Request) -> Core:
        """Simulate the same fit afresh."""
        return bootstrap(self.source, request)


def bootstrap(fit: Core, request: Request) -> Core:
    """Simulate any results, and issue the warnings that the simulation adds."""
    with np.errstate(all="ignore"):
        simulated = fit._record.own_bootstrap(fit, request)
        if simulated is not None:
            return simulated
        forecast = fit._forecast
        simulator = forecast.simulator_with(request.options)
        run = Run(
            simulator, forecast.mean, request.n, request.seed, request.n_jobs, request.progress
        )
        simulated = Simulation(fit, Simulated(forecast, run), request.keywords).results()
    issue(new_notes(simulated, fit))
    return simulated


def bootstrap_keywords(results: Core) -> dict[str, Any] | None:
    """Give the keywords, but for the seed, of any call to ``bootstrap`` that made some results."""
    record = results._record
    return record.keywords if isinstance(record, Simulation) else None


def new_notes(simulated: Core, fit: Core) -> list[str]:
    """Give the notes that a simulation has beyond those of its fit."""
    return [note for note in without_earning(simulated._notes) if note not in fit._notes]


def with_errors(fit: Core, seed: int) -> Core:
    """Give the same results, or their bootstrap where only that has errors."""
    if not np.isnan(fit._forecast.total.se):
        return fit
    try:
        return bootstrap(fit, Request(_FEW_REPLICATES, seed))
    except ModelError:
        return fit
