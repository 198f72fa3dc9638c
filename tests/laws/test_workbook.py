"""A quick sample of the law on workbooks. scripts/sweep_workbooks.py runs a long one."""

import pytest
import xlsxwriter

from tests.laws import workbook

pytestmark = pytest.mark.skipif(not workbook.HAS_LIBREOFFICE, reason="needs LibreOffice's soffice")


def test_a_recalculated_workbook_equals_python():
    counts, faults = workbook.check_workbooks(range(14, 34))
    assert faults == {}
    assert counts["workbooks"] > counts["edited workbooks"] > 0


def test_the_law_sees_through_a_stored_value(tmp_path):
    path = tmp_path / "wrong.xlsx"
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet("Sums")
        sheet.write_formula("A1", "=1+1", None, 3)
        sheet.write_formula("A2", "=1+2", None, 3)
        sheet.write_formula("A3", "=1/0", None, 3)
    (found,) = workbook.recalculated([path])
    assert workbook.differences(workbook.values_of(path), found) == [
        "Sums!A1 recalculates to 2 for 3.",
        "Sums!A3 recalculates to #DIV/0! for 3.",
    ]
