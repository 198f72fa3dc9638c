"""The command's arguments and its help."""

import argparse
import ast
from typing import Any, NoReturn, get_args

from glmreserve.cli.flags import MODEL_FLAGS, OPPOSITES, SECOND_TRIANGLES, flag_of
from glmreserve.cli.method_names import METHODS, method_name
from glmreserve.reports.page import SECTIONS
from glmreserve.triangle.vocabulary import Grain, Kind

_REPLICATES = 10_000  # as in Results.bootstrap
_USAGE_STATUS = 2  # as argparse exits on arguments that it can't read
# These are expressions, which stay text even where they look like a number.
_EXPRESSIONS = ("formula", "offset", "dispersion", "exclude")
_WORDS = {"true": True, "false": False, "none": None}
_COLUMNS = {
    "origin": "origin periods",
    "dev": "ages",
    "valuation": "valuation or payment dates",
    "value": "amounts",
    "exposure": "premium or another volume",
    "claim": "claim numbers, where the rows are single claims' amounts to date",
}
_SWITCHES = {
    "cumulative": "what the amounts are",
    "transpose": "whether origins stand in columns",
    "dayfirst": "how to read 01/02/2020",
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
    """A parser that takes no abbreviated flag, and reports a fault in one line."""

    def __init__(self, **options: Any) -> None:
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options
        )

    def error(self, message: str) -> NoReturn:
        self.exit(_USAGE_STATUS, f"glmreserve: {message}. See {self.prog} --help.\n")


class _Version(argparse.Action):
    """The action of ``--version``, which looks the version up only when it is asked for."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from importlib.metadata import version  # it takes as long as all the rest of --help

        print(version("glmreserve"))
        parser.exit()


def parser() -> argparse.ArgumentParser:
    """Build the parser of the whole command."""
    top = _Parser(prog="glmreserve", description="Non-life claims reserving.", epilog=_EXAMPLES)
    top.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = top.add_subparsers(dest="command", required=True)

    text = "Fit one method, and print its reserves and errors."
    fit = commands.add_parser("fit", help=text, description=text)
    _add_reading(fit)
    _add_model(fit)
    _add_simulation(fit)
    _add_portfolio(fit)
    _add_output(fit)

    text = "Set the methods that the data allow side by side."
    compare = commands.add_parser("compare", help=text, description=text)
    _add_reading(compare)
    _add_standard_methods(compare)
    _add_output(compare)

    text = "Write one self-contained HTML page on all of them, or on a saved review."
    report = commands.add_parser("report", help=text, description=text)
    _add_reading(report)
    _add_standard_methods(report)
    _add_page(report)
    _add_book(report)
    return top


def _literal(text: str) -> Any:
    """Read a percentage or a Python literal. Anything else is taken as text."""
    try:
        if text.endswith("%"):
            return float(text[:-1]) / 100
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return _WORDS.get(text, text)


def _keyword_and_value(text: str) -> tuple[str, Any]:
    """Read NAME=VALUE as one of Python's keywords and its value."""
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name.strip().replace("-", "_"), _literal(value)


def _repeatable_keywords() -> dict[str, Any]:
    """Give the settings of a flag that takes NAME=VALUE any number of times."""
    return {"type": _keyword_and_value, "action": "append", "default": [], "metavar": "NAME=VALUE"}


def _add_reading(command: argparse.ArgumentParser) -> None:
    """Add the file, and a flag for each keyword of `read_triangle`."""
    command.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help="a workbook, Parquet or text, or - for standard input (default: a bundled triangle)",
    )
    add = command.add_argument_group(
        "reading the file (each is worked out unless given)"
    ).add_argument
    add("--dataset", metavar="NAME", help="a bundled triangle, such as raa, in place of a file")
    add("--sheet", help="by name, or by place from 0")
    add("--table", type=int, metavar="N", help="which of several on the sheet, from 1")
    add(
        "--layout",
        choices=["wide", "long", "transactions"],
        help="a row per origin, cell or payment",
    )
    for name, content in _COLUMNS.items():
        add(flag_of(name), metavar="COLUMN", help=f"the column of {content}")
    add(OPPOSITES["exposure"], dest="exposure", action="store_const", const=False, help="read none")
    for name, text in _SWITCHES.items():
        flag = flag_of(name)
        opposite = f"the opposite of {flag}"
        add(flag, dest=name, action="store_const", const=True, help=text)
        add(OPPOSITES[name], dest=name, action="store_const", const=False, help=opposite)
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


def _add_model(command: argparse.ArgumentParser) -> None:
    """Add the choice of one method, and its options."""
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
        read = str if name in _EXPRESSIONS else _literal
        add(flag_of(name), type=read, metavar="VALUE", help=text)
    add(
        "--option",
        **_repeatable_keywords(),
        help="any other keyword of the model, such as last=5; repeatable",
    )
    for name in SECOND_TRIANGLES:
        add(flag_of(name), metavar="SOURCE", help="a file, or a column or sheet of FILE")
    add("--full-exposure", action="store_true", help=_FULL_EXPOSURE)
    add("--earned", action="store_true", help="give every table for the claims that have occurred")


def _add_simulation(command: argparse.ArgumentParser) -> None:
    """Add the flags that bootstrap one fit."""
    add = command.add_argument_group("simulation").add_argument
    add(
        "--bootstrap",
        type=int,
        nargs="?",
        const=_REPLICATES,
        metavar="N",
        help=f"replicates ({_REPLICATES})",
    )
    add("--bootstrap-option", **_repeatable_keywords(), help="such as process=gamma; repeatable")
    add("--seed", type=int, help="makes the run repeatable")


def _add_portfolio(command: argparse.ArgumentParser) -> None:
    """Add the flags that fit each segment of a file."""
    add = command.add_argument_group("a portfolio").add_argument
    add("--by", action="append", metavar="COLUMN", help="fit each segment; repeatable")
    add("--correlation", type=float, default=0.0, metavar="R", help="between segments (0)")
    add("--jobs", type=int, default=1, metavar="N", help="processes, or -1 for one per core (1)")


def _add_output(command: argparse.ArgumentParser) -> None:
    """Add the format of the tables, and the file to write them to."""
    add = command.add_argument_group("output").add_argument
    add(
        "--format",
        choices=["text", "csv", "json", "xlsx"],
        help="default: by the suffix of -o, or text",
    )
    add("-o", "--output", metavar="PATH", help="write to a file")


def _add_standard_methods(command: argparse.ArgumentParser) -> None:
    """Add the options of the methods that are set side by side."""
    add = command.add_argument_group("the methods").add_argument
    add("--loss-ratio", type=_literal, metavar="VALUE", help="adds the methods with a prior")
    add("--full-exposure", action="store_true", help=_FULL_EXPOSURE)
    add(
        "--incurred",
        metavar="SOURCE",
        help="a file, or a column or sheet of FILE, beside paid amounts",
    )
    add(
        "--bootstrap",
        type=int,
        default=_REPLICATES,
        metavar="N",
        help=f"replicates ({_REPLICATES})",
    )
    add("--seed", type=int, default=0, help="of the simulations (0)")


def _add_page(command: argparse.ArgumentParser) -> None:
    """Add the flags that say what a report holds, and where it is written."""
    add = command.add_argument_group("the page").add_argument
    add("-o", "--output", default="report.html", metavar="PATH", help="default: report.html")
    add("--previous", metavar="PATH", help="the last review, from gr.save: adds the movement since")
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


def _add_book(command: argparse.ArgumentParser) -> None:
    """Add the flags of a report on several segments."""
    add = command.add_argument_group("a book of several segments").add_argument
    add("--by", action="append", metavar="COLUMN", help="what names a segment; repeatable")
    add("--correlation", type=float, metavar="R", help="between segments (0)")
    add("--method", type=method_name, choices=list(METHODS), metavar="NAME", help="for each (mack)")
