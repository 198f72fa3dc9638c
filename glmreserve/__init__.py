"""Non-life claims reserving in which every method is a regression."""

from importlib import import_module as _import
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from glmreserve import datasets
    from glmreserve.analysis.anova import anova
    from glmreserve.analysis.backtest import backtest
    from glmreserve.analysis.combine import combine
    from glmreserve.analysis.compare import compare
    from glmreserve.analysis.cross_validation import cross_validate
    from glmreserve.analysis.portfolio import Portfolio
    from glmreserve.analysis.risk_margin import risk_margin
    from glmreserve.analysis.roll_forward import roll_forward
    from glmreserve.analysis.stability import stability
    from glmreserve.analysis.variance_power import select_variance_power
    from glmreserve.app.contract import check_method
    from glmreserve.app.report import report
    from glmreserve.app.workbook.book import to_excel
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
    from glmreserve.io.read import read_triangle
    from glmreserve.models.book.multivariate import MultivariateChainLadder
    from glmreserve.models.chain_ladder.model import ChainLadder
    from glmreserve.models.chain_ladder.tail import Tail
    from glmreserve.models.counts.case_development import CaseDevelopment
    from glmreserve.models.counts.ppcf import PPCF
    from glmreserve.models.counts.ppci import PPCI
    from glmreserve.models.glm.model import GLM
    from glmreserve.models.growth.model import GrowthCurve
    from glmreserve.models.log_linear import LogLinear
    from glmreserve.models.loss_ratio.additive import Additive
    from glmreserve.models.loss_ratio.generalized import GeneralizedLossRatio
    from glmreserve.models.method import Forecast, Method
    from glmreserve.models.paid_incurred.chain import PaidIncurredChain
    from glmreserve.models.paid_incurred.munich import MunichChainLadder
    from glmreserve.models.priors.benktander import Benktander
    from glmreserve.models.priors.bornhuetter_ferguson import BornhuetterFerguson
    from glmreserve.models.priors.cape_cod import CapeCod
    from glmreserve.models.priors.expected_loss import ExpectedLoss
    from glmreserve.models.random_effects.model import RandomEffects
    from glmreserve.models.random_walk.model import RandomWalk
    from glmreserve.models.restated import adjust_case_reserves, adjust_settlement_rate
    from glmreserve.models.selection.model import select
    from glmreserve.models.settlement.model import ChangingSettlementRate
    from glmreserve.results.base import Results, SimulatedResults
    from glmreserve.results.estimate import Estimate, SimulatedEstimate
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
    "anova": "analysis.anova",
    "backtest": "analysis.backtest",
    "combine": "analysis.combine",
    "compare": "analysis.compare",
    "cross_validate": "analysis.cross_validation",
    "Portfolio": "analysis.portfolio",
    "risk_margin": "analysis.risk_margin",
    "roll_forward": "analysis.roll_forward",
    "stability": "analysis.stability",
    "select_variance_power": "analysis.variance_power",
    "check_method": "app.contract",
    "Forecast": "models.method",
    "Method": "models.method",
    "report": "app.report",
    "to_excel": "app.workbook.book",
    "AssumptionWarning": "errors",
    "ConvergenceWarning": "errors",
    "DataWarning": "errors",
    "ExtrapolationWarning": "errors",
    "DataError": "errors",
    "ModelError": "errors",
    "ReservingError": "errors",
    "ReservingWarning": "errors",
    "read_triangle": "io.read",
    "MultivariateChainLadder": "models.book.multivariate",
    "ChainLadder": "models.chain_ladder.model",
    "Tail": "models.chain_ladder.tail",
    "CaseDevelopment": "models.counts.case_development",
    "PPCF": "models.counts.ppcf",
    "PPCI": "models.counts.ppci",
    "GLM": "models.glm.model",
    "GrowthCurve": "models.growth.model",
    "LogLinear": "models.log_linear",
    "Additive": "models.loss_ratio.additive",
    "GeneralizedLossRatio": "models.loss_ratio.generalized",
    "PaidIncurredChain": "models.paid_incurred.chain",
    "MunichChainLadder": "models.paid_incurred.munich",
    "Benktander": "models.priors.benktander",
    "BornhuetterFerguson": "models.priors.bornhuetter_ferguson",
    "CapeCod": "models.priors.cape_cod",
    "ExpectedLoss": "models.priors.expected_loss",
    "RandomEffects": "models.random_effects.model",
    "RandomWalk": "models.random_walk.model",
    "adjust_case_reserves": "models.restated",
    "adjust_settlement_rate": "models.restated",
    "select": "models.selection.model",
    "ChangingSettlementRate": "models.settlement.model",
    "Results": "results.base",
    "Estimate": "results.estimate",
    "SimulatedEstimate": "results.estimate",
    "SimulatedResults": "results.base",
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
