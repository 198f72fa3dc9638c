"""The public names and the built-in methods, as ``__init__.pyi`` lists them.

The command's help reads these lists, so this module imports only the standard library.
"""

import ast
import pkgutil
from importlib import import_module
from typing import Any, NamedTuple

_PACKAGE = "glmreserve"
_STUB = "__init__.pyi"


class Home(NamedTuple):
    """The module in which a public name is defined, and what it is called there."""

    module: str
    name: str


def _read_stub() -> dict[str, Home]:
    """Find the home of each name that the stub imports, or gives as an alias of another."""
    source = pkgutil.get_data(_PACKAGE, _STUB)
    if source is None:
        raise ImportError(f"{_PACKAGE} is installed without its file {_STUB}.")
    homes = {}
    for statement in ast.parse(source).body:
        match statement:
            case ast.ImportFrom(module=str(module), names=names):
                for imported in names:
                    homes[imported.name] = Home(module, imported.name)
            case ast.Assign(targets=[ast.Name(id=alias)], value=ast.Name(id=original)):
                homes[alias] = homes[original]
    return homes


def _is_method(name: str, home: Home) -> bool:
    """Tell whether a name is that of a class from the folder of methods, and not an alias."""
    is_class = name[0].isupper()
    return is_class and name == home.name and home.module.startswith(f"{_PACKAGE}.methods.")


#: Every public name, with its home.
EXPORTS = _read_stub()
#: The class names of the built-in methods, in the order of the stub.
METHODS = tuple(name for name, home in EXPORTS.items() if _is_method(name, home))


def exported(name: str) -> Any:
    """Import what a public name stands for."""
    home = EXPORTS[name]
    if home.module == _PACKAGE:  # a subpackage, such as datasets
        return import_module(f"{_PACKAGE}.{home.name}")
    return getattr(import_module(home.module), home.name)
