"""Non-life claims reserving in which every method is a regression."""

from importlib.metadata import version as _version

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
from glmreserve.app.report import report
from glmreserve.app.workbook.book import to_excel
from glmreserve.errors import DataError, ModelError, ReservingError, ReservingWarning
from glmreserve.io.reader import read_triangle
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
from glmreserve.results.base import Results
from glmreserve.results.estimate import Estimate, SimulatedEstimate
from glmreserve.results.simulated import SimulatedResults
from glmreserve.storage.files import load, save
from glmreserve.triangle.triangle import Triangle

Mack, Clark = ChainLadder, GrowthCurve
__version__ = _version("glmreserve")

__all__ = [
    "GLM",
    "PPCF",
    "PPCI",
    "Additive",
    "Benktander",
    "BornhuetterFerguson",
    "CapeCod",
    "CaseDevelopment",
    "ChainLadder",
    "ChangingSettlementRate",
    "Clark",
    "DataError",
    "Estimate",
    "ExpectedLoss",
    "GeneralizedLossRatio",
    "GrowthCurve",
    "LogLinear",
    "Mack",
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
