"""Results whose figures come from simulated future cells."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmreserve._lazy import sparse
from glmreserve._text import capital, listed, number
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.estimate import Estimate, SimulatedEstimate, probabilities
from glmreserve.forecast.runs import Run, Simulator, Sums
from glmreserve.notes import segment_name
from glmreserve.plots import distribution
from glmreserve.results.figures import Figures
from glmreserve.results.reaction import Reaction
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import assumption_warning, convergence_warning

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SAMPLES = 20_000_000  # of single cells that are held at once


def _estimates_of(sums: Sums, simulator: Simulator) -> list[Any]:
    effective = simulator.effective(sums.samples.shape[1])
    pairs = zip(sums.samples, sums.parameter_variance.tolist(), strict=True)
    return [SimulatedEstimate._of(samples, variance, effective) for samples, variance in pairs]


class Replicates(Figures):
    """Every figure is that of a run's samples."""

    total: SimulatedEstimate
    _options: dict[str, Any] | None = None  #: the keywords of `bootstrap` that made it

    def __init__(self, fit: Figures, run: Run) -> None:
        self._fit, self._run, self._grid = fit, run, fit._grid
        self._case, self._is_earned, self._volumes = fit._case, fit._is_earned, fit._volumes
        self._title = f"{fit._title}, simulated" if run.simulator.refits else fit._title
        everything = fit._grid.everything
        if not run.keeps_cells:  # answer the usual questions now, to spare a second run
            everything = sparse.vstack([sparse.csr_array(everything), self._groups()]).tocsr()
        self._sums = sums = run.sums(everything, solution=True)
        if sums.samples.shape[1] < max(2, run.n / 10):
            raise ModelError(
                f"{self.failed:,} of {run.n:,} replicates {run.simulator.failure}, so there is no "
                "distribution to report. Use a simpler model, or the default options."
            )
        total, *grouped = _estimates_of(sums, run.simulator)
        vars(self)["total"] = total
        if grouped:
            vars(self)["_by_group"] = grouped
        notes = [*fit._notes, *run.simulator.notes, *self._distortions()]
        super().__init__(
            fit._model, fit._grid, fit._grid.filled(sums.cell_means, fit._fitted), notes
        )

    def _groups(self) -> Any:
        """Weights for each origin, then for each calendar period, and then for each segment."""
        grid = self._grid
        (cells, _, shares), (groups, index) = grid.instalments, grid.origin_groups
        rows, each = grid.future_cells[0], np.arange(len(grid.due))
        parts = [(groups[rows], each, each * 0 + 1.0, len(index))]
        parts.append((grid.instalments_due - 1, cells, shares, grid.horizon))
        if self.segments:
            parts.append((self._stack.owner[rows], each, each * 0 + 1.0, len(self.segments)))
        blocks = [sparse.csr_array((x, (i, j)), shape=(n, len(each))) for i, j, x, n in parts]
        return sparse.csr_array(sparse.vstack(blocks))

    def _biased_segments(self) -> list[str]:
        """One segment's bias can hide in the total."""
        pairs = zip(self.segments, self._by_segment, self._stack.ahead.values(), strict=True)
        names = [
            segment_name(name)
            for name, e, cells in pairs
            if abs(e.mean - (fitted := self._fit._mean[cells].sum())) - 3 * e.se / self._run.n**0.5
            > 0.1 * max(abs(fitted), e.se)
        ]
        text = f"The refit is biased in {listed(names, 3)}: rely on the fit's mean there."
        return [convergence_warning(text)] if names else []

    def _distortions(self) -> list[str]:
        total, run = self.total, self._run
        notes: list[str] = []
        if self.failed:
            notes.append(
                convergence_warning(
                    f"{self.failed:,} of {run.n:,} replicates {run.simulator.failure} and are left "
                    "out. They tend to be the extreme ones, so the spread may be understated."
                )
            )
        fitted, gap = self._fit.reserve, total.mean - self._fit.reserve
        beyond_noise = abs(gap) - 3 * total.mc_error()
        against = f"The simulated mean is {number(total.mean)} against {number(fitted)} fitted."
        if self.floored_share:
            text = f"{self.floored_share:.2%} of the pseudo-increments were cut at zero. {against}"
            cure = ' Flooring biases upward: residuals="parametric" needs none.'
            cure = " Flooring biases upward: rely on the fit's mean." if self.segments else cure
            notes.append(
                assumption_warning(text + cure) if beyond_noise > 0.02 * abs(fitted) else text
            )
        elif (
            run.simulator.refits
            and run.simulator.biased
            and beyond_noise > 0.1 * max(abs(fitted), total.se)
        ):
            notes.append(
                convergence_warning(
                    f"{against} The refit is biased on these data: rely on the fit's mean."
                )
            )
        if self.segments and run.simulator.refits and run.simulator.biased:
            notes += self._biased_segments()
        squares, few = (total.samples - total.mean) ** 2, max(2, run.n // 500)
        if len(squares) >= 100 and total.se > 1e-9 * abs(total.mean):
            share = np.partition(squares, -few)[-few:].sum() / squares.sum()
            if share > 0.5:
                notes.append(
                    convergence_warning(
                        f"The wildest {few:,} of the replicates make up {share:.0%} of the "
                        "variance, so the mean and the standard error are unreliable. Use the "
                        "quantiles, or a simpler model."
                    )
                )
        return notes

    def _estimates(self, weights: Array) -> list[Estimate]:
        return _estimates_of(self._run.sums(weights), self._run.simulator)

    def _covariances(self, sums: Array) -> tuple[Array, Array]:
        """The parameter part is taken to have the correlations of the whole."""
        found = self._run.sums(sums)
        whole = np.cov(found.samples).reshape(len(sums), len(sums))
        shares = np.sqrt(np.clip(np.nan_to_num(found.parameter_variance / np.diag(whole)), 0, 1))
        parameter = whole * np.outer(shares, shares)
        return whole - parameter, parameter

    @cached_property
    def _by_group(self) -> list[Estimate]:
        return self._estimates(self._groups())

    @cached_property
    def _origins(self) -> list[Estimate]:
        return self._by_group[: len(self._grid.origin_groups[1])]

    @cached_property
    def _periods(self) -> list[Estimate]:
        return self._by_group[len(self._origins) :][: self._grid.horizon]

    @cached_property
    def _by_segment(self) -> list[Estimate]:
        return self._by_group[-len(self._stack.parts) :]

    @cached_property
    def next_period(self) -> Estimate:
        """The next diagonal, as an `Estimate`."""
        if not self._grid.horizon:
            return self.total
        return (self._periods if "_by_group" in vars(self) else self._first_periods(1))[0]

    @property
    def reserve(self) -> float:
        """The mean of the simulated reserves."""
        return self.total.mean

    @property
    def triangle(self) -> Triangle:
        """The triangle whose future cells are forecast."""
        return self._fit.triangle

    @property
    def regression(self) -> Any:
        """The regression of the fit that was simulated."""
        return self._fit.regression

    @property
    def params(self) -> pd.Series:
        """The coefficients of the fit that was simulated."""
        return self._fit.params

    @property
    def samples(self) -> Array:
        """The simulated total reserves, one per replicate that succeeded."""
        return self.total.samples

    @property
    def param_samples(self) -> pd.DataFrame:
        """The refitted coefficients, one row per replicate that succeeded."""
        simulator = self._run.simulator
        values = simulator.coefficients(np.asarray(self._sums.solution))
        return pd.DataFrame(values.T, columns=list(simulator.names), copy=True)

    @property
    def seed(self) -> int:
        """The seed that reproduces this run, even if none was given."""
        return self._run.seed

    @property
    def failed(self) -> int:
        """The number of replicates that gave no figure."""
        return self._run.n - self._sums.samples.shape[1]

    @property
    def floored_share(self) -> float:
        """The share of the pseudo-increments that were cut at zero."""
        return self._sums.floored / max(1, self._run.n * self._run.simulator.pseudo_cells)

    def quantiles(self, q: Sequence[float] = (0.5, 0.75, 0.9, 0.95, 0.99, 0.995)) -> pd.DataFrame:
        """Risk measures of the total reserve.

        Parameters
        ----------
        q : sequence of float
            The probabilities.

        Returns
        -------
        DataFrame
            ``value_at_risk``, its Monte Carlo error ``mc_error``, and ``tvar``.
        """
        p, total = np.atleast_1d(probabilities(q)), self.total
        columns = {
            "value_at_risk": total.quantile(p),
            "mc_error": total.mc_error(p),
            "tvar": total.tvar(p),
        }
        return pd.DataFrame(columns, pd.Index(p, name="q"))

    def _simulator(self) -> Simulator:
        return self._run.simulator

    def _table(self) -> pd.DataFrame:
        return self._fit._table()

    def _forecasts(self, cells: Array, q: Array) -> tuple[Array, Array]:
        se, quantiles = self._fit._forecasts(cells & ~self._grid.future, q)
        places = np.flatnonzero(cells[self._grid.future])
        rows, picks = (
            np.flatnonzero(self._grid.future)[places],
            sparse.eye(len(self._mean), format="csr"),
        )
        for block in np.array_split(np.arange(len(rows)), 1 + len(rows) * self._run.n // _SAMPLES):
            samples = self._run.sums(picks[places[block]]).samples
            se[rows[block]] = samples.std(axis=1, ddof=1)
            quantiles[rows[block]] = np.quantile(samples, q, axis=1).T if len(block) else 0.0
        return se, quantiles

    def _steps(self) -> list[tuple[str, dict[str, Any]]]:
        own = [] if self._options is None else [("bootstrap", {**self._options, "seed": self.seed})]
        return [*self._fit._steps(), *own]

    def _beside(self) -> pd.DataFrame | None:
        return self._fit._beside()

    def _weighted_fits(self) -> list[tuple[Any, Array]] | None:
        return self._fit._weighted_fits()

    def _reaction(self) -> Reaction:
        return self._fit._reaction()

    def _shares(self) -> Array:
        return self._fit._shares()

    def _interval_name(self) -> str:
        low, high = self.total.mc_error([0.025, 0.975])
        return f"percentile; Monte Carlo errors {number(low)} and {number(high)}"

    @property
    def _caveat(self) -> str:
        return self._run.simulator.caveat

    def _facts(self) -> dict[str, str]:
        return {
            **self._fit._facts(),
            "Simulation": self._run.simulator.description,
            "Replicates": f"{self._run.n:,}, of which {self.failed:,} failed; seed {self.seed}",
            **(
                {f"Fitted {self._noun}": number(self._fit.reserve)}
                if self._run.simulator.refits
                else {}
            ),
            "Monte Carlo error": f"{number(self.total.mc_error())} in the mean",
        }

    def _working(self) -> dict[str, pd.DataFrame]:
        return {"quantiles": self.quantiles()}

    def plot_histogram(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the distribution of the total reserve.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        marks = {"Mean": self.reserve, "99.5%": self.total.quantile(0.995)}
        return distribution.histogram(self.samples, marks, self._heading, capital(self._noun), ax)

    def plot_fan(self, origin: Hashable = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the spread of cumulative amounts into the future.

        Parameters
        ----------
        origin : label, optional
            Follow one origin through its development. By default, all origins by calendar period.
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        grid = self._grid
        if origin is None:
            # The last thousandth of a tail would take up most of the picture.
            left = np.abs([e.mean for e in self._periods])[::-1].cumsum()[::-1]
            count = max(int(grid.due.max(initial=0)), int((left > 1e-3 * left[:1]).sum()))
            known, steps, base = np.zeros(1), self._periods[:count], 0.0
            times = grid.now + grid.dev_months * np.arange(count + 1)
            index = pd.Index(
                [grid.timeline.period_name(time) for time in times.tolist()], name="Calendar period"
            )
            title = "Future amounts, all origins"
        elif self.segments:
            raise ModelError(
                f"An origin is a segment's own: use fit[{self.segments[0]!r}].plot_fan."
            )
        else:
            row = grid.row_of(origin)
            rows, cols = grid.future_cells
            ahead = np.arange(grid.ages[row], grid.shape[1])[:, None]
            known, base = grid.cumulative[row, : grid.ages[row]], grid.latest[row]
            steps = self._estimates((rows == row) * (cols == ahead) * 1.0)
            index, title = grid.devs.rename("Development"), f"Origin {origin}"
        path = np.full(len(self.samples), base)
        bands = [[value] * len(distribution.FAN) for value in known]
        for step in steps:
            path += getattr(step, "samples", 0.0)
            bands.append(np.quantile(path, distribution.FAN).tolist())
        return distribution.fan(pd.DataFrame(bands, index, distribution.FAN), title, ax)
