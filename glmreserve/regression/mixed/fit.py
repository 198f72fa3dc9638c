"""The estimate of the spreads of a problem's random terms, and the notes on it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from glmreserve._text import listed, number
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.formula.random_terms import RandomTerm
from glmreserve.notes import say
from glmreserve.regression.identify import in_span
from glmreserve.regression.mixed.pql import TOLERANCE, Quasi
from glmreserve.regression.mixed.reml import Layout, State, Working
from glmreserve.regression.mixed.search import maximised, other_maxima
from glmreserve.regression.mixed.starts import (
    FIRST_SQUARED_CV,
    first_log_scale,
    first_predictor,
    least_means_in_variance,
    lowest_means,
)
from glmreserve.regression.problem import Problem
from glmreserve.warn import assumption_warning, convergence_warning

# Standard deviations in units of their term. See `Layout.unit`.
_FIRST_SD = 0.3  # where the search starts without a prior
_WIDEST_SD = 1e4  # a wider one is as good as fixed, and would lose precision
_SHOWN_AS_ZERO = 1e-3  # a narrower one moves no figure

# Differences in the logarithm of the restricted likelihood.
_NEARLY_AS_GOOD = 2.0  # the data hardly choose between maxima this close
_CLEARLY_BETTER = 1e-3  # a smaller gain isn't worth another fit, nor a warning

_NARROWEST_SD = 1e-100  # stands for zero, which has no logarithm
_MATERIAL_MOVE = 0.05  # of the reserve, beyond which a rival maximum is warned of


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
        """The fixed columns and then the random ones, with a row for every cell."""
        return np.hstack([self.fixed, *(term.columns * self.size for term in self.terms)])

    @cached_property
    def term(self) -> Array:
        """Each column's random term, and -1 for a fixed one."""
        counts = [self.fixed.shape[1], *(len(term.labels) for term in self.terms)]
        return np.repeat(np.arange(-1, len(self.terms)), counts)

    @cached_property
    def seen(self) -> Array:
        """Which columns some fitted cell touches."""
        return np.any(self.design[self.used], axis=0)

    @property
    def names(self) -> list[str]:
        """The names of the random columns."""
        return [f"{term.name}[{level}]" for term in self.terms for level in term.labels]

    @cached_property
    def idle(self) -> list[bool]:
        """Which terms have neither ``sd=`` nor ``prior=``, and only repeat the fixed columns."""
        fixed = self.fixed[self.used]
        return [
            term.sd is None
            and term.prior is None
            and bool(in_span(fixed, term.columns[self.used]).all())
            for term in self.terms
        ]

    @cached_property
    def layout(self) -> Layout:
        """The fitted cells and the priors, for REML. Its `centre` is where the search starts."""
        count = len(self.terms)
        parameters = count + self.scales.shape[1]
        layout = Layout(
            design=self.design[self.used][:, self.seen],
            term=self.term[self.seen],
            scales=self.scales[self.used],
            held=np.zeros(parameters, dtype=bool),
            centre=np.zeros(parameters),
            precision=np.zeros(parameters),
            rate=np.zeros(parameters),
        )
        # These are filled in afterwards, since they depend on the layout's units.
        for k, (term, unit) in enumerate(zip(self.terms, layout.unit, strict=True)):
            sd, log_spread = term.prior or (_FIRST_SD * unit, np.inf)
            if term.sd is not None or self.idle[k]:
                layout.held[k] = True
                sd = np.clip(term.sd or 0.0, _NARROWEST_SD, _WIDEST_SD * unit)
            layout.centre[k] = np.log(sd)
            layout.precision[k] = log_spread**-2
        if self.scale_prior is not None:
            layout.centre[count:] = self.scale_prior[0]
            layout.precision[count:] = self.scale_prior[1] ** -2
        return layout

    def start(self, log_scale: Array | float) -> Array:
        """Give the first variance parameters. Without a prior, the scale is near `log_scale`."""
        theta = self.layout.centre.copy()
        scales = self.layout.scales
        if self.scale_prior is None and scales.size:
            level = np.broadcast_to(log_scale, len(scales))
            theta[len(self.terms) :] = np.linalg.lstsq(scales, level, rcond=None)[0]
        return theta


@dataclass(frozen=True, eq=False)
class Mixed:
    """The estimates of a model with random terms."""

    structure: Structure
    state: State

    @property
    def coef(self) -> Array:
        """The coefficients on the structure's design, with zeros where no fitted cell tells."""
        coef = np.zeros(len(self.structure.seen))
        coef[self.structure.seen] = self.state.coef
        return coef

    @property
    def log_scale(self) -> Array:
        """The logarithm of every cell's scale."""
        return self.structure.scales @ self.state.theta[len(self.structure.terms) :]

    @property
    def scale(self) -> float:
        """The geometric mean of the scale over the fitted cells."""
        return float(np.exp(self.log_scale[self.structure.used].mean()))

    @property
    def edf(self) -> float:
        """The effective number of parameters."""
        return float(self.state.leverage.sum())

    @property
    def table(self) -> pd.DataFrame:
        """Each term's standard deviation, its effective parameters, and how it was found."""
        terms = self.structure.terms
        layout = self.state.data.layout
        estimates = np.exp(self.state.theta[: len(terms)])
        rows = list(map(_sd_and_source, terms, estimates, layout.unit))
        names = pd.Index([term.name for term in terms], name="term")
        table = pd.DataFrame(rows, names, ["sd", "source"])
        edf = (1 - (self.state.root**2).sum(axis=1)) @ layout.members
        table["edf"] = np.maximum(edf, 0.0).round(9)
        return table[["sd", "edf", "source"]]


def _sd_and_source(term: RandomTerm, estimated: float, unit: float) -> tuple[float, str]:
    """Give the standard deviation to show for a term, and say where it came from."""
    if term.sd is not None:
        return term.sd, "given"
    if term.prior:
        return estimated, f"prior {term.prior[0]:.3g}"
    if estimated < _SHOWN_AS_ZERO * unit:
        return 0.0, "REML"
    return estimated, "REML"


@dataclass(frozen=True, eq=False)
class Response:
    """How the amounts depend on the predictor. Without a `power`, their logarithms are normal."""

    power: float | None
    #: Is added to each mean in the variance, so that late cells keep some noise.
    noise: Array | None = None
    tolerance: float = TOLERANCE

    def variance(self, problem: Problem) -> Callable[[Array], Array]:
        """Make the function that gives the fitted cells' variance over the scale, from means."""
        power = self.power or 0.0
        weights = problem.given_weights[problem.used]
        if self.noise is not None:
            noise = self.noise[problem.used]
            return lambda mean: (mean + noise) ** power / weights
        least = least_means_in_variance(problem)
        return lambda mean: np.maximum(mean, least) ** power / weights


def estimate(
    problem: Problem, response: Response, scales: Array, scale_prior: Array | None = None
) -> tuple[Mixed, list[str]]:
    """Estimate the variance parameters by REML from several starts, and note any doubt of them."""
    structure = Structure(problem.basis, problem.random, problem.used, scales, scale_prior)
    best, *rivals = maxima(problem, structure, response)
    fit = Mixed(structure, best)
    return fit, search_notes(problem, response, fit, rivals)


def maxima(
    problem: Problem, structure: Structure, response: Response, start: State | None = None
) -> list[State]:
    """Find the best maximum over the standard deviations, followed by its rivals.

    `start` is a maximum that has been found already.
    """
    if problem.df < 1 and not structure.layout.held.all() and structure.scale_prior is None:
        raise ModelError(
            f"The fixed terms use up all {problem.used.sum()} cells, so nothing tells the random "
            "terms from noise. Make more of the formula random, as in re(origin) + s(dev)."
        )
    if response.power is None:
        return _log_linear_maxima(problem, structure, start)
    return _quasi_maxima(problem, structure, response, start)


def search_notes(
    problem: Problem, response: Response, fit: Mixed, rivals: list[State]
) -> list[str]:
    """Note any doubt of the standard deviations that a search ended on."""
    unsettled = _unsettled_notes(fit.state) if response.power is None else []
    return [*_rival_notes(problem, fit, rivals), *unsettled, *_idle_notes(fit.structure)]


def _log_linear_maxima(problem: Problem, structure: Structure, start: State | None) -> list[State]:
    """Find the maxima for normal logarithms of the amounts. The best comes first."""
    if start is None:
        logs = np.log(problem.y) - problem.offset[problem.used]
        weights = problem.given_weights[problem.used]
        theta = structure.start(np.log(FIRST_SQUARED_CV * np.median(weights)))
        start = State(Working(structure.layout, logs, weights), theta)
    nearest = maximised(start)
    return sorted([nearest, *other_maxima(nearest)], key=lambda state: state.loss)


def quasi_of(problem: Problem, layout: Layout, response: Response) -> Quasi:
    """Set up the fitted cells of a GLM for penalised quasi-likelihood."""
    offset = problem.offset[problem.used]
    return Quasi(layout, problem.y, offset, response.variance(problem), lowest_means(problem))


def _quasi_maxima(
    problem: Problem, structure: Structure, response: Response, start: State | None
) -> list[State]:
    """Find the settled fit of a GLM, followed by the other maxima of its last linear model."""
    layout = structure.layout
    quasi = quasi_of(problem, layout, response)
    best = start
    if start is None:
        predictor = first_predictor(problem)
        theta = structure.start(first_log_scale(problem, quasi.working(predictor).weights))
        best = quasi.settled(predictor, theta, response.tolerance)
    if best is None:
        raise ModelError(
            "The fit with random terms did not converge, so there is no figure.",
            say("Give them {prior} or {sd}, or use fewer of them or {family}.", family="odp"),
        )
    rivals = other_maxima(best)
    if rivals and rivals[0].loss < best.loss - _CLEARLY_BETTER:
        best = quasi.settled(layout.design @ rivals[0].coef, rivals[0].theta) or best
        rivals = other_maxima(best)
    return [best, *rivals]


def _unsettled_notes(state: State) -> list[str]:
    """Warn if a search ended where the gradient still promises a better fit."""
    if not state.promised_fall > _CLEARLY_BETTER:
        return []
    return [
        convergence_warning(
            "The search for the standard deviations stopped short of the best fit.",
            say("Give the random terms {prior} or {sd}, or use fewer of them."),
        )
    ]


def _rival_notes(problem: Problem, fit: Mixed, rivals: list[State]) -> list[str]:
    """Warn of the first other maximum that fits nearly as well and gives another reserve."""
    for state in rivals:
        if not state.loss < fit.state.loss + _NEARLY_AS_GOOD:
            continue
        rival = Mixed(fit.structure, state)
        move = _reserve(problem, rival) / (_reserve(problem, fit) or np.nan) - 1
        if abs(move) > _MATERIAL_MOVE:
            sds = listed(f"{number(sd)} for {name}" for name, sd in rival.table["sd"].items())
            return [
                convergence_warning(
                    f"Other standard deviations fit nearly as well, {sds}, and move the reserve by "
                    f"about {move:+.0%}. The data can't tell the terms apart:",
                    say("give them {prior} or {sd}, or remove one."),
                )
            ]
    return []


def _reserve(problem: Problem, fit: Mixed) -> float:
    """Sum the exponential of the predictor over the future cells."""
    cells = problem.future & ~problem.zero
    return float(np.exp(fit.structure.design[cells] @ fit.coef + problem.offset[cells]).sum())


def _idle_notes(structure: Structure) -> list[str]:
    """Warn of the random terms that only repeat the fixed ones."""
    names = [term.name for term, idle in zip(structure.terms, structure.idle, strict=True) if idle]
    if not names:
        return []
    return [
        assumption_warning(
            f"The fixed terms leave nothing for {listed(names)} to explain, so it is taken as "
            "zero.",
            say("Remove the fixed term that it should replace, or give it {sd}."),
        )
    ]
