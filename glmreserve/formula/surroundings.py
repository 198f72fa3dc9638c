"""The variables round a user's function, found on the stack and carried to other processes."""

import inspect
import pickle
from collections.abc import Iterator, Mapping
from contextlib import suppress
from contextvars import ContextVar
from types import CodeType, FrameType
from typing import Any

CodeKey = tuple[str, int, bytes]


class Surroundings:
    """The variables round a function: those of the functions that enclose it, and its module's.

    Only the `names` are looked for. The enclosing functions are sought from `frame` upward.
    """

    def __init__(
        self, code: CodeType, module: dict[str, Any], frame: FrameType | None, names: set[str]
    ) -> None:
        enclosing, running = _enclosing_variables(code, module, frame)
        #: The variables of the enclosing functions that are still running.
        self.near = {name: enclosing[name] for name in names & enclosing.keys()}
        #: Those, and the module's variables that they don't hide.
        self.values = {name: module[name] for name in names & module.keys()} | self.near
        from_module = self.values.keys() - self.near.keys()
        #: Names for which the module's variable may not be the one that was meant.
        self.doubtful = from_module & _names_out_of_reach(code, module, running)

    def __getstate__(self) -> dict[str, Any]:
        return {"values": pickled(self.values), "doubtful": self.doubtful}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.near = {}
        self.values = unpickled(state["values"])
        self.doubtful = state["doubtful"]


#: The surroundings that functions had where they were handed over, while they run elsewhere.
CARRIED: ContextVar[Mapping[CodeKey, Surroundings] | None] = ContextVar("carried", default=None)


def codes_within(code: CodeType) -> Iterator[CodeType]:
    """Yield a function's code, and that of every function, lambda and comprehension in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_within(constant)


def key_of(code: CodeType) -> CodeKey:
    """Identify a function's code in a way that holds in another process, without its file."""
    return code.co_qualname, code.co_firstlineno, code.co_code


def _encloses(outer: CodeType, code: CodeType) -> bool:
    """Tell whether `code` is defined within `outer`, at any depth."""
    return outer is not code and code in codes_within(outer)


def _enclosing_variables(
    code: CodeType, module: dict[str, Any], frame: FrameType | None
) -> tuple[dict[str, Any], set[CodeType]]:
    """Collect the variables of the running functions that enclose `code`, and those functions.

    Of two variables with one name, that of the nearer function is taken.
    """
    variables: dict[str, Any] = {}
    running: set[CodeType] = set()
    if not code.co_flags & inspect.CO_NESTED:
        return variables, running
    while frame is not None:
        outer = frame.f_code
        is_function_of_module = frame.f_globals is module and outer.co_flags & inspect.CO_NEWLOCALS
        if is_function_of_module and outer not in running and _encloses(outer, code):
            variables = {**frame.f_locals, **variables}
            running.add(outer)
        frame = frame.f_back
    return variables, running


def _names_out_of_reach(code: CodeType, module: dict[str, Any], running: set[CodeType]) -> set[str]:
    """Name the variables of the functions that enclose `code` and have already returned."""
    outermost = _outermost_code(code, module)
    if outermost is None:
        return set()
    names: set[str] = set()
    for outer in codes_within(outermost):
        if _encloses(outer, code) and outer not in running:
            names.update(outer.co_varnames, outer.co_cellvars)
    return names


def _outermost_code(code: CodeType, module: dict[str, Any]) -> CodeType | None:
    """Find the code of the module's function or method in which `code` is defined."""
    first, *attributes = code.co_qualname.partition(".<locals>")[0].split(".")
    function = module.get(first)
    for name in attributes:
        function = inspect.getattr_static(function, name, None)
    if not callable(function):
        return None
    return getattr(inspect.unwrap(function), "__code__", None)


def pickled(values: Mapping[str, object]) -> dict[str, bytes]:
    """Pickle each variable that can reach another process, local functions among them."""
    import cloudpickle

    pickles = {}
    for name, value in values.items():
        with suppress(pickle.PicklingError, TypeError, AttributeError, ValueError):
            pickles[name] = cloudpickle.dumps(value)
    return pickles


def unpickled(pickles: Mapping[str, bytes]) -> dict[str, Any]:
    """Restore the variables that were `pickled`."""
    return {name: pickle.loads(value) for name, value in pickles.items()}
