"""The recipe of some results: their model, its options and the steps that lead from it."""

import gc
from collections.abc import Mapping
from dataclasses import dataclass, fields
from importlib import import_module
from typing import Any

from glmreserve._text import listed
from glmreserve.errors import ModelError
from glmreserve.forecast.stored import needs_refit
from glmreserve.model.base import Model
from glmreserve.results.results import Results
from glmreserve.results.views.base import VIEWS, viewed
from glmreserve.triangle.triangle import Triangle

_OTHER_STEPS = ("fit", "bootstrap", "segment")  # than views


@dataclass(frozen=True, eq=False, repr=False)
class SavedModel(Model[Results]):
    """A model's name and options, as data. Its options are attributes."""

    _is_stored = True
    _takes_books = True

    triangle: Triangle
    recipe: Mapping[str, Any]

    _fit = needs_refit
    _earlier = needs_refit
    _later = needs_refit
    _updated = needs_refit

    def __getattr__(self, name: str) -> Any:
        try:
            return vars(self)["recipe"]["options"][name]
        except KeyError:
            raise AttributeError(name) from None

    def __post_init__(self) -> None:
        vars(self).update(_is_calibrated=bool(self.recipe["calibrated"]))

    @property
    def _uses_exposure(self) -> bool:
        return bool(self.recipe["uses_exposure"])

    @property
    def _has_whole_exposure(self) -> bool:
        return bool(self.recipe["options"].get("full_exposure"))

    @property
    def _has_prior_ultimates(self) -> bool:
        return self.recipe["options"].get("prior") is not None

    @property
    def _formula(self) -> str | None:
        return self.recipe["options"].get("formula")

    def _triangles(self) -> list[Triangle]:
        return list(self.recipe["triangles"])

    def __repr__(self) -> str:
        return str(self.recipe["call"])


def _given_options(model: Model[Results]) -> dict[str, Any]:
    """Give a model's options, without those that are plainly at their defaults."""
    options = {}
    for field in fields(model):
        value = getattr(model, field.name)
        is_default = isinstance(value, str | int | float | None) and value is field.default
        if not is_default and field.name != "variables":
            options[field.name] = value
    return options


def recipe_of(fit: Results) -> dict[str, Any]:
    """Give what it takes to make some results again."""
    steps = [list(step) for step in fit._record.steps()]
    if isinstance(fit.model, SavedModel):
        return {**fit.model.recipe, "steps": steps}
    model = fit.model._model_to_save
    options = _given_options(model)
    texts = [value for value in options.values() if isinstance(value, str)]
    return {
        "model": model._stored_name(),
        "options": options,
        "variables": model._variables.needed(texts, fit._unviewed._record.long_table()),
        "unsaved": [],
        "steps": steps,
        "call": repr(model),
        "triangles": fit.model._triangles(),
        "uses_exposure": bool(model._uses_exposure),
        "calibrated": model._is_calibrated,
    }


def _descendants(kind: Any) -> list[Any]:
    return [kind, *(each for child in kind.__subclasses__() for each in _descendants(child))]


def _known_models() -> dict[str, Any]:
    """Give our own models, and those of any other package that has been imported."""
    package = import_module("glmreserve")
    for name in package.__all__:
        getattr(package, name)
    if len({kind._stored_name() for kind in _descendants(Model)}) < len(set(_descendants(Model))):
        gc.collect()  # unpickling leaves an empty twin of a class, which must not take its place
    return {kind._stored_name(): kind for kind in _descendants(Model)}


def model_class(recipe: Mapping[str, Any], variables: Mapping[str, object]) -> Any:
    """Give the class of a recipe's model, or refuse a recipe that can't be followed here."""
    kind = _known_models().get(recipe["model"])
    steps = {name for name, _ in recipe["steps"]}
    if kind is None or not steps <= {*VIEWS, *_OTHER_STEPS}:
        raise ModelError(
            f"The model {recipe['model']} isn't known here. Import or define it, and try again."
        )
    lacking = [name for name in recipe["unsaved"] if name not in variables]
    if lacking:
        raise ModelError(
            f"The formula uses {listed(lacking)}, which a file can't hold. Give it as in "
            f'refit(variables={{"{lacking[0]}": {lacking[0]}}}).'
        )
    return kind


def built_model(kind: Any, options: dict[str, Any], variables: dict[str, object]) -> Any:
    """Make a model whose formulas see the stored `variables`."""
    if variables and "variables" in [field.name for field in fields(kind)]:
        options = {**options, "variables": variables}
    model = kind(**options)
    vars(model)["_scope"] = model._variables.holding(variables)
    return model


def after_step(before: Any, name: str, keywords: dict[str, Any]) -> Any:
    """Take one step of a recipe from a model, or from results."""
    if name in VIEWS:
        return viewed(before, VIEWS[name](**keywords))
    if name == "segment":
        return before[keywords["name"]]
    return getattr(before, name)(**keywords)
