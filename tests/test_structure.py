"""The package keeps the shape that docs/architecture.md describes."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import glmreserve as gr
from glmreserve.results.core import Record
from glmreserve.results.derived import Derived

ROOT = Path(gr.__file__).parent


def module_name(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")


def descendants(kind):
    return [each for child in kind.__subclasses__() for each in (child, *descendants(child))]


def test_no_modules_import_each_other_in_a_circle():
    """Imports for the type checker, and those within a function, count too."""
    paths = {module_name(path): path for path in ROOT.rglob("*.py")}
    needs = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module in paths:
                for alias in node.names:
                    submodule = f"{node.module}.{alias.name}"
                    needs[name].add(submodule if submodule in paths else node.module)
    order = list(TopologicalSorter(needs).static_order())
    assert order.index("glmreserve.forecast.base") < order.index("glmreserve.results.results")


def test_a_class_of_results_only_adds_members():
    for name in gr.__all__:
        getattr(gr, name)
    inherited = {name for name in dir(gr.Results) if not name.startswith("__")}
    kinds = descendants(gr.Results)
    assert len(kinds) > 10
    assert {kind: inherited & set(vars(kind)) for kind in kinds} == {kind: set() for kind in kinds}


def test_a_derived_record_answers_as_its_source_unless_it_is_listed_here():
    """A new member of `Record` must be forwarded, or else be placed in one of these groups."""
    from_own_attributes = {"title", "notes", "all_notes", "heading"}
    asked_of_regression_record = {"regression", "residuals", "checks", "stored_checks"}
    asked_of_regression_record |= {"link_ratio_tables"}
    said_by_each_kind = {"steps", "unviewed", "updated", "segment", "one_year_formula"}
    said_by_each_kind |= {"with_each_part", "own_bootstrap"}
    members = {name for name in vars(Record) if not name.startswith("_")}
    unforwarded = members - set(vars(Derived))
    assert unforwarded == from_own_attributes | asked_of_regression_record | said_by_each_kind
