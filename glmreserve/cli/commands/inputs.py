"""The triangles that the arguments name."""

import io
import sys
from argparse import Namespace
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from glmreserve import datasets
from glmreserve._text import listed
from glmreserve.errors import DataError
from glmreserve.io.read import default_options, read_triangle
from glmreserve.io.sheet import MAX_BYTES
from glmreserve.triangle.triangle import Triangle

if TYPE_CHECKING:
    from glmreserve.portfolio.portfolio import Portfolio

_OF_ANY = ("value", "kind")  # the reader's options that a bundled triangle takes too


def source_of(args: Namespace) -> Any:
    """The path, or what was piped in."""
    if args.file != "-":
        return args.file
    if not hasattr(args, "piped"):
        args.piped = sys.stdin.buffer.read(MAX_BYTES + 1)
    return io.BytesIO(args.piped)


def reader_options(args: Namespace) -> dict[str, Any]:
    """The keywords of `read_triangle`."""
    return {name: getattr(args, name) for name in default_options()}


def first_triangle(args: Namespace) -> Triangle:
    """From the file, or a bundled one."""
    if args.file is not None:
        return read_triangle(source_of(args), **reader_options(args))
    given = [
        k for k, x in reader_options(args).items() if x != default_options()[k] and k not in _OF_ANY
    ]
    if given:
        raise DataError(f"{given[0]}= applies to a file, and none is given.")
    if args.dataset is None:
        plain = args.command != "report" and args.format in (None, "text") and not args.output
        print(
            "No file given: using the bundled Taylor-Ashe triangle.",
            file=sys.stdout if plain else sys.stderr,
        )
    return Triangle(datasets.load(args.dataset or "taylor_ashe", args.value), kind=args.kind)


def second_triangle(args: Namespace, first: Triangle, name: str) -> Triangle:
    """Another triangle: a file of its own, or another column or sheet beside the first."""
    options = reader_options(args)
    options.update(kind=None)
    if Path(name).is_file():
        options.update(sheet=None, table=None, value=None)
        return read_triangle(name, **options)
    if args.file is None:
        return datasets.load(args.dataset or "taylor_ashe", name)
    wide = first.source["layout"].startswith("wide")
    if wide and "sheet" not in first.source:
        raise DataError(f"{name} can't be opened: there is no such file.")
    options["sheet" if wide else "value"] = name
    return read_triangle(source_of(args), **options)


def paid_and_incurred(args: Namespace) -> tuple[Triangle, Triangle | None]:
    """The triangle, and an incurred one beside it: as asked, or where the file has both kinds."""
    chosen = any(getattr(args, name) is not None for name in ("value", "kind", "sheet", "table"))
    if args.file is not None and not chosen:
        with suppress(DataError):
            kinds: list[dict[str, Any]] = [
                {**reader_options(args), "kind": x} for x in ("paid", "incurred")
            ]
            paid, incurred = (read_triangle(source_of(args), **options) for options in kinds)
            if incurred != paid:
                return paid, incurred if args.incurred is None else second_triangle(
                    args, paid, args.incurred
                )
    triangle = first_triangle(args)
    if args.incurred is None:
        return triangle, None
    incurred = second_triangle(args, triangle, args.incurred)
    return triangle, incurred if incurred.kind else Triangle(incurred, kind="incurred")


def book_and_factories(
    args: Namespace, model: Callable[..., Any], seconds: Mapping[str, str]
) -> tuple["Portfolio", dict[Any, Callable[[Triangle], Any]]]:
    """The segments, and each one's model. `seconds` names other columns or files, by keyword."""
    from glmreserve.portfolio.portfolio import Portfolio

    if args.file is None:
        raise DataError("--by needs a file.")
    options, others = reader_options(args), {}
    chosen = options["value"] or options["kind"] or "incurred" not in seconds
    first = options if chosen else options | {"kind": "paid"}
    book = Portfolio.from_file(source_of(args), by=args.by, **first)
    for key, name in seconds.items():
        source, value = (name, None) if Path(name).is_file() else (source_of(args), name)
        found = Portfolio.from_file(source, by=args.by, **options | {"kind": None, "value": value})
        if lacking := [x for x in book if x not in found]:
            cause = found.errors.get(lacking[0], "")
            raise DataError(
                f"{name} gives no triangle for {listed(map(repr, lacking), 3)}. {cause}"
            )
        others[key] = found
    if not others:
        return book, dict.fromkeys(book, model)
    return book, {x: partial(model, **{k: v[x] for k, v in others.items()}) for x in book}
