"""The user's own variables, as formulas and expressions see them."""

import inspect
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from glmreserve._text import listed
from glmreserve.errors import ModelError
from glmreserve.formula.snapshot import are_same, parts_named, snapshot
from glmreserve.formula.surroundings import (
    CARRIED,
    Surroundings,
    key_of,
    pickled,
    unpickled,
)
from glmreserve.notes import Option, say
from glmreserve.triangle.building.frames import as_numbers
from glmreserve.triangle.time.timeline import TIME_COLUMNS
from glmreserve.warn import assumption_warning, caller

_FUNCTIONS = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt}
# A name that follows no dot, and isn't the keyword of an argument.
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*+(?!\s*=[^=])")
_ALWAYS_HIDDEN = {"np", "origin", "dev", "calendar"}  # no variable of the user's replaces these


def names_in(text: str) -> set[str]:
    """Find the names that a formula or an expression mentions, apart from keywords of calls."""
    return set(_NAME.findall(text))


class Scope:
    """The user's variables that some expressions mention, as they stood when captured.

    They are taken from `given` first, and then from the code that called this package.
    """

    def __init__(self, *texts: Any, given: Mapping[str, object] | None = None) -> None:
        if not isinstance(given, Mapping | None):
            raise ModelError('variables must be a dict by name, as in {"k": 4}.')
        self._values: dict[str, Any] = {}
        self._doubtful: set[str] = set()
        text = " ; ".join(text for text in texts if isinstance(text, str))
        if text:
            self._capture(text, given or {})

    def _capture(self, text: str, given: Mapping[str, object]) -> None:
        """Take the variables that a text names from `given` and from the user's code."""
        names = names_in(text)
        frame, _ = caller()
        here = Surroundings(frame.f_code, frame.f_globals, frame, names)
        # A function that runs in a worker has brought the surroundings that it was handed over in.
        carried = CARRIED.get() or {}
        at_home = carried.get(key_of(frame.f_code), here)
        local = {} if frame.f_locals is frame.f_globals else frame.f_locals
        visible = {**here.values, **at_home.values, **here.near, **local, **given}
        for name in names & visible.keys():
            self._values[name] = _as_it_stands(name, visible[name], text)
        self._doubtful = at_home.doubtful - {*local, *given}

    def over(self, earlier: "Scope") -> "Scope":
        """Make a scope of these variables, and of the `earlier` ones that they don't replace."""
        scope = Scope()
        scope._values = {**earlier._values, **self._values}
        # The earlier texts may use parts of a variable that the new ones have left uncopied.
        for name in (self._values.keys() & earlier._values.keys()) - {"C", "I", *_ALWAYS_HIDDEN}:
            scope._values[name] = snapshot(self._values[name])
        scope._doubtful = self._doubtful | (earlier._doubtful - self._values.keys())
        return scope

    def in_place_of(self, given: Mapping[str, object]) -> dict[str, object]:
        """Put the copies that were taken in place of the variables that were `given`."""
        return {name: self._values.get(name, value) for name, value in given.items()}

    def holding(self, values: Mapping[str, object]) -> "Scope":
        """Make a scope with these values, and none of the caller's."""
        scope = Scope()
        scope._values = dict(values)
        return scope

    def needed(self, texts: list[str], table: pd.DataFrame) -> dict[str, Any]:
        """Pick the variables that some texts use. A column or ``C`` hides one of its name."""
        unused = {*self.columns(table), "np"}
        for name in ("C", "I"):
            if any(f"{name}(" in text for text in texts):
                unused.add(name)
        for text in texts:
            unused.difference_update(re.findall(r"@\s*(\w+)", text))
        # A module that is named as one of our terms, as re is, doesn't take the term's place.
        for name in ("re", "rw", "s", "trend", "poly"):
            if inspect.ismodule(self._values.get(name)):
                unused.add(name)
        return {name: value for name, value in self._values.items() if name not in unused}

    def key(self, text: str) -> str | None:
        """Write the variables that a text may use as a key, if they are plain numbers or texts."""
        names = (names_in(text) & self._values.keys()) - _ALWAYS_HIDDEN
        values = {name: self._values[name] for name in sorted(names)}
        if not all(map(_is_plain, values.values())):
            return None
        return repr((values, sorted(self._doubtful)))

    def changed_since(self, earlier: "Scope") -> set[str]:
        """Name the variables that now have another value than in an `earlier` scope."""
        shared = self._values.keys() & earlier._values.keys()
        return {name for name in shared if not are_same(self._values[name], earlier._values[name])}

    @property
    def variables(self) -> dict[str, Any]:
        """The names for an evaluation, among which ``np`` is numpy whatever the caller holds."""
        return {**_FUNCTIONS, **self._values, "np": np}

    def columns(self, table: pd.DataFrame) -> list[Any]:
        """List the columns that expressions see. The user's own `origin_year`, say, hides ours."""
        hidden = self._values.keys() & TIME_COLUMNS
        return [name for name in table.columns if name not in hidden]

    def doubts(self, text: str, table: pd.DataFrame) -> list[str]:
        """Warn where a name in `text` may not stand for what the user meant."""
        notes: list[str] = []
        used = names_in(text)
        columns = set(self.columns(table))
        called = set(re.findall(r"(\w+)\s*\(", text))
        doubtful = sorted((used & self._doubtful) - columns - called - {"np"})
        if doubtful:
            name = doubtful[0]
            cure = Option("variables", shown=f'{{"{name}": {name}}}')
            note = assumption_warning(
                f'In "{text}", {listed(doubtful)} is the module\'s variable.',
                "The enclosing function has one too, but has returned.",
                say("To use that, pass {}.", cure),
            )
            notes.append(note)
        hiding = sorted((used & set(table.columns)) - columns)
        if hiding and not used & columns:
            note = assumption_warning(
                f'In "{text}", {listed(hiding)} is your own variable, and not the column of the '
                "long table. To use the column, rename the variable."
            )
            notes.append(note)
        return notes

    def __getstate__(self) -> dict[str, Any]:
        # A fit must pickle even if its formula used a module or a local function.
        return {"values": pickled(self._values), "doubtful": self._doubtful}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._values = unpickled(state["values"])
        self._doubtful = state["doubtful"]


def _as_it_stands(name: str, value: Any, text: str) -> Any:
    """Copy as much of a variable as a text can use, so that later edits don't change a model."""
    is_patsys = name in ("C", "I") and not re.search(rf"(?<![\w.]){name}\b(?!\s*\()", text)
    is_hidden = name in _ALWAYS_HIDDEN and not re.search(rf"@\s*{name}\b", text)
    if is_patsys or is_hidden:
        return value
    return as_numbers(snapshot(value, parts_named(name, text)))


def _is_plain(value: Any) -> bool:
    """Tell whether a value is a number, a text or a list of those, which its repr tells in full."""
    items = value if type(value) in (list, tuple) else [value]
    return all(type(item) in (int, float, str) for item in items)
