"""The multivariate chain ladder: each step is a seemingly unrelated regression over the lines."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, cast

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import DataError, ModelError
from glmreserve.forecast.runs import Draws, Simulator
from glmreserve.model.base import Model, Triangles
from glmreserve.model.contract import Forecast
from glmreserve.model.solution import Solution
from glmreserve.notes import segment_name
from glmreserve.projection.chain import Chain, check_last_sigma, require_latest
from glmreserve.projection.forward import project, replicated
from glmreserve.regression.diagnosis.residuals import Residuals, of_ratios
from glmreserve.regression.process import symmetric_power
from glmreserve.regression.ratios import RatioFit, extrapolated, fit_ratios, shares_of
from glmreserve.results.responsiveness import Responsiveness
from glmreserve.results.results import Results
from glmreserve.triangle.stack import Stack, parts_of, segments_of, stacked
from glmreserve.validation import check_count
from glmreserve.warn import assumption_warning, data_warning


class Step(NamedTuple):
    """Arrays by line, or line by line."""

    factor: Array
    first: Array  #: the covariance that weights the regression, from the separate factors
    sigma: Array  #: and that from the joint ones, which is the process's
    spread: Array  #: the covariance of the factors


def _joint(before: Array, after: Array) -> Step | None:
    """One pass, on origin by line. None where the lines' covariance is nearly singular."""
    (n, lines), x, y = before.shape, np.sqrt(before), after / np.sqrt(before)
    errors = y - x * after.sum(axis=0) / before.sum(axis=0)
    first = errors.T @ errors / (n - 1)
    sizes = np.sqrt(first.diagonal())
    if n <= lines or (sizes <= 1e-12 * y.max(axis=0)).any():
        return None
    if np.linalg.eigvalsh(correlation := first / np.outer(sizes, sizes)).min() < 1e-3:
        return None
    precision, x_unit = np.linalg.inv(correlation), x / sizes
    spread = np.linalg.inv(precision * (x_unit.T @ x_unit))
    factor = spread @ (precision * (x_unit.T @ (y / sizes))).sum(axis=1)
    errors = y - x * factor
    return Step(factor, first, errors.T @ errors / (n - 1), spread)


class _Paths(Simulator):
    description = "normal factors and normal steps, with each step's covariance between the lines"
    biased = False

    def __init__(self, fit: "MultivariateSolution") -> None:
        self._fit, self.names, self.size = fit, list(fit.params.index), len(fit.mean)
        self._roots = [_root(x) for x in (fit._steps_in_use.spread, fit._steps_in_use.sigma)]

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        fit = self._fit
        factor = fit._steps_in_use.factor
        factor_roots, process_roots = self._roots
        factors = factor[..., None] + factor_roots @ rng.standard_normal((*factor.shape, count))

        def advance(step: int, before: Array) -> Array:
            after = before * factors[step, :, None]
            noise = np.tensordot(process_roots[step], rng.standard_normal(before.shape[1:]), 1)
            after[1] += np.sqrt(np.abs(before[1])) * noise
            return after

        # The first axis holds two projections of every line: without noise, and with it.
        by_line = fit.grid.latest.reshape(factor.shape[1], -1)
        latest = replicated(np.array([by_line, by_line]), count)
        means, outcomes = project(fit._chain.grid, latest, advance).reshape(2, -1, count)
        return Draws(means, outcomes, factors.swapaxes(0, 1).reshape(-1, count))


def _root(covariances: Array) -> Array:
    sizes = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))[..., None]
    units = np.where(sizes > 0, sizes, 1.0)
    return sizes * symmetric_power(covariances / units / units.swapaxes(1, 2), 0.5)


class MultivariateSolution(Solution):
    """Results of a `MultivariateChainLadder`."""

    model: "MultivariateChainLadder"
    title = "Multivariate chain ladder"

    def __init__(
        self,
        model: "MultivariateChainLadder",
        fit: RatioFit,
        steps: Step,
        joint: Array,
        notes: list[str],
    ) -> None:
        grids = list(parts_of(model._grid).values())
        self._fit, self._steps_in_use, self._joint = fit, steps, joint
        self._chain = Chain(
            grids[0], steps.factor.T, amounts=np.array([x.cumulative for x in grids])
        )
        super().__init__(
            model, model._grid, Forecast(stacked(list(self._chain.fitted), np.nan), notes=notes)
        )

    def variances(self, weights: Array) -> tuple[Array, Array]:
        chain, steps = self._chain, self._steps_in_use
        each = zip(chain.factor, np.split(weights, len(chain.factor), axis=1), strict=True)
        moves = np.stack([Chain(chain.grid, f).sensitivities(own) for f, own in each], axis=-1)
        path = chain.path[..., :-1].T[:, None]  # as `moves`: step, sum, origin and line
        noise, sums = moves * np.sqrt(path), (moves * path).sum(axis=2)
        process = (noise @ steps.sigma[:, None] * noise).sum(axis=(0, 2, 3))
        return process, (sums @ steps.spread * sums).sum(axis=(0, 2))

    @property
    def factors(self) -> pd.DataFrame:
        """The factors by their earlier age, with a column for each line."""
        index = self.grid.devs[:-1].rename("dev")
        return pd.DataFrame(self._steps_in_use.factor, index, self.stack.index, copy=True)

    @property
    def params(self) -> pd.Series:
        """Each line's factors."""
        names = [f"{segment_name(k)} {x}" for k in segments_of(self.grid) for x in self._fit.names]
        return pd.Series(self._chain.factor.ravel(), names, copy=True)

    @cached_property
    def regression(self) -> Any:
        """Least squares at scale 1, after each origin's lines are made uncorrelated."""
        from glmreserve.regression import reporting

        fit, (count, lines), rows, responses = self._fit, self._steps_in_use.factor.shape, [], []
        for j, first in enumerate(self._steps_in_use.first):
            floor = np.diag(1e-24 * fit.y[..., j].max(axis=1))
            whiten = np.linalg.inv(np.linalg.cholesky(first + floor))
            for i in np.flatnonzero(fit.regular[0, :, j]):
                x = np.sqrt(fit.x[:, i, j])
                rows.append(np.kron(whiten * x, np.eye(count)[j]).reshape(lines, -1))
                responses.append(whiten @ (fit.y[:, i, j] / x))
        design, y = (
            pd.DataFrame(np.vstack(rows), columns=self.params.index),
            np.concatenate(responses),
        )
        return reporting.of_known_variances(design, y, np.ones(len(y)))

    def segment_residuals(self, name: Hashable) -> dict[str, Residuals]:
        """The line's own, with the other lines held in the influence."""
        k, chain = segments_of(self.grid).index(name), self._chain
        own = Chain(self.stack.parts[name], chain.factor[k])
        moves = own.sensitivities(own.grid.everything)[:, 0]
        slopes = (moves * own.path[:, :-1].T).sum(axis=1)
        fit = replace(self._fit.part(k), ratio=chain.factor[k])
        return {"": of_ratios(fit, lambda cols, shift: slopes[cols] * shift, "cumulative")}

    def segment_shares(self, name: Hashable) -> Array:
        return shares_of(self._chain.factor[segments_of(self.grid).index(name)])

    def past_variances(self) -> Array:
        before = np.array([x.cumulative[:, :-1] for x in self.stack.parts.values()])
        steps = self._steps_in_use
        sigma, spread = (
            np.diagonal(x, axis1=1, axis2=2).T[:, None] for x in (steps.sigma, steps.spread)
        )
        return np.pad(
            np.vstack(list(sigma * before + spread * before**2)), ((0, 0), (1, 0)), "edge"
        )

    def responsiveness(self) -> Responsiveness:
        return Responsiveness(credibility=1.0)

    def simulator(self) -> Simulator:
        return _Paths(self)

    def facts(self) -> dict[str, str]:
        return {
            "Joint steps": f"{self._joint.sum()} of {len(self._joint)}. The others are separate"
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        steps, names = self._steps_in_use, list(map(segment_name, segments_of(self.grid)))
        index, (first, second) = (
            pd.Index(self._fit.names, name="step"),
            np.triu_indices(len(names), 1),
        )
        sizes = np.sqrt(np.diagonal(steps.sigma, axis1=1, axis2=2))
        found = steps.sigma[:, first, second] / sizes[:, first] / sizes[:, second]
        pairs = [f"{names[a]} with {names[b]}" for a, b in zip(first, second, strict=True)]
        return {
            "factors": pd.DataFrame(steps.factor, index, names, copy=True),
            "sigmas": pd.DataFrame(sizes, index, names),
            "correlations": pd.DataFrame(found, index, pairs)[self._joint],
        }


class MultivariateResults(Results):
    """Results of a `MultivariateChainLadder`."""

    _record: MultivariateSolution

    @property
    def factors(self) -> pd.DataFrame:
        """The factors by their earlier age, with a column for each line."""
        return self._record.factors


@dataclass(frozen=True, eq=False, repr=False)
class MultivariateChainLadder(Model[MultivariateResults]):
    """Chain ladders whose steps are correlated between the lines, for the error of their total.

    Parameters
    ----------
    book : Portfolio or dict
        Two or more triangles by name, with positive cumulatives in the same cells.
    separate : int, default 3
        So many last steps are separate chain ladders, as they have too few origins to tell a
        correlation.
    last_sigma : {"mack", "loglinear"} or float, default "mack"
        As for `ChainLadder`.

    Examples
    --------
    >>> motor = gr.datasets.load("berquist_auto", "paid")
    >>> medical = gr.datasets.load("berquist_medmal", "paid") / 1000
    >>> fit = gr.MultivariateChainLadder({"motor": motor, "medical": medical}).fit()
    >>> fit.segments
    ('motor', 'medical')
    """

    _takes_books = True

    book: Triangles
    _: KW_ONLY
    separate: int = 3
    last_sigma: Literal["mack", "loglinear"] | float = "mack"

    def _check(self) -> None:
        check_count("separate", self.separate)
        check_last_sigma(self.last_sigma)
        if not isinstance(self._grid, Stack) or len(self._grid.parts) < 2:
            raise DataError("Give two or more triangles by name. For one, use ChainLadder.")

    def _amounts(self, stack: Stack, notes: list[str]) -> Array:
        """Line by origin by development, with NaN where any line lacks a cell."""
        (name, first), cure = next(iter(stack.parts.items())), "fit each line and use gr.combine."
        for other, grid in stack.parts.items():
            if (
                grid.shape != first.shape
                or grid.now != first.now
                or (grid.ages != first.ages).any()
            ):
                raise DataError(
                    f"{segment_name(name)} and {segment_name(other)} don't have the same cells. "
                    f"Give both the same origins and development periods, or {cure}"
                )
        require_latest(stack)
        if (
            bad := (stack.cumulative <= 0)
            | (stack.future[:, :1] & (stack.time == stack.time[:, :1]))
        ).any():
            raise DataError(
                f"The cumulative isn't positive in {stack.name_cells(bad, 2)}. Leave that line "
                f"out, or {cure}"
            )
        amounts = np.array([x.cumulative for x in stack.parts.values()])
        if (gaps := np.isnan(amounts).any(axis=0) & ~np.isnan(amounts).all(axis=0)).any():
            text = (
                f"Some line lacks {first.name_cells(gaps)}, so no line's link ratios there count."
            )
            notes.append(data_warning(text))
        return np.where(gaps, np.nan, amounts)

    def _fit(self) -> MultivariateResults:
        notes: list[str] = []
        stack = cast(Stack, self._grid)
        amounts, names = self._amounts(stack, notes), stack.step_names
        x, y = amounts[..., :-1], amounts[..., 1:]
        fit = fit_ratios(x, y, np.ones(x.shape), 1, names)
        variance = extrapolated(fit.variance, np.isfinite(fit.ratio), self.last_sigma)
        if not (names and np.isfinite(variance).all()):
            raise ModelError(
                "Every step needs a link ratio, and some need two. Fill in the gaps, or fit each "
                "line and use gr.combine."
            )
        steps, joint, wanted = [], np.zeros(len(names), dtype=bool), len(names) - self.separate
        for j, known in enumerate(fit.regular[0].T):
            found = _joint(x[:, known, j].T, y[:, known, j].T) if j < wanted else None
            own, spread = np.diag(variance[:, j]), np.diag(fit.ratio_variance(variance)[:, j])
            steps.append(found or Step(fit.ratio[:, j], own, own, spread))
            joint[j] = found is not None
        if apart := [name for j, name in enumerate(names) if j < wanted and not joint[j]]:
            notes.append(
                assumption_warning(
                    f"Step {listed(apart)} can't tell the lines' correlations, as it has too few "
                    "origins or ratios that hardly differ, and is fitted separately. That lowers "
                    "the total's error if the lines move together. Use fewer lines, or gr.combine."
                )
            )
        whole = Step(*(np.array(part) for part in zip(*steps, strict=True)))
        return MultivariateSolution(self, fit, whole, joint, notes).results(MultivariateResults)
