"""One line of the stub makes a name public, and a method known to the command and the tests."""

import ast
from pathlib import Path

import numpy as np
import pytest

import glmreserve as gr
from glmreserve import registry
from glmreserve.cli import method_names
from glmreserve.model.base import Model
from tests.examples import METHODS, example, takes_only_a_book
from tests.helpers import quiet


def test_type_checkers_take_each_import_of_the_stub_for_an_export():
    stub = ast.parse(Path(gr.__file__).with_suffix(".pyi").read_text(encoding="utf-8"))
    for node in ast.walk(stub):
        if isinstance(node, ast.alias):
            assert node.asname == node.name, f"Write: import {node.name} as {node.name}"


def test_an_alias_is_its_original_and_a_misspelt_name_is_refused():
    assert gr.Mack is gr.ChainLadder
    assert gr.Clark is gr.GrowthCurve
    with pytest.raises(AttributeError, match="ChainLader"):
        _ = gr.ChainLader


def test_the_methods_are_the_public_models():
    things = [getattr(gr, name) for name in gr.__all__]
    models = {x for x in things if isinstance(x, type) and issubclass(x, Model)}
    assert sorted(registry.METHODS) == sorted(x.__name__ for x in models - {gr.Method})


def test_the_command_offers_every_method_that_takes_one_triangle():
    expected = [name for name, kind in METHODS.items() if not takes_only_a_book(kind)]
    assert list(method_names.METHODS.values()) == expected


@pytest.mark.parametrize(
    ("typed", "listed"),
    [
        ("mack", "mack"),
        ("chain-ladder", "mack"),
        ("ChainLadder", "mack"),
        ("odp", "glm"),
        ("BF", "bornhuetter-ferguson"),
        ("cape_cod", "cape-cod"),
        ("csr", "changing-settlement-rate"),
        ("munich", "munich-chain-ladder"),
        ("pic", "paid-incurred-chain"),
        ("clark", "growth-curve"),
        ("Triangle", "Triangle"),
        ("MultivariateChainLadder", "MultivariateChainLadder"),
    ],
)
def test_the_command_knows_a_method_by_each_of_its_names(typed, listed):
    assert method_names.method_name(typed) == listed


@pytest.mark.parametrize("name", METHODS)
def test_the_example_of_each_method_fits(name):
    assert np.isfinite(quiet(example(METHODS[name]).fit).reserve)
