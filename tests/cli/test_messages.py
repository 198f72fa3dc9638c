"""Every message in the source carries its advice as values, or the command couldn't respell it."""

import ast
import re
from functools import cache
from pathlib import Path

import pytest

import glmreserve as gr
from glmreserve.cli.advice import in_flags
from glmreserve.notes import Option, say

PACKAGE = Path(gr.__file__).parent
# A keyword inside a call's brackets is part of that call, as in rw(origin, sd=0.1).
CALL_OR_KEYWORD = re.compile(r"\w\([^()]*(?:\([^()]*\)[^()]*)*\)|(?<![\w(.-])(\w+)=(?!=)")
# The functions whose value is a note with advice or cells.
NOTE_MAKERS = {"say", "sentences", "in_python", "name_cells", "exclusion", "about", "about_segment"}
NOTE_ATTRIBUTES = {"_note", "uneven"}
# The command never shows the text that these functions are given.
UNSHOWN = {"in_python", "compile"}
# What may stand as plain text, by file.
ALLOWED = {
    # Here by= and prior= are arguments of a term in a formula.
    "formula/doubts.py": {"by="},
    "formula/factors.py": {"by="},
    "formula/random_terms.py": {"prior="},
    "formula/refusals.py": {"by=", "prior="},
    "methods/random_effects/priors.py": {"prior="},
    "regression/scale_solutions.py": {"by="},
    # This is in a fact of Triangle.source, which the command shows as it is.
    "io/decoding.py": {"encoding="},
    # This is an argument of risk_margin, and not the bootstrap's option of the same name.
    "review/risk_margin.py": {"method="},
    # These refusals go into a cell of a table, and into an AssertionError.
    "diagnostics/stability.py": {"error"},
    "laws/of_results.py": {"refusal"},
    "notes.py": {"In Python, "},  # where in_python writes it
    "cli/arguments.py": {"last=", "process="},  # the help's examples of --option
}


def has_a_spelling(keyword):
    note = say("{}", Option(keyword))
    return in_flags(note) != note


def texts(node):
    """Yield the line and text of each string but docstrings, with {} for an f-string's field."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if called_name(node) in UNSHOWN:
        return
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.lineno, node.value
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.JoinedStr):
        parts = [x.value if isinstance(x, ast.Constant) else "{}" for x in children]
        yield node.lineno, "".join(parts)
        children = [x for x in children if not isinstance(x, ast.Constant)]
    for child in children:
        yield from texts(child)


def plain_advice(tree):
    """Yield the line and the words of each piece of advice that is written as plain text."""
    for line, text in texts(tree):
        if "In Python, " in text:
            yield line, "In Python, "
        for keyword in CALL_OR_KEYWORD.findall(text):
            if keyword and has_a_spelling(keyword):
                yield line, f"{keyword}="


def called_name(node):
    if not isinstance(node, ast.Call):
        return None
    return getattr(node.func, "id", None) or getattr(node.func, "attr", None)


def turned_to_text(node):
    """List the expressions of which a node keeps only the letters."""
    if isinstance(node, ast.FormattedValue):
        return [node.value]
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        return [node.left, node.right]
    if called_name(node) in ("str", "format"):
        return node.args
    return []


def names_of_notes(function):
    """Find the variables of a function that are given a note, or one of our errors."""
    names = set()
    for node in ast.walk(function):
        if isinstance(node, ast.Assign) and called_name(node.value) in NOTE_MAKERS:
            names |= {x.id for x in node.targets if isinstance(x, ast.Name)}
        if isinstance(node, ast.ExceptHandler) and node.name:
            caught = {x.id for x in ast.walk(node.type) if isinstance(x, ast.Name)}
            if caught & {"ReservingError", "DataError", "ModelError"}:
                names.add(node.name)
    return names


def is_note(node, variables):
    if isinstance(node, ast.Name):
        return node.id in variables
    if isinstance(node, ast.Attribute):
        return node.attr in NOTE_ATTRIBUTES
    return called_name(node) in NOTE_MAKERS


def flattened_notes(tree):
    """Yield the line and the source of each note that an f-string, + or str() makes plain text."""
    for function in ast.walk(tree):
        if not isinstance(function, ast.FunctionDef):
            continue
        names = names_of_notes(function)
        for node in ast.walk(function):
            for value in turned_to_text(node):
                if is_note(value, names):
                    yield value.lineno, ast.unparse(value)


@cache
def parsed_files():
    return {
        path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
        for path in sorted(PACKAGE.rglob("*.py"))
    }


def faults_in_the_package(find):
    faults = []
    for name, tree in parsed_files().items():
        for line, words in find(tree):
            if words not in ALLOWED.get(name, ()):
                faults.append(f"{name}:{line}: {words}")
    return faults


def test_no_advice_is_plain_text():
    faults = faults_in_the_package(plain_advice)
    assert not faults, "Write these with say() or in_python():\n" + "\n".join(faults)


def test_no_note_is_flattened():
    faults = faults_in_the_package(flattened_notes)
    assert not faults, "Join these with say() or sentences():\n" + "\n".join(faults)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ('fail("Give tail=1.05.")', ["tail="]),
        ('fail(f"Origin {x} needs last={n}.")', ["last="]),
        ('say("Give {tail} or exposure=.")', ["exposure="]),
        ('fail("No. In Python, cut it.")', ["In Python, "]),
        ('fail(f"Call fit({x}, tail=1.05), where dev==3.")', []),
        ('"""A docstring may say tail=1.05."""', []),
    ],
)
def test_the_scan_finds_plain_advice(source, expected):
    assert [words for _, words in plain_advice(ast.parse(source))] == expected


@pytest.mark.parametrize(
    ("body", "count"),
    [
        ('return f"Negative in {grid.name_cells(mask)}."', 1),
        ('note = say("Give {tail}."); return "No. " + note', 1),
        ("try: fit()\n except ModelError as error: return str(error)", 1),
        ('return say("Negative in {}.", grid.name_cells(mask))', 0),
    ],
)
def test_the_scan_finds_a_flattened_note(body, count):
    assert len(list(flattened_notes(ast.parse(f"def f():\n {body}")))) == count
