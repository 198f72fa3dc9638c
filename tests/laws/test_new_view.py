"""The view in the page on the architecture keeps the laws, with no other change."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import glmreserve as gr
from glmreserve.forecast.cell_maps import CellMap
from glmreserve.laws import of_results as laws
from glmreserve.results.core import Core
from glmreserve.results.views.base import VIEWS, Change, View, viewed
from glmreserve.validation import check_number
from tests.helpers import RIEGEL

PAGE = Path(__file__).parents[2] / "docs" / "architecture.md"
pytestmark = pytest.mark.filterwarnings("ignore::glmreserve.ReservingWarning")


@pytest.fixture
def loaded():
    (code,) = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)
    needed = [dataclass, CellMap, Core, Change, View, check_number]
    names = {each.__name__: each for each in needed} | {"np": np, "__name__": __name__}
    exec(code, names)
    yield names["Loaded"]
    del VIEWS["loaded"]


def test_it_saves_selects_combines_discounts_and_reports(loaded, tmp_path):
    fit = gr.ChainLadder(RIEGEL).fit()
    view = viewed(fit, loaded(0.1))
    book = viewed(gr.combine({"a": fit, "b": fit * 2}), loaded(0.1))
    selection = gr.select({"plain": fit, "loaded": view})
    for results, multiple in ((view, 1.1), (book, 3.3), (selection, 1.05)):
        value = results.present_value(0.03).mean
        assert value == pytest.approx(multiple * fit.present_value(0.03).mean)
        laws.adds_up(results)
        laws.refits_the_same(results, laws.survives_saving(results))
    gr.report(view, path=tmp_path / "report.html")
    assert ".loaded(load=0.1)" in (tmp_path / "report.html").read_text()
