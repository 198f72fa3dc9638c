"""Libraries that are slow to import, and so are imported when they are first used."""

from importlib import import_module
from typing import Any


class _Module:
    """A stand-in for a module, which imports it when one of its names is first asked for."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, name: str) -> Any:
        # Tools such as pickle and inspect probe for private names, which must import nothing.
        if name.startswith("_"):
            raise AttributeError(name)
        value = getattr(import_module(self._name), name)
        setattr(self, name, value)  # so that the next use doesn't come here
        return value


linalg = _Module("scipy.linalg")
lapack = _Module("scipy.linalg.lapack")
optimize = _Module("scipy.optimize")
sparse = _Module("scipy.sparse")
special = _Module("scipy.special")
smoothers = _Module("statsmodels.nonparametric.smoothers_lowess")
linear_model = _Module("statsmodels.regression.linear_model")
model_warnings = _Module("statsmodels.tools.sm_exceptions")
