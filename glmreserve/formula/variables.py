"""The user's own variables, as formulas and expressions see them."""

import copy
import inspect
import pickle
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from contextvars import ContextVar
from types import CodeType, FrameType
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve.errors import ModelError
from glmreserve.triangle.building.frames import as_numbers
from glmreserve.triangle.time.timeline import TIME_COLUMNS
from glmreserve.warn import assumption_warning, caller

_FUNCTIONS = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt}
CodeKey = tuple[str, int, bytes]


def names_in(text: str) -> set[str]:
    """The variable names that a formula or an expression mentions. Keywords are none."""
    return set(re.findall(r"(?<![\w.])[^\W\d]\w*+(?!\s*=[^=])", text))


def codes_within(code: CodeType) -> Iterator[CodeType]:
    """A function's code, and that of every function, lambda and comprehension in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_within(constant)


def key_of(code: CodeType) -> CodeKey:
    """What tells a function's code in another process too, where its file has no name."""
    return code.co_qualname, code.co_firstlineno, code.co_code


def _out_of_reach(code: CodeType, module: dict[str, Any], running: set[CodeType]) -> set[str]:
    """The variables of functions that enclose `code` and have returned."""
    first, *rest = code.co_qualname.partition(".<locals>")[0].split(".")
    outer = module.get(first)
    for name in rest:
        outer = inspect.getattr_static(outer, name, None)
    top = getattr(inspect.unwrap(outer) if callable(outer) else None, "__code__", None)
    around = (
        [x for x in codes_within(top) if x is not code and code in codes_within(x)] if top else []
    )
    return {name for x in around if x not in running for name in (*x.co_varnames, *x.co_cellvars)}


class Surroundings:
    """The variables round a function: those of the functions that enclose it, and its module's."""

    def __init__(
        self, code: CodeType, module: dict[str, Any], frame: FrameType | None, names: set[str]
    ) -> None:
        self.values, running = {name: module[name] for name in names & module.keys()}, set()
        near: dict[str, Any] = {}
        while frame is not None and code.co_flags & inspect.CO_NESTED:
            outer = frame.f_code
            ours = frame.f_globals is module and outer.co_flags & inspect.CO_NEWLOCALS
            if ours and outer is not code and outer not in running and code in codes_within(outer):
                near = {**frame.f_locals, **near}
                running.add(outer)
            frame = frame.f_back
        self.near = {name: near[name] for name in names & near.keys()}
        self.values |= self.near
        #: Names for which the module's variable may not be the one that was meant.
        self.doubtful = (self.values.keys() - near.keys()) & _out_of_reach(code, module, running)

    def __getstate__(self) -> dict[str, Any]:
        return {"values": packed(self.values), "doubtful": self.doubtful}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.values, self.doubtful, self.near = unpacked(state["values"]), state["doubtful"], {}


#: The surroundings that functions had where they were handed over, while they run elsewhere.
CARRIED: ContextVar[Mapping[CodeKey, Surroundings] | None] = ContextVar("carried", default=None)


def packed(values: Mapping[str, object]) -> dict[str, bytes]:
    """Those of some variables that can reach another process, local functions among them."""
    import cloudpickle

    sent = {}
    for name, value in values.items():
        with suppress(pickle.PicklingError, TypeError, AttributeError, ValueError):
            sent[name] = cloudpickle.dumps(value)
    return sent


def unpacked(sent: Mapping[str, bytes]) -> dict[str, Any]:
    """The variables that were `packed`."""
    return {name: pickle.loads(value) for name, value in sent.items()}


class Scope:
    """The user's variables that some expressions mention, as they stood when captured."""

    def __init__(self, *texts: Any, given: Mapping[str, object] | None = None) -> None:
        if not isinstance(given, Mapping | None):
            raise ModelError('variables must be a dict by name, as in {"k": 4}.')
        names = {name for text in texts if isinstance(text, str) for name in names_in(text)}
        self._values: dict[str, Any] = {}
        self._doubtful: set[str] = set()
        if names:
            frame = caller()[0]
            around = (CARRIED.get() or {}).get(key_of(frame.f_code))
            here = Surroundings(frame.f_code, frame.f_globals, frame, names)
            local = frame.f_locals if frame.f_locals is not frame.f_globals else {}
            space = {
                **here.values,
                **(around or here).values,
                **here.near,
                **local,
                **(given or {}),
            }
            self._doubtful = (around or here).doubtful - {*local, *(given or {})}
            for name in names & space.keys():
                mutable = isinstance(space[name], list | dict | np.ndarray | pd.Series)
                self._values[name] = as_numbers(copy.copy(space[name]) if mutable else space[name])

    def over(self, earlier: "Scope") -> "Scope":
        """These variables, and the `earlier` ones that they don't replace."""
        scope = Scope()
        scope._values = {**earlier._values, **self._values}
        scope._doubtful = self._doubtful | (earlier._doubtful - self._values.keys())
        return scope

    def holding(self, values: Mapping[str, object]) -> "Scope":
        """A scope with these values, and none of the caller's."""
        scope = Scope()
        scope._values = dict(values)
        return scope

    def needed(self, texts: list[str], table: pd.DataFrame) -> dict[str, Any]:
        """The variables that some texts really use: a column or ``C`` hides one of its name."""
        hidden = {
            *self.columns(table),
            "np",
            *(x for x in "CI" if any(f"{x}(" in t for t in texts)),
        }
        hidden -= {name for text in texts for name in re.findall(r"@\s*(\w+)", text)}
        terms = {
            x for x in ("re", "rw", "s", "trend", "poly") if inspect.ismodule(self._values.get(x))
        }
        return {name: x for name, x in self._values.items() if name not in hidden | terms}

    def key(self, text: str) -> str | None:
        """The variables that a text may use, or None unless all are plain numbers or texts."""
        names = names_in(text) & self._values.keys() - {"np", "origin", "dev", "calendar"}
        values = {name: self._values[name] for name in sorted(names)}
        items = (y for x in values.values() for y in (x if type(x) in (list, tuple) else [x]))
        plain = all(type(x) in (int, float, str) for x in items)
        return repr((values, sorted(self._doubtful))) if plain else None

    def changed_since(self, earlier: "Scope") -> set[str]:
        """The variables that now have another value."""
        both = self._values.keys() & earlier._values.keys()
        pairs = {name: (self._values[name], earlier._values[name]) for name in both}
        return {name for name, (a, b) in pairs.items() if a is not b and repr(a) != repr(b)}

    @property
    def variables(self) -> dict[str, Any]:
        """Names for evaluation. ``np`` is numpy whatever the caller holds."""
        return {**_FUNCTIONS, **self._values, "np": np}

    def columns(self, table: pd.DataFrame) -> list[Any]:
        """The columns that expressions see. The user's own `origin_year`, say, hides ours."""
        return [x for x in table.columns if x not in TIME_COLUMNS or x not in self._values]

    def doubts(self, text: str, table: pd.DataFrame) -> list[str]:
        """Warn where a name in `text` may not stand for what the user meant."""
        used, columns, notes = names_in(text), set(self.columns(table)), []
        called = set(re.findall(r"(\w+)\s*\(", text))
        if far := sorted(used & self._doubtful - columns - called - {"np"}):
            notes.append(
                f'In "{text}", {listed(far)} is the module\'s variable. The enclosing function has '
                f'one too, but has returned. To use that, pass variables={{"{far[0]}": {far[0]}}}.'
            )
        hiding = sorted(used & set(table.columns) - columns)
        if hiding and not used & columns:
            notes.append(
                f'In "{text}", {listed(hiding)} is your own variable, and not the column of the '
                "long table. To use the column, rename the variable."
            )
        return [assumption_warning(note) for note in notes]

    def __getstate__(self) -> dict[str, Any]:
        # A fit must pickle even if its formula used a module or a local function.
        return {"values": packed(self._values), "doubtful": self._doubtful}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._values, self._doubtful = unpacked(state["values"]), state["doubtful"]
