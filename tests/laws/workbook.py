"""The law that a workbook, recalculated by LibreOffice, equals Python, edited or not."""

import re
import shutil
import subprocess
import tempfile
import traceback
import warnings
import zipfile
from collections import Counter
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path

import openpyxl
from openpyxl.utils import get_column_letter

import glmreserve as gr
from tests.laws.chains import Chain, FitRefused
from tests.laws.data import Variant

HAS_LIBREOFFICE = shutil.which("soffice") is not None
ODD = Variant(numpy=True, prefix="Zoë's 🚗: ")
TOLERANCE = 1e-8  # of a figure, or of 1 if it is smaller. LibreOffice writes 15 digits
SECONDS_ALLOWED = 600  # so that a LibreOffice that hangs fails the law
STORED_VALUE = re.compile(rb"(?<=</f>)<v>[^<]*</v>")
NEW_FACTOR = 1.9
NEW_LOSS_RATIO = 0.85


def _copy_without_stored_values(path, copy):
    """Leave the formulas bare, since LibreOffice would show a stored value without checking it."""
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(copy, "w") as target:
        for name in source.namelist():
            target.writestr(name, STORED_VALUE.sub(b"", source.read(name)))


def values_of(path):
    """Give the rows of each sheet by its name, with every formula as its stored value."""
    book = openpyxl.load_workbook(path, read_only=True, data_only=True)
    sheets = {sheet.title: list(sheet.values) for sheet in book}
    book.close()
    return sheets


def recalculated(paths):
    """Give the `values_of` some workbooks as LibreOffice works them out, starting it only once."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        names = [f"{number}.xlsx" for number in range(len(paths))]
        for path, name in zip(paths, names, strict=True):
            _copy_without_stored_values(path, folder / name)
        # With a profile of its own, it doesn't hand the work to one that is already running.
        profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
        command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", "new"]
        subprocess.run(
            [*command, *names], cwd=folder, check=True, capture_output=True, timeout=SECONDS_ALLOWED
        )
        return [values_of(folder / "new" / name) for name in names]


def is_number(value):
    return isinstance(value, int | float)


def _is_close(found, expected):
    return is_number(found) and abs(found - expected) <= TOLERANCE * max(abs(expected), 1)


def differences(stored, found):
    """Name each number that Python stored and that the recalculated workbook doesn't have."""
    if list(stored) != list(found):
        return [f"The sheets {list(stored)} became {list(found)}."]
    faults = []
    for name, rows in stored.items():
        for i, (row, new_row) in enumerate(zip_longest(rows, found[name], fillvalue=()), 1):
            for j, (value, new_value) in enumerate(zip_longest(row, new_row), 1):
                if is_number(value) and not _is_close(new_value, value):
                    cell = f"{name}!{get_column_letter(j)}{i}"
                    faults.append(f"{cell} recalculates to {new_value} for {value}.")
    return faults


def wrong_totals(sheets, name, fit):
    """Hold the summary's line for some results to their reserve, and a book's to its segments."""
    rows = sheets["Summary"]
    wanted = f"{name}: total" if fit.segments else name
    line = next((i for i, row in enumerate(rows) if row and row[0] == wanted), None)
    if line is None:
        return [f"The summary has no line {wanted!r}."]
    expected = {line: fit.reserve}
    for i, segment in enumerate(fit.segments, line - len(fit.segments)):
        expected[i] = fit[segment].reserve
    return [
        f"The summary gives {rows[i][2]} for {rows[i][0]!r}, and Python {reserve}."
        for i, reserve in expected.items()
        if not _is_close(rows[i][2], reserve)
    ]


def row_of(sheet, name):
    return next(row for row in sheet.rows if row[0].value == name)


def column_of(sheet, heading):
    """Give the cells under a heading, down to the total of its table."""
    top = next(cell for row in sheet.rows for cell in row if cell.value == heading)
    cells = []
    for row in sheet.iter_rows(min_row=top.row + 1):
        if row[0].value == "Total":
            break
        cells.append(row[top.column - 1])
    return cells


@dataclass
class Case:
    """A workbook, and the results by name that its summary must give."""

    seed: int
    path: Path
    name: str
    fit: gr.Results
    is_edited: bool = False  # and so without stored values

    def faults(self, sheets):
        faults = [] if self.is_edited else differences(values_of(self.path), sheets)
        return faults + wrong_totals(sheets, self.name, self.fit)


def _stays_live(run):
    """Tell whether formulas lead from the first fit to the results, and no figure was copied."""
    has_override = any(name == "select" and detail[1] for name, detail in run.chain.steps)
    return not has_override and not {"bootstrap", "load", "refit"} & set(run.taken)


def _edited_case(run, name, path):
    """Type over a factor or the loss ratios of a chain's first fit, and do so in Python too."""
    chain = run.chain
    has_factor = chain.method == "ChainLadder"
    if not (has_factor or "loss_ratio" in chain.options) or not _stays_live(run):
        return None
    title = run.fitted()._record.title
    book = openpyxl.load_workbook(path)
    sheets = [sheet for sheet in book if sheet["A1"].value.endswith(f": {title}")]
    if has_factor:
        row_of(sheets[0], "Factor")[1].value = NEW_FACTOR
        change = {"factors": {run.data[chain.measure]._grid.devs[0]: NEW_FACTOR}}
    else:
        for cell in column_of(sheets[0], "Loss ratio"):
            cell.value = NEW_LOSS_RATIO
        change = {"loss_ratio": NEW_LOSS_RATIO}
    edited = replace(chain, options=chain.options | change).run(run.variant)
    if edited.taken != run.taken:
        return None
    edited_path = path.with_suffix(".edited.xlsx")
    book.save(edited_path)
    return Case(chain.seed, edited_path, name, edited.results, is_edited=True)


def _cases_of(seed, folder):
    """Write a chain's workbook, and an edited one if it can be. Every other chain is `ODD`."""
    variant = ODD if seed % 2 else Variant()
    try:
        run = Chain.drawn(seed).run(variant)
    except FitRefused:
        return []
    name = variant.prefix + "Booked"
    path = folder / f"{seed}.xlsx"
    gr.to_excel({name: run.results}, path)
    edited = _edited_case(run, name, path)
    cases = [Case(seed, path, name, run.results)]
    return cases if edited is None else [*cases, edited]


def check_workbooks(seeds):
    """Hold the chains of some seeds to the law. Count what was done, and give faults by seed."""
    cases = []
    faults = {}
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", gr.ReservingWarning)
        for seed in seeds:
            try:
                cases += _cases_of(seed, Path(scratch))
            except Exception:
                faults[seed] = [traceback.format_exc(-3)]
        for case, sheets in zip(cases, recalculated([x.path for x in cases]), strict=True):
            for fault in case.faults(sheets):
                faults.setdefault(case.seed, []).append(f"{case.path.name}: {fault}")
    counts = Counter("edited workbooks" if case.is_edited else "workbooks" for case in cases)
    return counts, faults
