"""The published triangles that come with the package."""

import pytest

import glmreserve as gr


def test_every_listed_measure_loads_with_its_source():
    for name, row in gr.datasets.available().iterrows():
        for value in row.measures.split(", "):
            tri = gr.datasets.load(name, value)
            assert tri.source["published in"] == row.source
            assert tri.latest.notna().all()


def test_riegel_is_incremental_with_exposure():
    tri = gr.datasets.load("riegel")
    assert tri.cumulative.loc[7, 2] == pytest.approx(166 + 54.9)
    assert tri.exposure[8] == 330.8


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(gr.DataError, match="taylor_ashe"):
        gr.datasets.load("genins")
