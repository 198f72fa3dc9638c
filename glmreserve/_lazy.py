"""Libraries that are slow to import, and so are imported when they are first used."""

from importlib import import_module
from typing import Any


class _Module:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        vars(self)[name] = value = getattr(import_module(self._name), name)
        return value


linalg = _Module("scipy.linalg")
lapack = _Module("scipy.linalg.lapack")
optimize = _Module("scipy.optimize")
sparse = _Module("scipy.sparse")
special = _Module("scipy.special")
linear_model = _Module("statsmodels.regression.linear_model")
model_warnings = _Module("statsmodels.tools.sm_exceptions")
