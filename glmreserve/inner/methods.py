"""What the upper layers may know of single methods."""

from typing import NamedTuple

from glmreserve._types import Array
from glmreserve.methods.chain_ladder.model import ChainLadder
from glmreserve.methods.chain_ladder.results import ChainLadderResults
from glmreserve.methods.priors.pattern import Pattern
from glmreserve.methods.priors.results import PriorResults
from glmreserve.model.formula_results import FormulaResults
from glmreserve.portfolio.combined import CombinedResults
from glmreserve.regression.diagnosis.effects import Predictor
from glmreserve.regression.diagnosis.residuals import Residuals
from glmreserve.regression.problem import Problem
from glmreserve.regression.ratios import RatioFit
from glmreserve.results.base import Results


def problem_of(fit: FormulaResults) -> Problem:
    """The design and the cells of a `GLM` or a `LogLinear` fit."""
    return fit._problem


def solution_of(fit: FormulaResults) -> tuple[Predictor, Residuals]:
    """Its linear predictor and its residuals."""
    return fit._linear(), fit._residuals()[""]


class ChainParts(NamedTuple):
    """Of a chain ladder."""

    ratios: RatioFit  #: the regression, before any selection
    factors: Array  #: those in use, with the tail

    @classmethod
    def of(cls, fit: ChainLadderResults) -> "ChainParts":
        """From the fit."""
        return cls(fit._fit, fit._chain.factor)


class PriorParts(NamedTuple):
    """Of a method with a prior. Arrays are by origin."""

    pattern: Pattern
    prior: Array
    priced: Array  #: whether the prior rests on an exposure, and not on the pattern alone
    developed: Array
    credibility: Array | float

    @classmethod
    def of(cls, fit: PriorResults) -> "PriorParts":
        """From the fit."""
        return cls(
            fit._pattern, fit._prior, fit._priced, fit._developed, fit._reaction().credibility
        )


def link_ratio_fit(model: ChainLadder, notes: list[str]) -> RatioFit:
    """A chain ladder's regression alone."""
    return model._regress(notes)


def given_correlation(fit: Results) -> float | Array | None:
    """That of combined segments, where it holds for every sum."""
    return fit._correlation.value if isinstance(fit, CombinedResults) else None
