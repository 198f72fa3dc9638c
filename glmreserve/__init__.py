"""Non-life claims reserving in which every method is a regression."""

from importlib import import_module as _import
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from glmreserve import datasets
    from glmreserve.diagnostics.anova import anova
    from glmreserve.diagnostics.compare import compare
    from glmreserve.diagnostics.cross_validation import cross_validate
    from glmreserve.diagnostics.stability import stability
    from glmreserve.diagnostics.variance_power import select_variance_power
    from glmreserve.errors import (
        AssumptionWarning,
        ConvergenceWarning,
        DataError,
        DataWarning,
        ExtrapolationWarning,
        ModelError,
        ReservingError,
        ReservingWarning,
    )
    from glmreserve.forecast.estimate import Estimate, SimulatedEstimate
    from glmreserve.io.read import read_triangle
    from glmreserve.laws.contract import check_method
    from glmreserve.methods.berquist_sherman import adjust_case_reserves, adjust_settlement_rate
    from glmreserve.methods.chain_ladder.model import ChainLadder
    from glmreserve.methods.counts.case_development import CaseDevelopment
    from glmreserve.methods.counts.ppcf import PPCF
    from glmreserve.methods.counts.ppci import PPCI
    from glmreserve.methods.glm.model import GLM
    from glmreserve.methods.growth.model import GrowthCurve
    from glmreserve.methods.log_linear import LogLinear
    from glmreserve.methods.loss_ratio.additive import Additive
    from glmreserve.methods.loss_ratio.generalized import GeneralizedLossRatio
    from glmreserve.methods.multivariate import MultivariateChainLadder
    from glmreserve.methods.paid_incurred.chain import PaidIncurredChain
    from glmreserve.methods.paid_incurred.munich import MunichChainLadder
    from glmreserve.methods.priors.benktander import Benktander
    from glmreserve.methods.priors.bornhuetter_ferguson import BornhuetterFerguson
    from glmreserve.methods.priors.cape_cod import CapeCod
    from glmreserve.methods.priors.expected_loss import ExpectedLoss
    from glmreserve.methods.random_effects.model import RandomEffects
    from glmreserve.methods.random_walk.model import RandomWalk
    from glmreserve.methods.settlement.model import ChangingSettlementRate
    from glmreserve.model.contract import Forecast
    from glmreserve.model.method import Method
    from glmreserve.portfolio.backtest import backtest
    from glmreserve.portfolio.combine import combine
    from glmreserve.portfolio.portfolio import Portfolio
    from glmreserve.projection.tail import Tail
    from glmreserve.reports.html import report
    from glmreserve.reports.workbook.book import to_excel
    from glmreserve.results.results import Results, SimulatedResults
    from glmreserve.review.risk_margin import risk_margin
    from glmreserve.review.roll_forward import roll_forward
    from glmreserve.review.selection.model import select
    from glmreserve.storage.files import load, save
    from glmreserve.triangle.triangle import Triangle

    Mack, Clark = ChainLadder, GrowthCurve
    __version__: str

__all__ = [
    "GLM",
    "PPCF",
    "PPCI",
    "Additive",
    "AssumptionWarning",
    "Benktander",
    "BornhuetterFerguson",
    "CapeCod",
    "CaseDevelopment",
    "ChainLadder",
    "ChangingSettlementRate",
    "Clark",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "Estimate",
    "ExpectedLoss",
    "ExtrapolationWarning",
    "Forecast",
    "GeneralizedLossRatio",
    "GrowthCurve",
    "LogLinear",
    "Mack",
    "Method",
    "ModelError",
    "MultivariateChainLadder",
    "MunichChainLadder",
    "PaidIncurredChain",
    "Portfolio",
    "RandomEffects",
    "RandomWalk",
    "ReservingError",
    "ReservingWarning",
    "Results",
    "SimulatedEstimate",
    "SimulatedResults",
    "Tail",
    "Triangle",
    "adjust_case_reserves",
    "adjust_settlement_rate",
    "anova",
    "backtest",
    "check_method",
    "combine",
    "compare",
    "cross_validate",
    "datasets",
    "load",
    "read_triangle",
    "report",
    "risk_margin",
    "roll_forward",
    "save",
    "select",
    "select_variance_power",
    "stability",
    "to_excel",
]

# Each name is imported on its first use, so that the command starts quickly.
_HOMES = {
    "anova": "diagnostics.anova",
    "backtest": "portfolio.backtest",
    "combine": "portfolio.combine",
    "compare": "diagnostics.compare",
    "cross_validate": "diagnostics.cross_validation",
    "Portfolio": "portfolio.portfolio",
    "risk_margin": "review.risk_margin",
    "roll_forward": "review.roll_forward",
    "stability": "diagnostics.stability",
    "select_variance_power": "diagnostics.variance_power",
    "check_method": "laws.contract",
    "Forecast": "model.contract",
    "Method": "model.method",
    "report": "reports.html",
    "to_excel": "reports.workbook.book",
    "AssumptionWarning": "errors",
    "ConvergenceWarning": "errors",
    "DataWarning": "errors",
    "ExtrapolationWarning": "errors",
    "DataError": "errors",
    "ModelError": "errors",
    "ReservingError": "errors",
    "ReservingWarning": "errors",
    "read_triangle": "io.read",
    "MultivariateChainLadder": "methods.multivariate",
    "ChainLadder": "methods.chain_ladder.model",
    "Tail": "projection.tail",
    "CaseDevelopment": "methods.counts.case_development",
    "PPCF": "methods.counts.ppcf",
    "PPCI": "methods.counts.ppci",
    "GLM": "methods.glm.model",
    "GrowthCurve": "methods.growth.model",
    "LogLinear": "methods.log_linear",
    "Additive": "methods.loss_ratio.additive",
    "GeneralizedLossRatio": "methods.loss_ratio.generalized",
    "PaidIncurredChain": "methods.paid_incurred.chain",
    "MunichChainLadder": "methods.paid_incurred.munich",
    "Benktander": "methods.priors.benktander",
    "BornhuetterFerguson": "methods.priors.bornhuetter_ferguson",
    "CapeCod": "methods.priors.cape_cod",
    "ExpectedLoss": "methods.priors.expected_loss",
    "RandomEffects": "methods.random_effects.model",
    "RandomWalk": "methods.random_walk.model",
    "adjust_case_reserves": "methods.berquist_sherman",
    "adjust_settlement_rate": "methods.berquist_sherman",
    "select": "review.selection.model",
    "ChangingSettlementRate": "methods.settlement.model",
    "Results": "results.results",
    "Estimate": "forecast.estimate",
    "SimulatedEstimate": "forecast.estimate",
    "SimulatedResults": "results.results",
    "load": "storage.files",
    "save": "storage.files",
    "Triangle": "triangle.triangle",
}
_ALIASES = {"Mack": "ChainLadder", "Clark": "GrowthCurve"}

if not TYPE_CHECKING:  # or a checker would accept every misspelt name

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return _import("importlib.metadata").version(__name__)
        if (own := _ALIASES.get(name, name)) in _HOMES:
            globals()[name] = getattr(_import(f"{__name__}.{_HOMES[own]}"), own)
            return globals()[name]
        if name in ("datasets", "errors"):
            return _import(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
