"""The public interface is promised for good: what a release listed must keep working."""

import argparse
import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import glmreserve as gr
from glmreserve.cli.arguments import parser
from glmreserve.diagnostics.compare import Comparison
from glmreserve.portfolio.table import PortfolioResults
from glmreserve.results.summary import Exported, Summarised, Summary

LISTING = Path(__file__).parent / "data" / "public_names.txt"


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [
        p.replace(annotation=p.empty) for p in parameters if p.name != "self" and p.name[0] != "_"
    ]
    return str(inspect.Signature(bare))


def descendants(kind):
    return [x for child in kind.__subclasses__() for x in (child, *descendants(child))]


def members(kind):
    """What a class adds to the nearest public class above it."""
    above = next(
        (x for x in kind.__mro__[1:] if x in (gr.Results, gr.SimulatedResults, gr.Estimate)), object
    )
    ours = [
        x for x in kind.__mro__ if x.__module__.startswith("glmreserve") and x not in above.__mro__
    ]
    names = {n for x in ours for n in (*vars(x), *inspect.get_annotations(x)) if n[0] != "_"}
    for name in sorted(
        names - set(getattr(kind, "__dataclass_fields__", ()) if hasattr(kind, "_fit_with") else ())
    ):
        member = getattr(kind, name, None)
        called = inspect.isfunction(member) or inspect.ismethod(member)
        assert not called or inspect.getdoc(member), f"{kind.__name__}.{name} has no docstring"
        yield f"{kind.__name__}.{name}{signature(member) if called else ''}"


def listing():
    things = {name: getattr(gr, name) for name in gr.__all__}  # which imports every class
    returned = {*descendants(gr.Results), Comparison, PortfolioResults, Summary}
    returned |= set(descendants(Exported)) - {Summarised}
    lines = [
        line for kind in returned if kind.__name__ != "FormulaResults" for line in members(kind)
    ]
    for name, thing in things.items():
        made_by_us = isinstance(thing, type) and issubclass(thing, Exception | gr.Results)
        lines.append(name if made_by_us or not callable(thing) else name + signature(thing))
        lines += members(thing) if isinstance(thing, type) else []
    lines += [f"datasets.{x}{signature(getattr(gr.datasets, x))}" for x in gr.datasets.__all__]
    commands = next(x for x in parser()._actions if isinstance(x, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        for action in command._actions:
            choices = " " + "|".join(action.choices) if action.choices else ""
            lines += [f"glmreserve {name} {flag}{choices}" for flag in action.option_strings]
    return sorted(set(lines))


def test_names_and_signatures_are_as_listed():
    assert listing() == LISTING.read_text(encoding="utf-8").splitlines()


def parameters(line):
    """Give a listed call's positional parameters in order, and all with their defaults."""
    arguments = ast.parse(f"def f({line.partition('(')[2]}: pass").body[0].args
    names = [x.arg for x in arguments.args]
    defaults = dict(zip(names[::-1], map(ast.unparse, arguments.defaults[::-1]), strict=False))
    for name, value in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True):
        defaults[name.arg] = value and ast.unparse(value)
    stars = [x.arg for x in (arguments.vararg, arguments.kwarg) if x]
    return names, dict.fromkeys(names) | defaults | dict.fromkeys(stars, "*")


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_every_line_of_a_release_still_holds(release):
    def key(line):
        return " ".join(line.split()[:3]) if line.startswith("glmreserve ") else line.split("(")[0]

    today = {key(line): line for line in listing()}
    released = LISTING.with_stem(f"public_names_{release}")
    for line in released.read_text(encoding="utf-8").splitlines():
        # A member may have moved up to all results.
        now = today.get(key(line)) or today[re.sub(r"^\w+Results", "Results", key(line))]
        if "(" not in line:
            assert "(" not in now, line
            if line.startswith("glmreserve "):  # a flag keeps each of its choices
                assert set(line.split()[-1].split("|")) <= set(now.split()[-1].split("|"))
            continue
        (order, old), (new_order, new) = parameters(line), parameters(now)
        # What had to be given may have become optional.
        kept = all(name in new and value in (None, new[name]) for name, value in old.items())
        assert new_order[: len(order)] == order and kept, line
        assert all(new[name] for name in new.keys() - old.keys()), line


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "pandas"}),
        (["fit"], {"matplotlib", "statsmodels", "scipy.optimize", "scipy.stats", "scipy.sparse"}),
    ],
)
def test_the_command_imports_only_what_it_needs(arguments, unwanted):
    def imported(*arguments):
        command = [sys.executable, "-X", "importtime", *arguments]
        lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        return {line.split("|")[-1].strip() for line in lines.splitlines()}

    names = imported("-m", "glmreserve", *arguments)
    if "fit" in arguments:  # in old scipy, these bring others with them
        names -= imported("-c", "import scipy.linalg, scipy.special") - {"argparse"}
    assert "argparse" in names and not [x for x in names if x.startswith(tuple(unwanted))]


if __name__ == "__main__":  # writes the listing again, once a new name is meant to be promised
    LISTING.write_text("\n".join(listing()) + "\n", encoding="utf-8")
