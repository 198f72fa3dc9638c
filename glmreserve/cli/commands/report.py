"""``glmreserve report``."""

import math
import shlex
import sys
from argparse import Namespace
from functools import partial
from typing import Any

from glmreserve.cli.advice import in_flags
from glmreserve.cli.commands.inputs import book_and_factories, paid_and_incurred
from glmreserve.cli.method_names import check_options, model_of
from glmreserve.errors import ModelError
from glmreserve.notes import is_doubt, is_warning
from glmreserve.portfolio.combine import combine
from glmreserve.reports.html import write_report
from glmreserve.storage.files import is_saved, load


def _book(args: Namespace) -> Any:
    """One method for every segment, and their total."""
    seconds = {"incurred": args.incurred} if args.incurred else {}
    method = args.method or ("random-effects" if seconds else "mack")
    options = {"full_exposure": True} if args.full_exposure else {}
    options |= {} if args.loss_ratio is None else {"loss_ratio": args.loss_ratio}
    check_options(method, options | seconds)
    book, factories = book_and_factories(args, partial(model_of(method), **options), seconds)
    table = book.fit(factories, seed=args.seed)
    total = combine(table, args.correlation or 0.0)
    return total.bootstrap(args.bootstrap, seed=args.seed) if math.isnan(total.se) else total


def run(args: Namespace, argv: list[str]) -> None:
    """Carry out the command."""
    names = (
        "title",
        "loss_ratio",
        "bootstrap",
        "seed",
        "diagonals",
        "full_exposure",
        "previous",
        "discount",
        "skip",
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
        data, incurred = (load(args.file), None) if saved else paid_and_incurred(args)
    notes = write_report(data, args.output, **options, command=command, incurred=incurred)
    for doubt in (note for note in notes if is_doubt(note)):
        print("Warning:", in_flags(doubt), file=sys.stderr)
    print(f"Wrote {args.output}. Warnings in it: {sum(is_warning(x) for x in notes)}.")
