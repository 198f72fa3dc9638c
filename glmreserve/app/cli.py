"""The ``glmreserve`` command."""

import io
import math
import os
import shlex
import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from glmreserve import datasets
from glmreserve._text import capital, label
from glmreserve.analysis.combine import combine
from glmreserve.analysis.compare import compare
from glmreserve.analysis.fitting import fitted
from glmreserve.analysis.portfolio import Portfolio
from glmreserve.app import methods
from glmreserve.app.advice import in_flags
from glmreserve.app.arguments import MODEL_FLAGS, SECOND_TRIANGLES, parser
from glmreserve.app.output import Output
from glmreserve.app.report import remarks, write_report
from glmreserve.errors import Caution, DataError, Doubt, ModelError, ReservingError, quietly
from glmreserve.io.reader import default_options, read_triangle
from glmreserve.io.sheet import MAX_BYTES
from glmreserve.results.base import Results
from glmreserve.results.simulation import seed_number
from glmreserve.results.summary import Summary
from glmreserve.results.tables import as_named, earned_total
from glmreserve.storage.files import is_saved, load
from glmreserve.triangle.triangle import Triangle

_OF_ANY = ("value", "kind")  # the reader's options that a bundled triangle takes too


def _source(args: Namespace) -> Any:
    if args.file != "-":
        return args.file
    if not hasattr(args, "piped"):
        args.piped = sys.stdin.buffer.read(MAX_BYTES + 1)
    return io.BytesIO(args.piped)


def _reader_options(args: Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in default_options()}


def _triangle(args: Namespace) -> Triangle:
    if args.file is not None:
        return read_triangle(_source(args), **_reader_options(args))
    given = [
        k
        for k, x in _reader_options(args).items()
        if x != default_options()[k] and k not in _OF_ANY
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


def _second(args: Namespace, first: Triangle, name: str) -> Triangle:
    """Another triangle: a file of its own, or another column or sheet beside the first."""
    options = _reader_options(args)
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
    return read_triangle(_source(args), **options)


def _pair(args: Namespace) -> tuple[Triangle, Triangle | None]:
    """The triangle, and an incurred one beside it: as asked, or where the file has both kinds."""
    chosen = any(getattr(args, name) is not None for name in ("value", "kind", "sheet", "table"))
    if args.file is not None and not chosen:
        with suppress(DataError):
            kinds: list[dict[str, Any]] = [
                {**_reader_options(args), "kind": x} for x in ("paid", "incurred")
            ]
            paid, incurred = (read_triangle(_source(args), **options) for options in kinds)
            if incurred != paid:
                return paid, incurred if args.incurred is None else _second(
                    args, paid, args.incurred
                )
    triangle = _triangle(args)
    if args.incurred is None:
        return triangle, None
    incurred = _second(args, triangle, args.incurred)
    return triangle, incurred if incurred.kind else Triangle(incurred, kind="incurred")


def _earned(factory: Callable[[Triangle], Any], seed: int, triangle: Triangle) -> Results:
    return fitted(factory(triangle), None, seed).earned()


def _fit(args: Namespace) -> Output:
    options = {name: getattr(args, name) for name in MODEL_FLAGS if getattr(args, name) is not None}
    options |= dict(args.option) | ({"full_exposure": True} if args.full_exposure else {})
    seconds = {name: getattr(args, name) for name in SECOND_TRIANGLES if getattr(args, name)}
    usual = "random-effects" if "incurred" in seconds else "mack"
    method = args.method or ("glm" if options.keys() & {"formula", "family"} else usual)
    methods.check_options(method, options | seconds)
    bootstrap = (
        None if args.bootstrap is None else {**dict(args.bootstrap_option), "n": args.bootstrap}
    )
    if args.bootstrap_option and (bootstrap is None or "seed" in bootstrap):
        raise ModelError("--bootstrap-option needs --bootstrap N, and a seed goes in --seed.")
    seed, model = seed_number(args.seed), methods.METHODS[method]
    if args.by:
        if args.file is None or seconds:
            raise ModelError("--by needs a file, and a method that takes one triangle.")
        book = Portfolio.from_file(_source(args), by=args.by, **_reader_options(args))
        factory = partial(model, **options)
        table = book.fit(
            partial(_earned, factory, seed) if args.earned else factory,
            bootstrap=bootstrap,
            seed=seed,
            n_jobs=args.jobs,
        )
        total, summary = table.total(args.correlation), table.summary(args.correlation)
        earned = table["earned"].sum() if "earned" in table else total.mean
        figures: dict[str, Any] = {"reserve": total.mean, "se": total.se, "earned_reserve": earned}
        return Output(summary, {"segments": table}, "segments", book.source, figures)
    triangle = _triangle(args)
    others = {name: _second(args, triangle, source) for name, source in seconds.items()}
    fit = fitted(model(triangle, **options, **others), bootstrap, seed)
    fit = fit.earned() if args.earned else fit
    figures = {"reserve": fit.reserve, "se": fit.se, "earned_reserve": earned_total(fit).mean}
    date = triangle.valuation_date
    figures |= {"kind": triangle.kind, "valuation_date": date and label(date)}
    return Output(fit.summary(), fit._sheets(), "by_origin", triangle.source, figures)


def _book(args: Namespace) -> Any:
    """One method for every segment, and their total."""
    if args.file is None or args.incurred:
        raise ModelError("--by needs a file, and a method that takes one triangle.")
    method, options = args.method or "mack", {"full_exposure": True} if args.full_exposure else {}
    options |= {} if args.loss_ratio is None else {"loss_ratio": args.loss_ratio}
    methods.check_options(method, options)
    book = Portfolio.from_file(_source(args), by=args.by, **_reader_options(args))
    table = book.fit(partial(methods.METHODS[method], **options), seed=args.seed)
    total = combine(table, args.correlation or 0.0)
    return total.bootstrap(args.bootstrap, seed=args.seed) if math.isnan(total.se) else total


def _compare(args: Namespace) -> Output:
    triangle, incurred = _pair(args)
    choices = args.bootstrap, args.seed, args.loss_ratio, args.full_exposure, incurred
    fits, refused = methods.standard_fits(triangle, *choices)
    table = compare(fits)
    notes = remarks(fits) + methods.refusal_notes(refused)
    facts = {"Simulations": f"{args.bootstrap:,} replicates, seed {args.seed}"}
    columns = ["ultimate", "reserve", "se", "low", "high", "interval", "earned", "earned_se"]
    noun = table.attrs["noun"]
    shown = {
        f"{capital(noun)}, with 95% interval": as_named(table.filter(columns), noun),
        "Next period": table.filter(like="next"),
    }
    summary = Summary("Methods side by side", facts, shown, notes)
    return Output(summary, {"comparison": table}, "comparison", triangle.source, {})


def _run(args: Namespace, argv: list[str]) -> None:
    if args.file is not None and args.dataset is not None:
        raise DataError("Give a file or --dataset, not both.")
    paths = [args.file, *(getattr(args, name, None) for name in (*SECOND_TRIANGLES, "previous"))]
    if args.output and Path(args.output).resolve() in [Path(x).resolve() for x in paths if x]:
        raise DataError(f"{args.output} holds the data. Write to another file.")
    if args.command == "report":
        names = (
            "title",
            "loss_ratio",
            "bootstrap",
            "seed",
            "diagonals",
            "full_exposure",
            "previous",
            "discount",
        )
        options = {name: getattr(args, name) for name in names}
        command = shlex.join(["glmreserve", *argv])
        saved = args.file is not None and is_saved(args.file)
        if not args.by and (args.correlation is not None or args.method):
            raise ModelError("--correlation and --method are for a book. Give --by too.")
        if args.by:
            data, incurred = _book(args), None
            options.update(loss_ratio=None, full_exposure=False)
        else:
            data, incurred = (load(args.file), None) if saved else _pair(args)
        notes = write_report(data, args.output, **options, command=command, incurred=incurred)
        for doubt in (note for note in notes if isinstance(note, Doubt)):
            print("Warning:", in_flags(doubt), file=sys.stderr)
        print(f"Wrote {args.output}. Warnings in it: {sum(isinstance(x, Caution) for x in notes)}.")
        return
    output = _fit(args) if args.command == "fit" else _compare(args)
    summary = replace(output.summary, notes=[in_flags(note) for note in output.summary.notes])
    replace(output, summary=summary).emit(args.format, args.output)


def main(argv: list[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    argv = sys.argv[1:] if argv is None else argv
    args = parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack a label's characters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with quietly():
            _run(args, argv)
        sys.stdout.flush()
    except ReservingError as error:
        print("glmreserve:", *in_flags(str(error)).split(), file=sys.stderr)
        return 1
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return 130
    return 0
