"""Results of the generalized loss ratio method."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmreserve._lazy import linear_model, sparse
from glmreserve._text import label, listed
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.forecast.runs import Run, Simulator
from glmreserve.methods.loss_ratio.moments import Moments
from glmreserve.methods.loss_ratio.recursion import Recursion
from glmreserve.methods.loss_ratio.residuals import of_loss_ratios
from glmreserve.methods.loss_ratio.simulation import ExtendedSimulator, Truth
from glmreserve.model.contract import Forecast
from glmreserve.model.solution import Solution
from glmreserve.plots import methods
from glmreserve.regression.diagnosis.residuals import Residuals
from glmreserve.results.results import Results
from glmreserve.validation import check_choice, check_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from glmreserve.methods.loss_ratio.generalized import GeneralizedLossRatio

_SEED = 0


class _FixedWeights(ExtendedSimulator):
    def __init__(self, fit: "GeneralizedLossRatioSolution") -> None:
        super().__init__(fit.grid, fit._truth, fit.mean, "extended model, weights fixed")
        self._limit = fit._limit

    def _estimate(self, increments: Array, given: Array) -> tuple[Array, Array, Array | float]:
        volumes, _, ratios = self._limit.estimate(increments, given)
        return volumes, ratios, self._truth.epsilon


class _Rerun(ExtendedSimulator):
    def __init__(self, fit: "GeneralizedLossRatioSolution") -> None:
        super().__init__(fit.grid, fit._truth, fit.mean, "extended model, recursion rerun")
        self._recursion, self._most = fit._recursion, fit.model.max_steps
        self.size = fit.grid.shape[0] ** 3

    def _estimate(self, increments: Array, given: Array) -> tuple[Array, Array, Array | float]:
        limits = []
        batch = max(1, 4_000_000 // given.shape[1] ** 4)  # a step's arrays grow like n**4
        for k in range(0, len(given), batch):
            rows = slice(k, k + batch)
            recursion = replace(self._recursion, increments=increments[rows], given=given[rows])
            limits.append(recursion.run(self._truth.epsilon, self._most, 1e-4, plain=0)[0])
        volumes, ratios, epsilon = (
            np.concatenate([getattr(limit, name) for limit in limits])
            for name in ("volumes", "ratios", "epsilon")
        )
        return volumes, ratios, epsilon


def mean_regression(y: Array, covariance: Array, name: str) -> Any:
    """The generalized least squares mean of `y`, whose covariance is known."""
    from glmreserve.regression import reporting

    known = covariance if (np.diag(covariance) > 0).all() else np.eye(len(y))
    with np.errstate(all="ignore"):
        model = linear_model.GLS(y, pd.DataFrame({name: np.ones(len(y))}), known)
        fitted = model.fit(cov_type="fixed scale", cov_kwds={"scale": float(known is covariance)})
        return reporting.without_formula(fitted)


class GeneralizedLossRatioSolution(Solution):
    """Results of a `GeneralizedLossRatio`.

    Standard errors come from a quick simulation with the weights held fixed, run on first use
    with a fixed seed. That leaves out the error of the weights themselves: `bootstrap` reruns the
    recursion, and gives larger ones.
    """

    model: "GeneralizedLossRatio"
    title = "Generalized loss ratio method"

    def __init__(
        self,
        model: "GeneralizedLossRatio",
        recursion: Recursion,
        limit: Moments,
        path: list[Moments],
        notes: list[str],
    ) -> None:
        self._recursion, self._limit, self._path = recursion, limit, path
        parameters = limit.volumes[0], limit.ratios[0], limit.variances[0], float(limit.epsilon[0])
        self._truth = Truth(*parameters, limit.lognormal)
        super().__init__(
            model, model._grid, Forecast(np.outer(limit.volumes, limit.ratios), notes=notes)
        )

    @property
    def epsilon(self) -> float:
        """The uncertainty of the volumes, estimated or fixed."""
        return self._truth.epsilon

    @property
    def volumes(self) -> pd.Series:
        """The revised volumes. ``tables["volumes"]`` has the given ones beside them."""
        return self.grid.by_origin(self._truth.volumes, "revised")

    @property
    def params(self) -> pd.Series:
        """The incremental loss ratio of each development period."""
        return self.grid.by_dev(self._truth.ratios, "ratio")

    @property
    def history(self) -> pd.DataFrame:
        """``epsilon`` and ``reserve`` after each step of the recursion. Row 0 is the start."""
        return self._history(self._path)

    def _history(self, path: list[Moments]) -> pd.DataFrame:
        rows = [(m.epsilon[0], m.volumes[0] @ self.grid.future @ m.ratios[0]) for m in path]
        return pd.DataFrame(rows, columns=["epsilon", "reserve"]).rename_axis("step")

    @cached_property
    def _regressions(self) -> dict[str, Any]:
        grid, limit, given = self.grid, self._limit, self._recursion.given[0]
        cells, found = self._recursion.increments[0], {}
        with np.errstate(all="ignore"):
            for i, origin in enumerate(grid.origins[:-1] if self.epsilon else []):
                k, a, covariance = limit.estimator_covariance(i)
                ratio = np.where(k < 0, 1.0, cells[k, a] / (cells[k, i] * (1 + limit.x[0, k, i])))
                found[f"volume {label(origin)}"] = mean_regression(
                    ratio / given[a], covariance / limit.volumes[0, i] ** 2, "inverse volume"
                )
            for j, dev in enumerate(grid.devs):
                rows = limit.observed[j]
                y = (cells[j] / limit.volumes[0])[rows]
                errors = limit.errors[0, j][np.ix_(rows, rows)]
                found[f"ratio {dev}"] = mean_regression(y, errors, "ratio")
        return found

    @property
    def regression(self) -> dict[str, Any]:
        """The statsmodels GLS of each inverse volume, and of each ratio before its bias."""
        return dict(self._regressions)

    @cached_property
    def _quick(self) -> Run:
        draws = int(np.clip(4_000_000 // self.fitted.size, 10_000, 50_000))
        return Run(_FixedWeights(self), self.mean, draws, _SEED, None, progress=False)

    def variances(self, weights: Array) -> tuple[Array, Array]:
        cells = np.outer(self._truth.volumes, self._truth.variances)[self.grid.future]
        known = [self._usual.get(row.tobytes()) for row in weights]
        parameter = self._quick.sums(weights).parameter_variance if None in known else known
        return weights**2 @ cells, np.array(parameter)

    @cached_property
    def _usual(self) -> dict[bytes, float]:
        """The parameter variances of the tables' sums, all from one run."""
        grid = self.grid
        if self._quick.keeps_cells:
            return {}
        origins = grid.future_cells[0] == np.arange(grid.shape[0])[:, None]
        sums = np.vstack([grid.everything, origins, grid.due == np.unique(grid.due)[:, None]])
        variances = self._quick.sums(sparse.csr_array(sums)).parameter_variance
        return dict(zip((row.tobytes() for row in sums), variances.tolist(), strict=True))

    def simulator(self, method: str = "rerun") -> Simulator:
        check_choice("method", method, ("rerun", "fixed"))
        return _Rerun(self) if method == "rerun" and self.epsilon else _FixedWeights(self)

    def residuals(self) -> dict[str, Residuals]:
        grid, truth = self.grid, self._truth
        parts = truth.volumes, truth.ratios, truth.variances, self._limit.ratio_weights[0].T
        return {"": of_loss_ratios(grid, grid.observed, *parts)}

    def shares(self) -> Array:
        return self._truth.ratios

    def facts(self) -> dict[str, str]:
        how = "estimated" if self.model.epsilon == "estimate" else "fixed"
        return {
            "Epsilon": f"{self.epsilon:.4%} ({how}), after {len(self._path) - 1} steps",
            "Lognormal periods": listed(self.grid.devs[self._truth.lognormal], 12),
            "Errors from": f"a quick simulation of {self._quick.n:,} triangles, weights fixed",
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        grid, limit = self.grid, self._limit
        given, by_column = limit.weights
        volumes = grid.by_origin(self._recursion.given[0], "given").to_frame()
        volumes = volumes.assign(revised=limit.volumes[0], weight_of_given=given[0])
        return {
            "volumes": volumes,
            "ratios": self.params.to_frame().assign(variance=limit.variances[0]),
            "volume_weights": grid.wide(np.where(grid.future, np.nan, by_column[0].sum(axis=2).T)),
            "ratio_weights": grid.wide(np.where(grid.future, np.nan, limit.ratio_weights[0].T)),
        }

    def plot_convergence(
        self, starts: Sequence[float] = (0.005, 0.02, 0.05, 0.1), ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the path of epsilon from several starts.

        Parameters
        ----------
        starts : sequence of float
            The starting values.
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        if self.model.epsilon != "estimate":
            raise ModelError('Epsilon is fixed, so it has no path. Fit with epsilon="estimate".')
        paths = {}
        for start in starts:
            check_number("A start", start, 0, 1, strict=True)
            with np.errstate(all="ignore"):
                paths[start] = self._history(self.model._solve(self._recursion, start)[1])[
                    "epsilon"
                ]
        return methods.convergence(pd.DataFrame(paths), ax)

    def plot_volumes(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the given and the revised volumes, each with a 90% range for the true one.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        table, n = self.tables()["volumes"], self.grid.shape[0]
        drawn = np.asarray(self._quick.sums(self.grid.everything, solution=True).solution)
        revised = self._truth.volumes[:, None]
        table[["revised_low", "revised_high"]] = np.quantile(
            revised**2 / drawn[:n], [0.05, 0.95], axis=1
        ).T
        spread = np.log1p(self.epsilon**2) * np.arange(n)[::-1]
        for name, z in (("given_low", -1.645), ("given_high", 1.645)):
            table[name] = table["given"] * np.exp(z * np.sqrt(spread) - spread / 2)
        return methods.volumes(table, ax)


class GeneralizedLossRatioResults(Results):
    """Results of a `GeneralizedLossRatio`."""

    _record: GeneralizedLossRatioSolution

    @property
    def epsilon(self) -> float:
        """The uncertainty of the volumes, estimated or fixed."""
        return self._record.epsilon

    @property
    def volumes(self) -> pd.Series:
        """The revised volumes. ``tables["volumes"]`` has the given ones beside them."""
        return self._record.volumes

    @property
    def history(self) -> pd.DataFrame:
        """``epsilon`` and ``reserve`` after each step of the recursion. Row 0 is the start."""
        return self._record.history

    def plot_convergence(
        self, starts: Sequence[float] = (0.005, 0.02, 0.05, 0.1), ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the path of epsilon from several starts.

        Parameters
        ----------
        starts : sequence of float
            The starting values.
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        return self._record.plot_convergence(starts, ax)

    def plot_volumes(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the given and the revised volumes, each with a 90% range for the true one.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Axes
        """
        return self._record.plot_volumes(ax)
