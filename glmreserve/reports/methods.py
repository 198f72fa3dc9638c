"""The set of methods that a triangle allows."""

from typing import NamedTuple

from glmreserve._types import LabelValues
from glmreserve.errors import ModelError, ReservingError
from glmreserve.forecast.resources import replicates_array
from glmreserve.methods.chain_ladder.model import ChainLadder
from glmreserve.methods.glm.model import GLM
from glmreserve.methods.log_linear.model import LogLinear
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

# Past these numbers of origins or development periods a method is slow, and a report fits it
# several times.
_MOST_SAMPLED_PERIODS = 20
_MOST_RANDOM_PERIODS = 60
_SLOW = "It is slow at this size. Fit it on its own."
_HOERL = "C(origin) + dev + np.log(dev)"


class _Plan(NamedTuple):
    """A model to fit, and whether to bootstrap it."""

    model: Model[Results]
    simulate: bool = False


def _plans(
    triangle: Triangle, loss_ratio: LabelValues | None, incurred: Triangle | None
) -> tuple[dict[str, _Plan], list[str]]:
    """Give by name the models that the data allow, and the names of any that would be too slow."""
    periods = max(triangle.shape)
    odp = GLM(triangle)
    plans = {
        "Mack": _Plan(ChainLadder(triangle)),
        "ODP": _Plan(odp),
        "ODP bootstrap": _Plan(odp, simulate=True),
        "Gamma GLM": _Plan(GLM(triangle, family="gamma")),
        "Hoerl curve": _Plan(GLM(triangle, _HOERL)),
        "Log-linear": _Plan(LogLinear(triangle)),
        "Random walk": _Plan(RandomWalk(triangle)),
    }
    too_slow = []
    if periods <= _MOST_RANDOM_PERIODS:
        plans["Random effects"] = _Plan(RandomEffects(triangle))
    else:
        too_slow.append("Random effects")
    if incurred is not None:
        on_both = RandomEffects(triangle, incurred)  # which refuses a pair that doesn't match
        plans["Mack on incurred"] = _Plan(ChainLadder(incurred))
        plans["Munich chain ladder"] = _Plan(MunichChainLadder(triangle, incurred), simulate=True)
        plans["Paid-incurred chain"] = _Plan(PaidIncurredChain(triangle, incurred))
        if periods <= _MOST_RANDOM_PERIODS:
            plans["Random effects on both"] = _Plan(on_both)
    if loss_ratio is not None:
        with_prior = BornhuetterFerguson(triangle, loss_ratio)
        plans["Bornhuetter-Ferguson"] = _Plan(with_prior, simulate=True)
        plans["Benktander"] = _Plan(Benktander(triangle, loss_ratio), simulate=True)
    if triangle.exposure is not None:
        plans["Cape Cod"] = _Plan(CapeCod(triangle), simulate=True)
        plans["Additive"] = _Plan(Additive(triangle))
        plans["Generalized loss ratio"] = _Plan(GeneralizedLossRatio(triangle))
        if periods <= _MOST_SAMPLED_PERIODS:
            plans["Changing settlement rate"] = _Plan(ChangingSettlementRate(triangle))
        else:
            too_slow.append("Changing settlement rate")
    return plans, too_slow


def standard_fits(
    triangle: Triangle,
    n: int,
    seed: int,
    loss_ratio: LabelValues | None = None,
    full_exposure: bool = False,
    incurred: Triangle | None = None,
) -> tuple[dict[str, Results], dict[str, str]]:
    """Fit each method that suits the data, with `n` replicates where it needs them.

    The fits are given by name, and so is the reason why each other method is left out.
    """
    replicates_array(sum(triangle.shape), n)  # too many are refused now, and not for each method
    plans, too_slow = _plans(triangle, loss_ratio, incurred)
    fits: dict[str, Results] = {}
    refused = dict.fromkeys(too_slow, _SLOW)
    for name, (model, simulate) in steps(plans.items()):
        if full_exposure and isinstance(model, ExposureModel):
            model = model._updated(None, {"full_exposure": True})
        try:
            with quietly():
                fit = fitted(model, {"n": n} if simulate else None, seed)
                if fit.triangle is incurred:
                    fit = fit.unpaid(triangle)
                _ = fit.se  # an error that overflows is a refusal too
            fits[name] = fit
        except ReservingError as error:
            refused[name] = error._note
    if not fits:
        raise ModelError("No method suits these data.", refused["Mack"])
    return fits, refused


def refusal_notes(refused: dict[str, str]) -> list[str]:
    """Write a warning for each method that `standard_fits` left out."""
    return [data_warning(f"{name} is left out.", reason) for name, reason in refused.items()]
