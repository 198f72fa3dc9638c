"""A user's function that makes models, with the variables that its formulas name."""

import functools
import inspect
from collections.abc import Callable
from types import FunctionType
from typing import Any

from glmreserve.errors import ModelError
from glmreserve.formula.surroundings import CARRIED, Surroundings, codes_within, key_of
from glmreserve.formula.variables import names_in
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import caller

# A model class or a partial has no frame of its own, so it is called from this one.
_CALL = compile("_gr_function(*_gr_triangles)", "<model factory>", "eval")
_DEPTH = 6
_LIBRARIES = ("glmreserve", "numpy", "pandas", "scipy", "statsmodels", "patsy")


def _gather(thing: object, texts: set[str], functions: list[FunctionType], depth: int = 0) -> None:
    """Find the texts that a callable may pass as formulas, and the functions that may pass them."""
    parts: list[Any] = []
    if isinstance(thing, str):
        texts.add(thing)
    elif isinstance(thing, functools.partial):
        parts = [thing.func, thing.args, thing.keywords]
    elif isinstance(thing, dict | list | tuple | set | frozenset) and len(thing) < 1000:
        parts = list(thing.values() if isinstance(thing, dict) else thing)
    elif inspect.ismethod(thing):
        parts = [thing.__func__, thing.__self__]
    elif str(getattr(thing, "__module__", "numpy")).split(".")[0] in _LIBRARIES:
        return
    elif isinstance(thing, FunctionType):
        if thing in functions:
            return
        functions.append(thing)
        cells = [cell.cell_contents for cell in thing.__closure__ or () if cell != type(cell)()]
        parts = [*cells, thing.__defaults__, thing.__kwdefaults__]
        for code in codes_within(thing.__code__):
            parts += [code.co_consts, *(thing.__globals__.get(name) for name in code.co_names)]
    elif hasattr(thing, "__dict__") and not inspect.ismodule(thing):
        parts = [dict(vars(thing)), *([] if inspect.isclass(thing) else [type(thing)])]
    for part in parts if depth < _DEPTH else ():
        _gather(part, texts, functions, depth + 1)


class Factory:
    """Gives the same models here, in a thread and in another process, even if it is a lambda."""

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
        names, frame = {name for text in texts for name in names_in(text)}, caller()[0]
        here = Surroundings(frame.f_code, frame.f_globals, frame, names)
        here.values |= {name: value for name, value in frame.f_locals.items() if name in names}
        self._function, self._carried = function, {key_of(_CALL): here}
        for found in functions:
            around = Surroundings(found.__code__, found.__globals__, frame, names)
            self._carried |= {key_of(code): around for code in codes_within(found.__code__)}

    def __call__(self, *triangles: Triangle) -> Any:
        """The model or the fit of a triangle."""
        token = CARRIED.set(self._carried)
        try:
            return eval(_CALL, {"_gr_function": self._function, "_gr_triangles": triangles})
        finally:
            CARRIED.reset(token)

    def __getstate__(self) -> dict[str, Any]:
        import cloudpickle

        return {"function": cloudpickle.dumps(self._function), "carried": self._carried}

    def __setstate__(self, state: dict[str, Any]) -> None:
        import cloudpickle

        self._function, self._carried = cloudpickle.loads(state["function"]), state["carried"]
