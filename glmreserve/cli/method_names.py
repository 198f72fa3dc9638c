"""The methods by the names that the command uses. None is imported until it is wanted."""

from dataclasses import MISSING, fields
from importlib import import_module
from typing import Any

from glmreserve._text import listed
from glmreserve.errors import ModelError

METHODS: dict[str, str] = {
    "mack": "ChainLadder",
    "glm": "GLM",
    "log-linear": "LogLinear",
    "random-walk": "RandomWalk",
    "expected-loss": "ExpectedLoss",
    "bornhuetter-ferguson": "BornhuetterFerguson",
    "benktander": "Benktander",
    "cape-cod": "CapeCod",
    "additive": "Additive",
    "generalized-loss-ratio": "GeneralizedLossRatio",
    "ppci": "PPCI",
    "ppcf": "PPCF",
    "case-development": "CaseDevelopment",
    "changing-settlement-rate": "ChangingSettlementRate",
    "random-effects": "RandomEffects",
    "munich-chain-ladder": "MunichChainLadder",
    "paid-incurred-chain": "PaidIncurredChain",
    "growth-curve": "GrowthCurve",
}
_ALIASES = {"chainladder": "mack", "odp": "glm", "bf": "bornhuetter-ferguson"}
_ALIASES |= {"munich": "munich-chain-ladder", "pic": "paid-incurred-chain", "clark": "growth-curve"}
_ALIASES |= {"csr": "changing-settlement-rate"} | {x.replace("-", ""): x for x in METHODS}


def method_name(text: str) -> str:
    """The listed name of a method, from its class name or a usual short form."""
    return _ALIASES.get(text.lower().replace("-", "").replace("_", ""), text)


def model_of(method: str) -> Any:
    """The class of a listed name."""
    return getattr(import_module("glmreserve"), METHODS[method])


def check_options(method: str, options: dict[str, Any]) -> None:
    """Refuse keywords that a method doesn't take, and the lack of one that it needs."""
    accepted = fields(model_of(method))[1:]
    if unknown := [name for name in options if name not in [field.name for field in accepted]]:
        raise ModelError(
            f"{method} has no option {listed(unknown)}. It takes "
            f"{listed((field.name for field in accepted), 20)}."
        )
    for field in accepted:
        if field.default is MISSING and field.name not in options:
            raise ModelError(
                f"{method} needs a second triangle. Give --{field.name.replace('_', '-')}."
            )
