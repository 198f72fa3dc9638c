"""The set of methods that a triangle allows."""

from glmreserve._types import LabelValues
from glmreserve.errors import ModelError, ReservingError
from glmreserve.forecast.resources import replicates_array
from glmreserve.methods.chain_ladder.model import ChainLadder
from glmreserve.methods.glm.model import GLM
from glmreserve.methods.log_linear import LogLinear
from glmreserve.methods.loss_ratio.additive import Additive
from glmreserve.methods.loss_ratio.generalized import GeneralizedLossRatio
from glmreserve.methods.paid_incurred.chain import PaidIncurredChain
from glmreserve.methods.paid_incurred.munich import MunichChainLadder
from glmreserve.methods.priors.benktander import Benktander
from glmreserve.methods.priors.bornhuetter_ferguson import BornhuetterFerguson
from glmreserve.methods.priors.cape_cod import CapeCod
from glmreserve.methods.random_effects.model import RandomEffects
from glmreserve.methods.random_walk.model import RandomWalk
from glmreserve.methods.settlement.model import ChangingSettlementRate
from glmreserve.model.base import Model
from glmreserve.model.exposure import ExposureModel
from glmreserve.model.fitting import fitted
from glmreserve.progress import steps
from glmreserve.results.results import Results
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import data_warning, quietly

_MOST_SAMPLED_PERIODS = 20  # past this the sampler is slow, and a report runs it several times
_MOST_RANDOM_PERIODS = 60
_SLOW = "It is slow at this size. Fit it on its own."


def standard_fits(
    triangle: Triangle,
    n: int,
    seed: int,
    loss_ratio: LabelValues | None = None,
    full_exposure: bool = False,
    incurred: Triangle | None = None,
) -> tuple[dict[str, Results], dict[str, str]]:
    """Each method that suits the data, with `n` replicates where it needs them, and refusals."""
    replicates_array(sum(triangle.shape), n)  # too many are refused now, and not for each method
    odp = GLM(triangle)
    hoerl = "C(origin) + dev + np.log(dev)"
    plans: dict[str, tuple[Model[Results], bool]] = {
        "Mack": (ChainLadder(triangle), False),
        "ODP": (odp, False),
        "ODP bootstrap": (odp, True),
        "Gamma GLM": (GLM(triangle, family="gamma"), False),
        "Hoerl curve": (GLM(triangle, hoerl), False),
        "Log-linear": (LogLinear(triangle), False),
        "Random walk": (RandomWalk(triangle), False),
    }
    refused = {}
    if max(triangle.shape) <= _MOST_RANDOM_PERIODS:
        plans["Random effects"] = RandomEffects(triangle), False
    else:
        refused["Random effects"] = _SLOW
    if incurred is not None:
        both = RandomEffects(triangle, incurred)  # which refuses a pair that doesn't match
        plans["Mack on incurred"] = ChainLadder(incurred), False
        plans["Munich chain ladder"] = MunichChainLadder(triangle, incurred), True
        plans["Paid-incurred chain"] = PaidIncurredChain(triangle, incurred), False
        if "Random effects" in plans:
            plans["Random effects on both"] = both, False
    if loss_ratio is not None:
        plans["Bornhuetter-Ferguson"] = BornhuetterFerguson(triangle, loss_ratio), True
        plans["Benktander"] = Benktander(triangle, loss_ratio), True
    if triangle.exposure is not None:
        plans["Cape Cod"] = CapeCod(triangle), True
        plans["Additive"] = Additive(triangle), False
        plans["Generalized loss ratio"] = GeneralizedLossRatio(triangle), False
        if max(triangle.shape) <= _MOST_SAMPLED_PERIODS:
            plans["Changing settlement rate"] = ChangingSettlementRate(triangle), False
        else:
            refused["Changing settlement rate"] = _SLOW
    fits: dict[str, Results] = {}
    for name, (model, simulate) in steps(plans.items()):
        if full_exposure and isinstance(model, ExposureModel):
            model = model._updated(None, {"full_exposure": True})
        try:
            with quietly():
                fit = fitted(model, {"n": n} if simulate else None, seed)
                fit = fit.unpaid(triangle) if fit.triangle is incurred else fit
                _ = fit.se  # an error that overflows is a refusal too
            fits[name] = fit
        except ReservingError as error:
            refused[name] = str(error)
    if not fits:
        raise ModelError(f"No method suits these data. {refused['Mack']}")
    return fits, refused


def refusal_notes(refused: dict[str, str]) -> list[str]:
    """A warning for each method that `standard_fits` left out."""
    return [data_warning(f"{name} is left out. {why}") for name, why in refused.items()]
