"""The results of a model whose fit is itself a simulation from its posterior."""

from typing import TypeVar

import pandas as pd

from glmreserve.forecast.runs import Run
from glmreserve.forecast.simulated import Simulated
from glmreserve.model.solution import Solution
from glmreserve.results.results import Results, SimulatedResults
from glmreserve.results.simulation import Simulation
from glmreserve.validation import check_count

R = TypeVar("R", bound=SimulatedResults)


class PosteriorDraws(Simulation):
    """The record of draws that are a model's own results, round the means of its `solution`."""

    def __init__(
        self, solution: Solution, draws: int, seed: int, n_jobs: int | None = None
    ) -> None:
        self.solution = solution
        solution.keywords = {"draws": draws, "seed": seed}
        means = solution.results(Results)
        run = Run(solution.simulator(), solution.mean, draws, seed, n_jobs, progress=True)
        super().__init__(means, Simulated(solution, run))

    def results_as(self, kind: type[R]) -> R:
        """Make the results. Their class may add members that only this method has."""
        return kind(self.forecast, self.source._basis, self)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give the quantiles, and then the model's own tables."""
        return super().tables() | self.solution.tables()


def draw_count(n: int | None, draws: int) -> int:
    """Check the number of outcomes, which ``fit`` takes by either name."""
    count = draws if n is None else n
    check_count("n", count, 2)
    return count
