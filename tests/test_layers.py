"""The layers know of each other only what is named."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import glmreserve as gr

ROOT = Path(gr.__file__).parent


def test_upper_layers_use_no_other_modules_private_members():
    found = []
    for path in (
        x for layer in ("analysis", "storage", "app") for x in ROOT.glob(f"{layer}/**/*.py")
    ):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        uses = [x for x in nodes if isinstance(x, ast.Attribute) and x.attr.startswith("_")]
        own = {
            x.attr for x in uses if ast.unparse(x.value) == "self" or isinstance(x.ctx, ast.Store)
        }
        own |= {x.name for x in nodes if isinstance(x, ast.FunctionDef)}
        own |= {ast.unparse(x.target) for x in nodes if isinstance(x, ast.AnnAssign)}
        found += [
            f"{path.name}: {ast.unparse(x)}"
            for x in uses
            if x.attr not in {*own, "_replace"} and x.attr[1] != "_"
        ]
    assert found == []


def test_the_modules_of_results_form_no_circle():
    """Not even for their types alone."""
    needs = {}
    for path in ROOT.glob("results/*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        modules = [x.module for x in nodes if isinstance(x, ast.ImportFrom)]
        needs[path.stem] = {
            x.split(".")[-1] for x in modules if x.startswith("glmreserve.results.")
        }
    order = list(TopologicalSorter(needs).static_order())
    assert order.index("core") < order.index("base")
