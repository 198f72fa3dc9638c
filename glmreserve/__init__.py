"""Non-life claims reserving in which every method is a regression."""

# The public names are listed in __init__.pyi. Each is imported on its first use, so that the
# command starts quickly.

from importlib import import_module as _import
from typing import Any

from glmreserve import registry as _registry

__all__ = sorted(_registry.EXPORTS)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return _import("importlib.metadata").version(__name__)
    if name == "errors":
        return _import(f"{__name__}.errors")
    if name not in _registry.EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = _registry.exported(name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
