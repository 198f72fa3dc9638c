"""The triangles that the arguments name."""

import io
import sys
from argparse import Namespace
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from glmreserve import datasets
from glmreserve._text import listed
from glmreserve.errors import DataError
from glmreserve.io.folders import holds_parquet
from glmreserve.io.read import default_options, read_triangle
from glmreserve.io.sheet import MAX_BYTES
from glmreserve.notes import Option, say
from glmreserve.triangle.triangle import Triangle

if TYPE_CHECKING:
    from glmreserve.portfolio.portfolio import Portfolio

_DEFAULT_DATASET = "taylor_ashe"
# The reader's options that a bundled triangle takes too.
_DATASET_OPTIONS = ("value", "kind")
# With any of these, the user has said which of a file's triangles is meant.
_CHOOSING_OPTIONS = ("value", "kind", "sheet", "table")


def source_of(args: Namespace) -> Any:
    """Give the path of the file, or a new stream of what was piped in."""
    if args.file != "-":
        return args.file
    if not hasattr(args, "piped"):  # a pipe can be read only once
        args.piped = sys.stdin.buffer.read(MAX_BYTES + 1)
    return io.BytesIO(args.piped)


def reader_options(args: Namespace, **changes: Any) -> dict[str, Any]:
    """Collect the keywords of `read_triangle` from the flags, with any `changes`."""
    return {name: getattr(args, name) for name in default_options()} | changes


def first_triangle(args: Namespace) -> Triangle:
    """Read the triangle from the file, or without a file take a bundled one."""
    if args.file is not None:
        return read_triangle(source_of(args), **reader_options(args))
    for name, default in default_options().items():
        if name not in _DATASET_OPTIONS and getattr(args, name) != default:
            raise DataError(say("{} applies to a file, and none is given.", Option(name)))
    if args.dataset is None:
        stream = sys.stdout if _prints_text(args) else sys.stderr
        print("No file given: using the bundled Taylor-Ashe triangle.", file=stream)
    return Triangle(datasets.load(args.dataset or _DEFAULT_DATASET, args.value), kind=args.kind)


def _prints_text(args: Namespace) -> bool:
    """Tell whether the results go to standard output as text, where a remark does no harm."""
    return args.command != "report" and args.format in (None, "text") and not args.output


def _names_a_file(name: str) -> bool:
    """Tell whether a name is that of a file or a Parquet folder, and not of a column or sheet."""
    return Path(name).is_file() or holds_parquet(name)


def second_triangle(args: Namespace, first: Triangle, name: str) -> Triangle:
    """Read another triangle from a file of its own, or from a column or sheet beside the first."""
    if _names_a_file(name):
        options = reader_options(args, kind=None, sheet=None, table=None, value=None)
        return read_triangle(name, **options)
    if args.file is None:
        return datasets.load(args.dataset or _DEFAULT_DATASET, name)
    if not first.source["layout"].startswith("wide"):
        return read_triangle(source_of(args), **reader_options(args, kind=None, value=name))
    if "sheet" not in first.source:
        raise DataError(f"{name} can't be opened: there is no such file.")
    return read_triangle(source_of(args), **reader_options(args, kind=None, sheet=name))


def paid_and_incurred(args: Namespace) -> tuple[Triangle, Triangle | None]:
    """Read the triangle, and an incurred one if it is asked for or the file has both kinds."""
    both = _both_kinds(args)
    if both is not None:
        return both
    triangle = first_triangle(args)
    if args.incurred is None:
        return triangle, None
    incurred = second_triangle(args, triangle, args.incurred)
    if not incurred.kind:
        incurred = Triangle(incurred, kind="incurred")
    return triangle, incurred


def _both_kinds(args: Namespace) -> tuple[Triangle, Triangle] | None:
    """Read paid and incurred amounts, if the file has both and the user has chosen neither."""
    if args.file is None or any(getattr(args, name) is not None for name in _CHOOSING_OPTIONS):
        return None
    try:
        paid = read_triangle(source_of(args), **reader_options(args, kind="paid"))
        incurred = read_triangle(source_of(args), **reader_options(args, kind="incurred"))
        if incurred == paid:
            return None
        if args.incurred is not None:
            incurred = second_triangle(args, paid, args.incurred)
    except DataError:
        return None
    return paid, incurred


def book_and_factories(
    args: Namespace, model: Callable[..., Any], sources: Mapping[str, str]
) -> tuple["Portfolio", dict[Any, Callable[[Triangle], Any]]]:
    """Read the segments, and give for each the function that makes its model from its triangle.

    `sources` names the column or the file of each of the model's other triangles, by keyword.
    """
    if args.file is None:
        raise DataError("--by needs a file.")
    options = reader_options(args)
    if "incurred" in sources and not (args.value or args.kind):
        options["kind"] = "paid"
    book = _read_book(source_of(args), args.by, options)
    if not sources:
        return book, dict.fromkeys(book, model)
    other_books = {keyword: _second_book(args, book, name) for keyword, name in sources.items()}
    factories: dict[Any, Callable[[Triangle], Any]] = {}
    for segment in book:
        triangles = {keyword: other[segment] for keyword, other in other_books.items()}
        factories[segment] = partial(model, **triangles)
    return book, factories


def _second_book(args: Namespace, first: "Portfolio", name: str) -> "Portfolio":
    """Read another triangle for each segment, from a file of its own or from another column."""
    if _names_a_file(name):
        book = _read_book(name, args.by, reader_options(args, kind=None, value=None))
    else:
        book = _read_book(source_of(args), args.by, reader_options(args, kind=None, value=name))
    lacking = [segment for segment in first if segment not in book]
    if lacking:
        names = listed(map(repr, lacking), 3)
        cause = book.errors.get(lacking[0], "")
        raise DataError(f"{name} gives no triangle for {names}.", cause)
    return book


def _read_book(source: Any, by: list[str], options: dict[str, Any]) -> "Portfolio":
    from glmreserve.portfolio.portfolio import Portfolio  # which one triangle doesn't need

    return Portfolio.from_file(source, by=by, **options)
