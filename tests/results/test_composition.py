"""Results that are made of other results know all that their sources know."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose

import glmreserve as gr
from glmreserve.forecast.cell_maps import CellMap
from glmreserve.results.views.base import VIEWS, Change, View, viewed
from tests.helpers import TA, edited, lines, quiet


@pytest.fixture
def loaded_view():
    """A view that the package doesn't have, which adds a share to the future cells alone."""

    @dataclass(frozen=True, eq=False)
    class Loaded(View):
        step = "loaded"
        load: float = 0.05

        def change(self, source):
            factors = np.full(len(source._forecast.mean), 1 + self.load)
            return Change(CellMap.times(factors), source._basis, np.ones(source._grid.shape[0]))

    yield Loaded(0.25)
    del VIEWS["loaded"]


def test_a_new_view_needs_no_other_change(loaded_view, tmp_path):
    fits = {name: gr.ChainLadder(triangle).fit() for name, triangle in lines(n=6).items()}
    fit = fits["motor"]
    view = viewed(fit, loaded_view)
    assert view.present_value(0.03).se == pytest.approx(1.25 * fit.present_value(0.03).se)
    assert_allclose(view.bootstrap(50, seed=1).samples, 1.25 * fit.bootstrap(50, seed=1).samples)
    ours, theirs = (x.one_year("simulate", n=100, seed=1).total.se for x in (view, fit))
    assert ours == pytest.approx(1.25 * theirs)
    assert gr.select({"a": view, "b": fit}).reserve == pytest.approx(1.125 * fit.reserve)
    pooled = gr.GLM(lines(n=6), "C(segment):C(origin) + C(dev)").fit()
    for book in (gr.combine(fits, 0.5), pooled):
        assert_allclose(viewed(book, loaded_view).by_segment().se, 1.25 * book.by_segment().se)
    gr.save(view, tmp_path / "view.json")
    assert gr.load(tmp_path / "view.json").refit().se == view.se
    skip = ["stability", "residuals"]
    quiet(gr.report, {"with a load": view}, tmp_path / "view.html", skip=skip)
    assert ".loaded(load=0.25)" in (tmp_path / "view.html").read_text(encoding="utf-8")


def test_the_cells_of_a_bootstrap_have_the_distribution_of_the_fits():
    selection = gr.select({"odp": gr.GLM(TA).fit().bootstrap(500, seed=1)})
    future = selection.fit.predict().query("future")
    # Gamma cells can't be negative, and normal ones with these errors would be.
    assert (future.low > 0).all() and (future.fitted - 1.96 * future.se < 0).any()


def test_a_segment_gets_its_own_notes_and_not_those_of_a_longer_name():
    motor, fleet = lines(count=2, n=6).values()
    book = {"motor": motor, "motor: fleet": edited(fleet, (2020, 2, np.nan))}
    fit = quiet(gr.GLM(book, "C(segment):C(origin) + C(dev)").fit)
    assert any("unknown and not used" in note for note in fit["motor: fleet"].notes)
    assert not any("unknown and not used" in note for note in fit["motor"].notes)
