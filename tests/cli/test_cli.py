import io
import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from glmreserve.cli.flags import flag_of
from glmreserve.cli.main import main
from glmreserve.cli.method_names import METHODS, model_of
from tests.examples import example_arguments
from tests.helpers import (
    CASES,
    CLOSED,
    HOERL,
    PAID,
    RAA,
    REPORTED,
    TA,
    exact_payments,
    quiet,
)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    RAA.cumulative.to_csv("raa.csv")
    table = PAID.to_long().query("observed")[["origin", "dev"]]
    for name, tri in {"paid": PAID, "reported": REPORTED, "closed": CLOSED}.items():
        table[name] = tri.to_long().cumulative
    table["held"] = table.paid + 5 * (table.reported - table.closed)
    table.assign(premium=2e4 + 1e3 * (table.origin - 1969)).to_csv("auto.csv", index=False)

    def command(line, *more):
        try:
            status = main([*line.split(), *more])
        except SystemExit as stop:
            status = stop.code
        return (status, *capsys.readouterr())

    return command


def test_the_installed_command_without_a_file():
    done = subprocess.run(
        [sys.executable, "-m", "glmreserve", "fit"], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert all(text in done.stdout for text in ("No file given", "18,680,856", "2,447,095"))


def test_text_says_how_the_file_was_read(run):
    status, out, _ = run("fit raa.csv")
    assert status == 0 and "separator: comma" in out and "52,135.23" in out and "26,909.01" in out


@pytest.mark.parametrize("method", METHODS)
def test_every_method_is_reached(run, method):
    values = {
        "reported_counts": "reported",
        "closed_counts": "closed",
        "outstanding": "closed",
        "incurred": "held",
        "loss_ratio": "0.75",
    }
    line = f"fit auto.csv --value paid --method {method} --seed 1 --format json"
    for keyword in list(example_arguments(model_of(method)))[1:]:
        line += f" {flag_of(keyword)} {values[keyword]}"
    if method == "ppcf":
        line += " --reported-counts reported"
    status, out, _ = run(line)
    content = json.loads(out)
    assert status == 0 and content["format_version"] == 1
    assert content["reserve"] == pytest.approx(
        sum(row["reserve"] for row in content["tables"]["by_origin"])
    )


def test_options_and_the_bootstrap_give_what_python_gives(run):
    line = "fit raa.csv --exclude dev==7 --bootstrap 500 --seed 3 --bootstrap-option process=gamma"
    out = run(line, "--formula", HOERL, "--format", "csv")[1]
    fit = quiet(gr.GLM(RAA, HOERL, exclude="dev==7").fit().bootstrap, 500, seed=3, process="gamma")
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out), index_col=0), fit.by_origin())
    content = json.loads(run("fit raa.csv --option last=3 --tail 1.05 --format json")[1])
    assert content["se"] == gr.ChainLadder(RAA, last=3, tail=1.05).fit().se


def test_compare_names_what_it_leaves_out(run):
    status, out, _ = run("compare raa.csv --bootstrap 200")
    assert status == 0 and "ODP bootstrap" in out and "Log-linear is left out" in out


def test_a_portfolio(run):
    pd.concat({"=a": TA.cumulative, "b": RAA.cumulative}, names=["line"]).to_csv("book.csv")
    content = json.loads(run("fit book.csv --by line --correlation 1 --format json")[1])
    assert content["se"] == pytest.approx(2_447_094.86 + 26_909.01)
    assert run("fit book.csv --by line --format csv")[1].splitlines()[1].startswith("'=a,")
    assert run("fit book.csv --by line -o out.xlsx")[0] == 0
    assert pd.read_excel("out.xlsx", "segments", engine="openpyxl").line.tolist() == ["=a", "b"]


@pytest.mark.parametrize(
    "line, words",
    [
        ("fit none.csv", "can't be opened"),
        ("fit auto.csv", "Choose one with --value"),
        ("fit raa.csv --method nope", "invalid choice"),
        ("fit raa.csv --family gamma --tail 1.1", "glm has no option tail"),
        ("fit raa.csv --method ppci", "--reported-counts"),
        ("fit raa.csv --method cape-cod", "--exposure"),
        ("fit raa.csv --formula C(nope)", "nope"),
        ("fit raa.csv -o raa.csv", "holds the data"),
        ("fit raa.csv -o no/such.json", "can't be written"),
        ("report auto.csv -o old.html", "--value"),
    ],
)
def test_a_fault_is_one_line_and_loses_nothing(run, tmp_path, line, words):
    (tmp_path / "old.html").write_text("old")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, out, err = run(line)
    assert status != 0 and out == "" and words in err and err.count("\n") == 1
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_report_of_a_file(run, tmp_path):
    assert run("report raa.csv --bootstrap 500 --seed 12345 --diagonals 1")[0] == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in (
        "52,135",
        "18,834",
        "Log-linear is left out",
        "--seed 12345",
        gr.__version__,
        "Stability",
    ):
        assert text in page
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page)
    )


def test_the_report_of_ones_own_fits_keeps_labels_as_text(tmp_path):
    tri = gr.Triangle(RAA.cumulative.set_axis(["<script>$x^$", "事故", *"abcdefgh"]))
    fits = {"<script>": quiet(gr.GLM(tri).fit().bootstrap, 300, seed=5)}
    path = quiet(gr.report, fits, tmp_path / "r.html", title="<script>", diagonals=1)
    page = path.read_text(encoding="utf-8")
    assert (
        "<script" not in page
        and "&lt;script&gt;$x^$" in page
        and "bootstrap(n=300, seed=5)" in page
    )


def test_the_report_tells_like_models_apart_and_keeps_the_comparisons_warning(tmp_path):
    fits = {k: gr.GLM(RAA, weights=np.full((10, 10), k)).fit() for k in (1, 2)}
    fits["other"] = gr.GLM(TA).fit()
    page = quiet(gr.report, fits, tmp_path / "r.html", diagonals=1).read_text(encoding="utf-8")
    assert page.count('alt="Residual plots"') == 3 and "compare their ultimates" in page


@pytest.mark.parametrize("year_end", [12, 6, 3])
@pytest.mark.parametrize("last", ["2024-01", "2024-06", "2024-11"])
def test_payments_that_end_in_any_month_print_the_earned_reserve(run, year_end, last):
    table, unpaid = exact_payments(pd.Period(f"2019-{year_end}", "M") + 1, last, [30, 20] * 9)
    table.to_csv("payments.csv", index=False)
    line = f"fit payments.csv --year-end {year_end}"
    assert re.search(rf"(?m)^(Earned r|R)eserve +{unpaid:,.0f}\b", run(line)[1])
    assert json.loads(run(f"{line} --format json")[1])["earned_reserve"] == pytest.approx(unpaid)
    out = run(f"{line} --as-of {last} --earned --format csv")[1]
    assert pd.read_csv(io.StringIO(out)).reserve.sum() == pytest.approx(unpaid)


@pytest.mark.parametrize("command", ["fit", "compare --bootstrap 100"])
def test_a_doubt_on_the_reading_comes_before_the_figures(run, command):
    out = run(command, str(CASES / "noisy_increments.csv"))[1]
    assert out.index("--incremental") < out.index("1,81")


def test_the_advice_of_the_command_is_in_flags_and_works(run):
    path = str(CASES / "short_diagonal.csv")
    err = run("fit", path)[2]
    assert '--dev-grain "Y", which' in err and "to_grain" not in err
    assert "interpolated" in run("fit --dev-grain Y", path)[1]
    assert "IBNR" in run("fit raa.csv --kind incurred")[1]


def test_each_segment_with_its_own_incurred_amounts(run):
    table = pd.read_csv("auto.csv").rename(columns={"held": "incurred"})
    doubled = table.assign(line="b", paid=2 * table.paid, incurred=2 * table.incurred)
    pd.concat([table.assign(line="a"), doubled]).to_csv("book.csv", index=False)
    flags = "--incurred incurred --method paid-incurred-chain --format json"
    one = json.loads(run(f"fit auto.csv --value paid {flags}".replace("d incurred", "d held"))[1])
    book = json.loads(run(f"fit book.csv --by line {flags}")[1])
    assert book["reserve"] == pytest.approx(3 * one["reserve"])
    skipped = "--skip stability --skip residuals --skip distributions"
    assert run(f"report book.csv --by line --incurred incurred {skipped}")[0] == 0
