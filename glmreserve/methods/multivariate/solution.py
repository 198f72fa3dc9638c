"""The forecast and the record of the multivariate chain ladder."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._types import Array
from glmreserve.forecast.runs import Simulator
from glmreserve.methods.multivariate.simulator import CorrelatedPaths
from glmreserve.methods.multivariate.steps import Step, diagonals
from glmreserve.model.base import Model
from glmreserve.model.contract import Forecast
from glmreserve.model.solution import Solution
from glmreserve.notes import segment_name
from glmreserve.projection.chain import Chain
from glmreserve.regression.diagnosis.residuals import Residuals, of_ratios
from glmreserve.regression.ratios import RatioFit, shares_of
from glmreserve.results.responsiveness import Responsiveness
from glmreserve.triangle.stack import parts_of, segments_of, stacked

_LEAST_VARIANCE = 1e-24  # per unit of amount, so that a step without any can still be weighted


class MultivariateSolution(Solution):
    """Every line's projection by the `steps`. `fit` holds the lines' separate chain ladders."""

    title = "Multivariate chain ladder"

    def __init__(
        self, model: Model[Any], fit: RatioFit, steps: Step, is_joint: Array, notes: list[str]
    ) -> None:
        book = model._grid
        lines = list(parts_of(book).values())
        self.factors = steps.factor  #: step by line
        self._fit = fit
        self._steps = steps
        self._is_joint = is_joint
        amounts = np.array([line.cumulative for line in lines])
        self._chain = Chain(lines[0], steps.factor.T, amounts=amounts)
        mean = stacked(list(self._chain.fitted), np.nan)
        super().__init__(model, book, Forecast(mean, notes=notes))

    def variances(self, weights: Array) -> tuple[Array, Array]:
        """Add up what each step brings, as the matrix of all lines' cells would be too large."""
        chain = self._chain
        weights_by_line = np.split(weights, len(chain.factor), axis=1)
        by_line = [
            Chain(chain.grid, factor).sensitivities(line_weights)
            for factor, line_weights in zip(chain.factor, weights_by_line, strict=True)
        ]
        # Both have the axes step, sum, origin and line.
        sensitivities = np.stack(by_line, axis=-1)
        amounts = chain.path[..., :-1].T[:, None]

        noise = sensitivities * np.sqrt(amounts)
        process = (noise @ self._steps.process[:, None] * noise).sum(axis=(0, 2, 3))
        slopes = (sensitivities * amounts).sum(axis=2)
        parameter = (slopes @ self._steps.factor_covariance * slopes).sum(axis=(0, 2))
        return process, parameter

    def past_variances(self) -> Array:
        """Give the error of each past cell given the one before, as no moments are passed on."""
        before = np.array([line.cumulative[:, :-1] for line in self.stack.parts.values()])
        process = diagonals(self._steps.process).T[:, None]
        parameter = diagonals(self._steps.factor_covariance).T[:, None]
        variances = np.vstack(list(process * before + parameter * before**2))
        return np.pad(variances, ((0, 0), (1, 0)), "edge")

    def simulator(self) -> Simulator:
        """Give paths on which each step builds on the last, which two moments can't describe."""
        latest = self.grid.latest.reshape(len(self._chain.factor), -1)
        return CorrelatedPaths(self._chain.grid, latest, self._steps, list(self.params.index))

    @property
    def params(self) -> pd.Series:
        """Each line's factors, named only when asked for, since a book can have very many."""
        lines = map(segment_name, segments_of(self.grid))
        names = [f"{line} {step}" for line in lines for step in self._fit.names]
        return pd.Series(self._chain.factor.ravel(), names, copy=True)

    @cached_property
    def regression(self) -> Any:
        """Least squares at scale 1, after each origin's lines are made uncorrelated.

        It is too slow to make for every `Forecast`.
        """
        from glmreserve.regression import reporting

        fit = self._fit
        step_count, line_count = self.factors.shape
        rows = []
        responses = []
        for j, weighting in enumerate(self._steps.weighting):
            floor = np.diag(_LEAST_VARIANCE * fit.y[..., j].max(axis=1))
            whiten = np.linalg.inv(np.linalg.cholesky(weighting + floor))
            this_step = np.eye(step_count)[j]
            for i in np.flatnonzero(fit.regular[0, :, j]):
                x = np.sqrt(fit.x[:, i, j])
                rows.append(np.kron(whiten * x, this_step).reshape(line_count, -1))
                responses.append(whiten @ (fit.y[:, i, j] / x))
        design = pd.DataFrame(np.vstack(rows), columns=self.params.index)
        y = np.concatenate(responses)
        return reporting.of_known_variances(design, y, np.ones(len(y)))

    def segment_residuals(self, name: Hashable) -> dict[str, Residuals]:
        """Give one line's residuals, whose influence holds the other lines as they are."""
        line = segments_of(self.grid).index(name)
        factor = self._chain.factor[line]
        chain = Chain(self.stack.parts[name], factor)
        sensitivities = chain.sensitivities(chain.grid.everything)[:, 0]
        slopes = (sensitivities * chain.path[:, :-1].T).sum(axis=1)
        fit = replace(self._fit.part(line), ratio=factor)
        return {"": of_ratios(fit, lambda cols, shifts: slopes[cols] * shifts, "cumulative")}

    def segment_shares(self, name: Hashable) -> Array:
        """Give the pattern of one line's factors."""
        return shares_of(self._chain.factor[segments_of(self.grid).index(name)])

    def responsiveness(self) -> Responsiveness:
        """Say that the ultimates follow the claims in full."""
        return Responsiveness(credibility=1.0)

    def facts(self) -> dict[str, str]:
        """Say in the summary how many steps were fitted jointly."""
        is_joint = self._is_joint
        return {"Joint steps": f"{is_joint.sum()} of {len(is_joint)}. The others are separate"}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give each step's factors and sigmas, and the correlations of the joint steps."""
        lines = list(map(segment_name, segments_of(self.grid)))
        steps = pd.Index(self._fit.names, name="step")
        process = self._steps.process
        sigmas = np.sqrt(diagonals(process))
        first, second = np.triu_indices(len(lines), 1)
        correlations = process[:, first, second] / sigmas[:, first] / sigmas[:, second]
        pairs = [f"{lines[a]} with {lines[b]}" for a, b in zip(first, second, strict=True)]
        return {
            "factors": pd.DataFrame(self.factors, steps, lines, copy=True),
            "sigmas": pd.DataFrame(sigmas, steps, lines),
            "correlations": pd.DataFrame(correlations, steps, pairs)[self._is_joint],
        }
