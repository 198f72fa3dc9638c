"""A user's function that makes models, with the variables that its formulas name."""

import functools
import inspect
from collections.abc import Callable
from types import CellType, FunctionType
from typing import Any

from glmreserve.errors import ModelError
from glmreserve.formula.surroundings import CARRIED, Surroundings, codes_within, key_of
from glmreserve.formula.variables import names_in
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import caller

# A model class or a partial has no frame of its own, so it is called from this one.
_CALL = compile("_gr_function(*_gr_triangles)", "<model factory>", "eval")
_DEEPEST_SEARCH = 6  # steps from the factory, so that the search doesn't walk the whole program
_LARGEST_SEARCHED = 1000  # a longer collection is taken for data, which hold no formula
_LIBRARIES = ("glmreserve", "numpy", "pandas", "scipy", "statsmodels", "patsy")


def _is_from_library(thing: object) -> bool:
    """Tell whether an object is a library's, or has no module, and so holds no user's formula."""
    if not hasattr(thing, "__module__"):
        return True
    return str(thing.__module__).split(".")[0] in _LIBRARIES


def _reached_by(function: FunctionType) -> list[Any]:
    """List what a function can reach: its closure, its defaults, its constants and its globals."""
    empty_cell = CellType()
    parts = [cell.cell_contents for cell in function.__closure__ or () if cell != empty_cell]
    parts += [function.__defaults__, function.__kwdefaults__]
    for code in codes_within(function.__code__):
        parts.append(code.co_consts)
        parts += [function.__globals__.get(name) for name in code.co_names]
    return parts


def _gather(thing: object, texts: set[str], functions: list[FunctionType], depth: int = 0) -> None:
    """Find the texts that a callable may pass as formulas, and the functions that may pass them."""
    if depth > _DEEPEST_SEARCH:
        return
    parts: list[Any] = []
    if isinstance(thing, str):
        texts.add(thing)
    elif isinstance(thing, functools.partial):
        parts = [thing.func, thing.args, thing.keywords]
    elif (
        isinstance(thing, dict | list | tuple | set | frozenset) and len(thing) < _LARGEST_SEARCHED
    ):
        parts = list(thing.values() if isinstance(thing, dict) else thing)
    elif inspect.ismethod(thing):
        parts = [thing.__func__, thing.__self__]
    elif _is_from_library(thing):
        return
    elif isinstance(thing, FunctionType):
        if thing in functions:
            return
        functions.append(thing)
        parts = _reached_by(thing)
    elif hasattr(thing, "__dict__") and not inspect.ismodule(thing):
        parts = [dict(vars(thing))]
        if not inspect.isclass(thing):
            parts.append(type(thing))
    for part in parts:
        _gather(part, texts, functions, depth + 1)


class Factory:
    """A function that gives the same models here, in a thread and in another process."""

    def __init__(self, function: Callable[..., Any]) -> None:
        if not callable(function):
            raise ModelError(
                "model_factory must turn a triangle into a model, as gr.ChainLadder does, or "
                'lambda tri: gr.GLM(tri, family="gamma").'
            )
        texts: set[str] = set()
        functions: list[FunctionType] = []
        _gather(function, texts, functions)
        # Variables that only a formula's text names would be left behind.
        names = {name for text in texts for name in names_in(text)}
        frame, _ = caller()
        here = Surroundings(frame.f_code, frame.f_globals, frame, names)
        here.values |= {name: value for name, value in frame.f_locals.items() if name in names}
        self._function = function
        self._carried = {key_of(_CALL): here}
        for reached in functions:
            around = Surroundings(reached.__code__, reached.__globals__, frame, names)
            self._carried |= {key_of(code): around for code in codes_within(reached.__code__)}

    def __call__(self, *triangles: Triangle) -> Any:
        """Make the model or the fit of a triangle, with the variables that were carried along."""
        token = CARRIED.set(self._carried)
        try:
            return eval(_CALL, {"_gr_function": self._function, "_gr_triangles": triangles})
        finally:
            CARRIED.reset(token)

    def __getstate__(self) -> dict[str, Any]:
        import cloudpickle  # which, unlike pickle, takes a lambda

        return {"function": cloudpickle.dumps(self._function), "carried": self._carried}

    def __setstate__(self, state: dict[str, Any]) -> None:
        import cloudpickle

        self._function = cloudpickle.loads(state["function"])
        self._carried = state["carried"]
