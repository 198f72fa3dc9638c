"""The command's arguments and its help."""

import argparse
import ast
from typing import Any, NoReturn, get_args

from glmreserve.cli.method_names import METHODS, method_name
from glmreserve.reports.page import SECTIONS
from glmreserve.triangle.vocabulary import Grain, Kind

SECOND_TRIANGLES = ("reported_counts", "closed_counts", "outstanding", "paid", "incurred")
MODEL_FLAGS = {
    "formula": 'a patsy formula, such as "C(origin) + dev + np.log(dev)"; it is run as Python',
    "family": "of a GLM: odp, poisson, gamma, tweedie or normal",
    "power": 'of the Tweedie family: a number, or "estimate"',
    "offset": 'such as "np.log(exposure)"',
    "dispersion": 'a formula for the scale, such as "C(dev > 3)"',
    "exclude": 'cells to leave out, such as "calendar == 2008"',
    "variance_power": "of the link ratios: 1 is the volume-weighted average",
    "tail": "a tail factor, exponential or inverse_power",
    "tail_periods": "periods to forecast past the data",
    "loss_ratio": "the prior per unit of exposure, such as 0.75",
}
_FULL_EXPOSURE = "an origin that isn't over has its whole period's exposure, not the earned"
_EXAMPLES = """examples:
  glmreserve fit paid.xlsx
  glmreserve fit paid.csv --formula "C(origin) + dev + np.log(dev)" --bootstrap 10000 --seed 1
  glmreserve fit claims.csv --value paid --method ppci --reported-counts count
  glmreserve fit claims.csv --value paid --method random-effects --incurred incurred
  glmreserve fit payments.csv --as-of 2024-09-30 --year-end 6
  glmreserve fit book.csv --by line --format csv
  glmreserve compare paid.xlsx
  glmreserve report paid.xlsx -o report.html
  glmreserve report book.csv --by line --correlation 0.25 --discount 3%
  glmreserve report claims.csv --previous last_year.json"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"glmreserve: {message}. See {self.prog} --help.\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from importlib.metadata import version  # it takes as long as all the rest of --help

        print(version("glmreserve"))
        parser.exit()


def _literal(text: str) -> Any:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return {"true": True, "false": False, "none": None}.get(text, text)


def _pair(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name.strip().replace("-", "_"), _literal(value)


def _reading(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help="a workbook, Parquet or text, or - for standard input (default: a bundled triangle)",
    )
    group = command.add_argument_group("reading the file (each is worked out unless given)")
    add = group.add_argument
    add("--dataset", metavar="NAME", help="a bundled triangle, such as raa, in place of a file")
    add("--sheet", help="by name, or by place from 0")
    add("--table", type=int, metavar="N", help="which of several on the sheet, from 1")
    add(
        "--layout",
        choices=["wide", "long", "transactions"],
        help="a row per origin, cell or payment",
    )
    for name, text in (
        ("origin", "origin periods"),
        ("dev", "ages"),
        ("valuation", "valuation or payment dates"),
        ("value", "amounts"),
        ("exposure", "premium or another volume"),
        ("claim", "claim numbers, where the rows are single claims' amounts to date"),
    ):
        add(f"--{name}", metavar="COLUMN", help=f"the column of {text}")
    add("--no-exposure", dest="exposure", action="store_const", const=False, help="read none")
    for name, yes, no, text in (
        ("cumulative", "--cumulative", "--incremental", "what the amounts are"),
        ("transpose", "--transpose", "--no-transpose", "whether origins stand in columns"),
        ("dayfirst", "--dayfirst", "--monthfirst", "how to read 01/02/2020"),
    ):
        add(yes, dest=name, action="store_const", const=True, help=text)
        add(no, dest=name, action="store_const", const=False, help=f"the opposite of {yes}")
    add(
        "--duplicates",
        choices=["error", "sum"],
        default="error",
        help="for a cell that stands twice",
    )
    add("--grain", choices=get_args(Grain), help="the length of an origin period")
    add("--dev-grain", choices=get_args(Grain), help="the length of a development period")
    add("--as-of", metavar="DATE", help="the date that the data run to, such as 2024-09-30")
    add("--year-end", metavar="MONTH", help="the month that ends a fiscal year, such as 6")
    add("--kind", choices=get_args(Kind), help="what the amounts are")
    add("--decimal", choices=[".", ","], metavar="MARK", help='"." or ","')
    add("--sep", metavar="CHARACTER", help='between columns, or "tab"')
    add("--encoding", help="such as cp1250")


def _output(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("output")
    group.add_argument(
        "--format",
        choices=["text", "csv", "json", "xlsx"],
        help="default: by the suffix of -o, or text",
    )
    group.add_argument("-o", "--output", metavar="PATH", help="write to a file")


def _fitting(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("the model").add_argument
    add(
        "--method",
        type=method_name,
        choices=list(METHODS),
        metavar="NAME",
        help=f"{', '.join(METHODS)} (default: mack; glm with --formula or --family; "
        "random-effects with --incurred)",
    )
    for name, text in MODEL_FLAGS.items():
        kind = str if name in ("formula", "offset", "dispersion", "exclude") else _literal
        add(f"--{name.replace('_', '-')}", type=kind, metavar="VALUE", help=text)
    pairs: dict[str, Any] = {
        "type": _pair,
        "action": "append",
        "default": [],
        "metavar": "NAME=VALUE",
    }
    add("--option", **pairs, help="any other keyword of the model, such as last=5; repeatable")
    for name in SECOND_TRIANGLES:
        add(
            f"--{name.replace('_', '-')}",
            metavar="SOURCE",
            help="a file, or a column or sheet of FILE",
        )
    add("--full-exposure", action="store_true", help=_FULL_EXPOSURE)
    add("--earned", action="store_true", help="give every table for the claims that have occurred")
    add = command.add_argument_group("simulation").add_argument
    add("--bootstrap", type=int, nargs="?", const=10_000, metavar="N", help="replicates (10000)")
    add("--bootstrap-option", **pairs, help="such as process=gamma; repeatable")
    add("--seed", type=int, help="makes the run repeatable")
    add = command.add_argument_group("a portfolio").add_argument
    add("--by", action="append", metavar="COLUMN", help="fit each segment; repeatable")
    add("--correlation", type=float, default=0.0, metavar="R", help="between segments (0)")
    add("--jobs", type=int, default=1, metavar="N", help="processes, or -1 for one per core (1)")


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command."""
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    top = _Parser(
        prog="glmreserve", description="Non-life claims reserving.", epilog=_EXAMPLES, **style
    )
    top.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = top.add_subparsers(dest="command", required=True)
    for name, text in (
        ("fit", "Fit one method, and print its reserves and errors."),
        ("compare", "Set the methods that the data allow side by side."),
        ("report", "Write one self-contained HTML page on all of them, or on a saved review."),
    ):
        command = commands.add_parser(name, help=text, description=text, **style)
        _reading(command)
        if name == "fit":
            _fitting(command)
        else:
            add = command.add_argument_group("the methods").add_argument
            add(
                "--loss-ratio", type=_literal, metavar="VALUE", help="adds the methods with a prior"
            )
            add("--full-exposure", action="store_true", help=_FULL_EXPOSURE)
            add(
                "--incurred",
                metavar="SOURCE",
                help="a file, or a column or sheet of FILE, beside paid amounts",
            )
            add("--bootstrap", type=int, default=10_000, metavar="N", help="replicates (10000)")
            add("--seed", type=int, default=0, help="of the simulations (0)")
        if name != "report":
            _output(command)
            continue
        add = command.add_argument_group("the page").add_argument
        add("-o", "--output", default="report.html", metavar="PATH", help="default: report.html")
        add(
            "--previous",
            metavar="PATH",
            help="the last review, from gr.save: adds the movement since",
        )
        add("--discount", type=_literal, metavar="RATE", help="adds a present value and a margin")
        add(
            "--skip",
            action="append",
            default=[],
            choices=SECTIONS,
            help="a slow section to leave out; repeatable",
        )
        add("--title", help="its heading")
        add("--diagonals", type=int, default=3, metavar="K", help="for the stability test (3)")
        add = command.add_argument_group("a book of several segments").add_argument
        add("--by", action="append", metavar="COLUMN", help="what names a segment; repeatable")
        add("--correlation", type=float, metavar="R", help="between segments (0)")
        add(
            "--method",
            type=method_name,
            choices=list(METHODS),
            metavar="NAME",
            help="for each (mack)",
        )
    return top
