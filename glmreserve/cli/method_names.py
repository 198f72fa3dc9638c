"""The methods by the names that the command uses. None is imported until it is wanted."""

import re
from collections.abc import Collection
from dataclasses import MISSING, fields
from typing import Any

from glmreserve import registry
from glmreserve._text import listed
from glmreserve.cli.flags import flag_of
from glmreserve.errors import ModelError

# The command gives a method one triangle at a time, so it can't offer these.
_FOR_BOOKS_ONLY = ("MultivariateChainLadder",)
# A method is listed by its class name in lower case with hyphens, unless it is named here.
_LISTED_AS = {"ChainLadder": "mack"}
_SHORT_FORMS = {
    "odp": "GLM",
    "bf": "BornhuetterFerguson",
    "csr": "ChangingSettlementRate",
    "munich": "MunichChainLadder",
    "pic": "PaidIncurredChain",
}
# A word starts at the L of "LogLinear", and at the T of "GLMTree".
_START_OF_WORD = re.compile(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")


def _listed_name(class_name: str) -> str:
    """Give the name under which the command lists a method, such as log-linear for LogLinear."""
    if class_name in _LISTED_AS:
        return _LISTED_AS[class_name]
    return _START_OF_WORD.sub("-", class_name).lower()


#: The class name of each choice of ``--method``.
METHODS = {_listed_name(name): name for name in registry.METHODS if name not in _FOR_BOOKS_ONLY}


def _letters(name: str) -> str:
    """Drop the case, hyphens and underscores of a name, which the user may type in any way."""
    return name.lower().replace("-", "").replace("_", "")


def method_name(text: str) -> str:
    """Give the listed name of a method from any of its names. Other text stays as it is."""
    class_names = {_letters(name): home.name for name, home in registry.EXPORTS.items()}
    class_names |= {_letters(name): class_name for name, class_name in METHODS.items()}
    class_names |= _SHORT_FORMS
    class_name = class_names.get(_letters(text), "")
    if class_name in METHODS.values():
        return _listed_name(class_name)
    return text


def model_of(method: str) -> Any:
    """Import the class of a method from its listed name."""
    return registry.exported(METHODS[method])


def default_method(keywords: Collection[str]) -> str:
    """Choose the method that the given keywords imply, where none is named."""
    if "formula" in keywords or "family" in keywords:
        return "glm"
    if "incurred" in keywords:
        return "random-effects"
    return "mack"


def check_options(method: str, options: dict[str, Any]) -> None:
    """Refuse keywords that a method doesn't take, and the lack of one that it needs."""
    accepted = fields(model_of(method))[1:]  # the first is the triangle
    names = [field.name for field in accepted]
    unknown = [name for name in options if name not in names]
    if unknown:
        raise ModelError(
            f"{method} has no option {listed(unknown)}. It takes {listed(names, len(names))}."
        )
    for field in accepted:
        if field.default is MISSING and field.name not in options:
            raise ModelError(f"{method} needs a second triangle. Give {flag_of(field.name)}.")
