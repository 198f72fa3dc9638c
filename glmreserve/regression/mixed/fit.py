"""A problem with random terms, reduced to a penalised regression at their estimated spreads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from glmreserve._text import listed, number
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.formula.random_terms import RandomTerm
from glmreserve.regression.dispersion import ScaleDesign, reweighted
from glmreserve.regression.identify import in_span
from glmreserve.regression.mixed.pql import Quasi
from glmreserve.regression.mixed.reml import Layout, State, Working, maximised, other_maxima
from glmreserve.regression.problem import Problem
from glmreserve.warn import assumption_warning, convergence_warning, data_warning

_CLOSE = 2.0  # in the logarithm of the restricted likelihood
_UNSETTLED = 1e-3  # a search that stops this far from the maximum is warned of
_WIDEST = 1e4  # of a term's unit: a wider one is as good as fixed, and would lose precision


@dataclass(frozen=True, eq=False)
class Structure:
    """Fixed columns and random terms over every cell, and the design of the scale."""

    fixed: Array
    terms: Sequence[RandomTerm]
    used: Array
    scales: Array
    #: The mean and the standard deviation of a normal prior on each coefficient of the scale.
    scale_prior: Array | None = None
    size: Array | float = 1.0  #: a column that multiplies every random term

    @cached_property
    def design(self) -> Array:
        """Cell by column."""
        return np.hstack([self.fixed, *(term.columns * self.size for term in self.terms)])

    @cached_property
    def term(self) -> Array:
        """Each column's random term, and -1 for a fixed one."""
        counts = [self.fixed.shape[1], *(len(term.labels) for term in self.terms)]
        return np.repeat(np.arange(-1, len(self.terms)), counts)

    @cached_property
    def seen(self) -> Array:
        """The columns that some fitted cell touches."""
        return np.any(self.design[self.used], axis=0)

    @property
    def names(self) -> list[str]:
        """Of the random columns."""
        return [f"{term.name}[{x}]" for term in self.terms for x in term.labels]

    @cached_property
    def idle(self) -> list[bool]:
        """The terms without ``sd=`` or ``prior=`` of which the data tell nothing."""
        fixed = self.fixed[self.used]
        return [
            x.sd is None and x.prior is None and bool(in_span(fixed, x.columns[self.used]).all())
            for x in self.terms
        ]

    @cached_property
    def layout(self) -> Layout:
        """What REML works on. Its `centre` is where the search starts."""
        count, rest = len(self.terms), self.scales.shape[1]
        held = [x.sd is not None or idle for x, idle in zip(self.terms, self.idle, strict=True)]
        centre, precision = np.zeros((2, count + rest))
        parts = self.design[self.used][:, self.seen], self.term[self.seen], self.scales[self.used]
        layout = Layout(*parts, np.array(held + [False] * rest), centre, precision, 0 * centre)
        for k, (term, unit) in enumerate(zip(self.terms, layout.unit, strict=True)):
            median, spread = term.prior or (0.3 * unit, np.inf)
            given = np.clip(term.sd or 0.0, 1e-100, _WIDEST * unit)
            centre[k], precision[k] = np.log(given if held[k] else median), spread**-2
        if self.scale_prior is not None:
            centre[count:], precision[count:] = self.scale_prior[0], self.scale_prior[1] ** -2
        return layout

    def start(self, log_scale: Array | float) -> Array:
        """The variance parameters, with the scale near `log_scale` unless it has a prior."""
        theta, rows = self.layout.centre.copy(), self.layout.scales
        if self.scale_prior is None and rows.size:
            level = np.broadcast_to(log_scale, len(rows))
            theta[len(self.terms) :] = np.linalg.lstsq(rows, level, rcond=None)[0]
        return theta


@dataclass(frozen=True, eq=False)
class Mixed:
    """The estimates of a model with random terms."""

    structure: Structure
    state: State

    @property
    def coef(self) -> Array:
        """On the structure's design, with zeros where no fitted cell tells."""
        coef = np.zeros(len(self.structure.seen))
        coef[self.structure.seen] = self.state.coef
        return coef

    @property
    def log_scale(self) -> Array:
        """Of every cell."""
        return self.structure.scales @ self.state.theta[len(self.structure.terms) :]

    @property
    def scale(self) -> float:
        """The geometric mean over the fitted cells."""
        return float(np.exp(self.log_scale[self.structure.used].mean()))

    @property
    def edf(self) -> float:
        """The effective number of parameters."""
        return float(self.state.leverage.sum())

    @property
    def table(self) -> pd.DataFrame:
        """Each term's standard deviation, its effective parameters, and how it was found."""
        state, terms, layout = self.state, self.structure.terms, self.state.data.layout
        theta = state.theta[: len(terms)]
        found = np.where(np.exp(theta) < 1e-3 * layout.unit, 0.0, np.exp(theta))
        rows = [
            (x.sd, "given")
            if x.sd is not None
            else (np.exp(t), f"prior {x.prior[0]:.3g}")
            if x.prior
            else (sd, "REML")
            for x, sd, t in zip(terms, found, theta, strict=True)
        ]
        table = pd.DataFrame(rows, pd.Index([x.name for x in terms], name="term"), ["sd", "source"])
        edf = (1 - (state.root**2).sum(axis=1)) @ layout.members
        return table.assign(edf=np.maximum(edf, 0.0).round(9))[["sd", "edf", "source"]]


@dataclass(frozen=True, eq=False)
class Response:
    """How the amounts depend on the predictor. Without a `power`, their logarithms are normal."""

    power: float | None
    #: Is added to each mean in the variance, so that late cells keep some noise.
    noise: Array | None = None
    tolerance: float = 1e-7

    def variance(self, problem: Problem) -> Callable[[Array], Array]:
        """The variance of the fitted cells over the scale, given their means."""
        power, weights = self.power or 0.0, problem.given_weights[problem.used]
        if self.noise is not None:
            noise = self.noise[problem.used]
            return lambda mean: (mean + noise) ** power / weights
        least = _least(problem)
        return lambda mean: np.maximum(mean, least) ** power / weights


def _lowest(problem: Problem) -> Array:
    """The bound on the means of cells that aren't positive."""
    return np.where(problem.y > 0, 1e-100, 1e-4 * problem.segment_means(np.abs(problem.y)))


def _least(problem: Problem) -> Array:
    """A negative amount would drive its mean, and with it its variance, to zero."""
    return np.maximum(-0.1 * problem.y, 0.0)


def _first_predictor(problem: Problem) -> Array:
    y, cols = problem.y, problem.grid.groups[1, problem.used]
    typical = np.bincount(cols, np.abs(y))[cols] / np.bincount(cols)[cols]
    start = np.maximum(y, np.maximum(0.2 * typical, 1e-3 * problem.segment_means(np.abs(y))))
    return np.log(start) - problem.offset[problem.used]


def _first_scale(problem: Problem, weights: Array) -> Array:
    """Its logarithm. Each segment starts from its own, so that its unit doesn't matter."""
    own = problem.segment[problem.used]
    medians = {k: np.median(weights[own == k]) for k in np.unique(own).tolist()}
    return np.log(0.1 * np.array([medians[k] for k in own.tolist()]))


def _rival_notes(problem: Problem, fit: Mixed, rivals: list[State]) -> list[str]:
    def reserve(mixed: Mixed) -> float:
        cells = problem.future & ~problem.zero
        return float(np.exp(fit.structure.design[cells] @ mixed.coef + problem.offset[cells]).sum())

    for rival in (Mixed(fit.structure, x) for x in rivals if x.loss < fit.state.loss + _CLOSE):
        if abs(ratio := reserve(rival) / (reserve(fit) or np.nan) - 1) > 0.05:
            sds = listed(f"{number(sd)} for {name}" for name, sd in rival.table["sd"].items())
            return [
                convergence_warning(
                    f"Other standard deviations fit nearly as well, {sds}, and move the reserve by "
                    f"about {ratio:+.0%}. The data can't tell the terms apart: give them prior= "
                    "or sd=, or remove one."
                )
            ]
    return []


def estimate(
    problem: Problem, response: Response, scales: Array, scale_prior: Array | None = None
) -> tuple[Mixed, list[str]]:
    """The variance parameters by REML, from several starts, and any doubt about them."""
    structure = Structure(problem.basis, problem.random, problem.used, scales, scale_prior)
    layout, used = structure.layout, problem.used
    if problem.df < 1 and not layout.held.all() and scale_prior is None:
        raise ModelError(
            f"The fixed terms use up all {used.sum()} cells, so nothing tells the random terms "
            "from noise. Make more of the formula random, as in re(origin) + s(dev)."
        )
    if response.power is None:
        data = Working(
            layout, np.log(problem.y) - problem.offset[used], problem.given_weights[used]
        )
        first = State(data, structure.start(np.log(0.1 * np.median(data.weights))))
        best, *rivals = sorted([x := maximised(first), *other_maxima(x)], key=lambda x: x.loss)
    else:
        quasi = Quasi(
            layout, problem.y, problem.offset[used], response.variance(problem), _lowest(problem)
        )
        start = _first_predictor(problem)
        theta = structure.start(_first_scale(problem, quasi.working(start).weights))
        if (settled := quasi.settled(start, theta, response.tolerance)) is None:
            raise ModelError(
                "The fit with random terms did not converge, so there is no figure. Give them "
                'prior= or sd=, or use fewer of them or family="odp".'
            )
        best, rivals = settled, other_maxima(settled)
        if rivals and rivals[0].loss < best.loss - 1e-3:
            best = quasi.settled(layout.design @ rivals[0].coef, rivals[0].theta) or best
            rivals = other_maxima(best)
    fit = Mixed(structure, best)
    notes = _rival_notes(problem, fit, rivals)
    if response.power is None and best.promised_fall > _UNSETTLED:
        notes.append(
            convergence_warning(
                "The search for the standard deviations stopped short of the best fit. Give the "
                "random terms prior= or sd=, or use fewer of them."
            )
        )
    if idle := [x.name for x, none in zip(problem.random, structure.idle, strict=True) if none]:
        notes.append(
            assumption_warning(
                f"The fixed terms leave nothing for {listed(idle)} to explain, so it is taken as "
                "zero. Remove the fixed term that it should replace, or give it sd=."
            )
        )
    return fit, notes


def penalised(
    problem: Problem, fit: Mixed, response: Response, design: ScaleDesign | None = None
) -> tuple[Problem, Array, Array]:
    """The problem with its random columns and final weights, its coefficients, and its means."""
    structure, used, count = fit.structure, problem.used, problem.basis.shape[1]
    spread = structure.layout.spreads(fit.state.theta, structure.term)[count:] / np.sqrt(fit.scale)
    matrix = np.hstack([problem.matrix, structure.design[:, count:]])
    matrix[np.isnan(matrix[:, 0])] = np.nan
    whole = replace(
        reweighted(problem, fit.log_scale),
        names=[*problem.names, *structure.names],
        terms=[*problem.terms, *((x.code,) for x in problem.random for _ in x.labels)],
        notes=list(problem.notes),
        edf=fit.edf,
    ).with_columns(matrix, np.append(np.full(count, np.inf), spread))
    coef = fit.coef / np.append(np.ones(count), spread)
    means = whole.means(coef)
    if response.power is not None:
        means[used] = mean = np.maximum(means[used], 1e-12 * _lowest(problem))
        variance = response.variance(problem)(np.maximum(mean, _lowest(problem)))
        whole.weights[used] *= mean**response.power / variance / problem.given_weights[used]
        sunk = used.copy()
        sunk[used] = (mean < _least(problem)) & (response.noise is None)
        if sunk.any():
            whole.notes.append(
                data_warning(
                    f"The increment is negative in {problem.grid.name_cells(sunk, 2)}, where the "
                    "mean is near zero and can't follow it. Its variance is held at that of a mean "
                    "a tenth of its size. If recoveries are usual there, use ChainLadder."
                )
            )
    if design is not None:
        own = slice(len(structure.terms), None)
        table = design.table(fit.state.theta[own], fit.state.slopes[1][own, own])
        whole = replace(whole, dispersion=table)
    return whole, coef, means


def solve_penalised(problem: Problem, power: float) -> Array | None:
    """The coefficients of a GLM whose random terms keep their spreads."""
    seen, used, none = ~problem.unseen, problem.used, np.zeros(1)
    term, rows = problem.penalised[seen] - 1, problem.basis[used][:, seen]
    layout = Layout(rows, term, np.empty((len(rows), 0)), np.ones(1, dtype=bool), none, none, none)
    weights = problem.weights[used]
    quasi = Quasi(
        layout,
        problem.y,
        problem.offset[used],
        lambda mean: mean**power / weights,
        _lowest(problem),
    )
    if (state := quasi.settled(_first_predictor(problem), none)) is None:
        return None
    coef = np.zeros(len(seen))
    coef[seen] = state.coef
    return coef
