# Every public name, one to a line. Type checkers read this file, and so does registry.py, from
# which the package, the command, the manual and the tests take their lists.

from glmreserve import datasets as datasets
from glmreserve.diagnostics.anova import anova as anova
from glmreserve.diagnostics.compare import compare as compare
from glmreserve.diagnostics.cross_validation import cross_validate as cross_validate
from glmreserve.diagnostics.stability import stability as stability
from glmreserve.diagnostics.variance_power import select_variance_power as select_variance_power
from glmreserve.errors import AssumptionWarning as AssumptionWarning
from glmreserve.errors import ConvergenceWarning as ConvergenceWarning
from glmreserve.errors import DataError as DataError
from glmreserve.errors import DataWarning as DataWarning
from glmreserve.errors import ExtrapolationWarning as ExtrapolationWarning
from glmreserve.errors import ModelError as ModelError
from glmreserve.errors import ReservingError as ReservingError
from glmreserve.errors import ReservingWarning as ReservingWarning
from glmreserve.forecast.estimate import Estimate as Estimate
from glmreserve.forecast.estimate import SimulatedEstimate as SimulatedEstimate
from glmreserve.io.read import read_triangle as read_triangle
from glmreserve.laws.contract import check_method as check_method
from glmreserve.methods.berquist_sherman import adjust_case_reserves as adjust_case_reserves
from glmreserve.methods.berquist_sherman import adjust_settlement_rate as adjust_settlement_rate
from glmreserve.model.contract import Forecast as Forecast
from glmreserve.model.method import Method as Method
from glmreserve.portfolio.backtest import backtest as backtest
from glmreserve.portfolio.combine import combine as combine
from glmreserve.portfolio.portfolio import Portfolio as Portfolio
from glmreserve.projection.tail import Tail as Tail
from glmreserve.reports.html import report as report
from glmreserve.reports.workbook.book import to_excel as to_excel
from glmreserve.results.results import Results as Results
from glmreserve.results.results import SimulatedResults as SimulatedResults
from glmreserve.review.risk_margin import risk_margin as risk_margin
from glmreserve.review.roll_forward import roll_forward as roll_forward
from glmreserve.review.selection.model import select as select
from glmreserve.storage.files import load as load
from glmreserve.storage.files import save as save
from glmreserve.triangle.triangle import Triangle as Triangle

# The methods, in the order in which the command and the manual list them.
# isort: off
from glmreserve.methods.chain_ladder.model import ChainLadder as ChainLadder
from glmreserve.methods.glm.model import GLM as GLM
from glmreserve.methods.log_linear.model import LogLinear as LogLinear
from glmreserve.methods.random_walk.model import RandomWalk as RandomWalk
from glmreserve.methods.priors.expected_loss import ExpectedLoss as ExpectedLoss
from glmreserve.methods.priors.bornhuetter_ferguson import (
    BornhuetterFerguson as BornhuetterFerguson,
)
from glmreserve.methods.priors.benktander import Benktander as Benktander
from glmreserve.methods.priors.cape_cod import CapeCod as CapeCod
from glmreserve.methods.loss_ratio.additive import Additive as Additive
from glmreserve.methods.loss_ratio.generalized import GeneralizedLossRatio as GeneralizedLossRatio
from glmreserve.methods.counts.ppci import PPCI as PPCI
from glmreserve.methods.counts.ppcf import PPCF as PPCF
from glmreserve.methods.counts.case_development import CaseDevelopment as CaseDevelopment
from glmreserve.methods.settlement.model import ChangingSettlementRate as ChangingSettlementRate
from glmreserve.methods.random_effects.model import RandomEffects as RandomEffects
from glmreserve.methods.paid_incurred.munich import MunichChainLadder as MunichChainLadder
from glmreserve.methods.paid_incurred.chain import PaidIncurredChain as PaidIncurredChain
from glmreserve.methods.growth.model import GrowthCurve as GrowthCurve
from glmreserve.methods.multivariate.model import MultivariateChainLadder as MultivariateChainLadder

Mack = ChainLadder
Clark = GrowthCurve

__version__: str
