"""The report on books that are given by name, and the Python at its end."""

import re

import pytest

import glmreserve as gr
from tests.helpers import quiet
from tests.methods.test_random_effects import INCURRED, PAID
from tests.reports.test_shares import page_of, side_by_side


def review(diagonals):
    paid = PAID.drop_diagonals(diagonals)
    mack = gr.ChainLadder(paid).fit()
    unpaid = gr.ChainLadder(INCURRED.drop_diagonals(diagonals)).fit().unpaid(paid)
    motor = gr.select({"Paid": mack, "Incurred": unpaid})
    booked = gr.combine({"motor": motor, "home": mack}, 0.25)
    return {"Mack": mack, "Motor": motor, "Booked": booked, "Net": booked * 0.5}


NOW = quiet(review, 0)
LAST = quiet(review, 1)


def movement(page):
    text = page.partition('id="movement"')[2].partition("</p>")[0]
    return [float(x.replace(",", "")) for x in re.findall(r"<b>(.*?)</b>", text)]


@pytest.mark.parametrize(
    ("names", "is_loaded"),
    [(["Booked"], False), (["Booked", "Net"], False), (["Mack", "Motor", "Booked"], True)],
)
def test_named_books_get_a_report_and_move_from_the_last_book(names, is_loaded, tmp_path):
    fits = {name: NOW[name] for name in names}
    previous = LAST["Booked"]
    if is_loaded:
        gr.save(fits, tmp_path / "now.json")
        fits = gr.load(tmp_path / "now.json")
        previous = tmp_path / "last.json"
        gr.save({name: LAST[name] for name in names}, previous)
    page = page_of(fits, tmp_path, previous=previous)
    expected = [LAST["Booked"].reserve, NOW["Booked"].reserve]
    assert movement(page) == pytest.approx(expected, abs=0.1)
    if len(names) == 1:
        assert "The whole book" in page
    else:
        shown = side_by_side(page)
        assert [shown[x] for x in names] == [round(NOW[x].reserve) for x in names]


def test_a_single_fit_moves_from_its_like_and_not_from_a_book(tmp_path):
    previous = {"Booked": LAST["Booked"], "Last": LAST["Mack"]}
    page = page_of({"Mack": NOW["Mack"]}, tmp_path, previous=previous)
    assert movement(page) == pytest.approx([LAST["Mack"].reserve, NOW["Mack"].reserve], abs=0.1)


@pytest.mark.parametrize("is_loaded", [False, True])
def test_each_line_of_python_gives_its_own_figure_for_a_share_of_a_selection(is_loaded, tmp_path):
    fits = {"Mack": gr.ChainLadder(PAID).fit() * 0.5, "Cape Cod": gr.CapeCod(PAID).fit() * 0.5}
    net = quiet(gr.select, fits, {"Mack": 0.7, "Cape Cod": 0.3}) * 0.8
    if is_loaded:
        gr.save(net, tmp_path / "net.json")
        net = gr.load(tmp_path / "net.json")
    lines = re.findall(r"<code>(.*?)</code>", page_of({"Net": net}, tmp_path))
    found = [quiet(eval, code, {"gr": gr, "triangle": PAID}).reserve for code in lines]
    mack, cape_cod = (0.8 * fit.reserve for fit in fits.values())
    assert found == pytest.approx([0.7 * mack + 0.3 * cape_cod, mack, cape_cod])
