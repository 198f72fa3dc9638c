"""``glmreserve report``."""

import math
import shlex
from argparse import Namespace
from functools import partial
from typing import Any

from glmreserve.cli.advice import in_flags
from glmreserve.cli.commands.inputs import book_and_factories, paid_and_incurred
from glmreserve.cli.method_names import check_options, default_method, model_of
from glmreserve.cli.output import print_warnings
from glmreserve.errors import ModelError
from glmreserve.io.decoding import readable
from glmreserve.notes import is_doubt, is_warning
from glmreserve.portfolio.combine import combine
from glmreserve.reports.html import write_report
from glmreserve.results.results import Results
from glmreserve.storage.files import is_saved, load


def run(args: Namespace, argv: list[str]) -> None:
    """Write the report on a triangle, a book or a saved review, and count its warnings."""
    if not args.by and (args.correlation is not None or args.method):
        raise ModelError("--correlation and --method are for a book. Give --by too.")
    loss_ratio = args.loss_ratio
    full_exposure = args.full_exposure
    incurred = None
    data: Any
    if args.by:
        data = _total_of_book(args)
        # The segments' fits have taken these already.
        loss_ratio = None
        full_exposure = False
    elif args.file is not None and is_saved(args.file):
        data = load(args.file)
    else:
        data, incurred = paid_and_incurred(args)
    notes = write_report(
        data,
        args.output,
        title=args.title and readable(args.title),
        loss_ratio=loss_ratio,
        bootstrap=args.bootstrap,
        seed=args.seed,
        diagonals=args.diagonals,
        full_exposure=full_exposure,
        command=readable(shlex.join(["glmreserve", *argv])),
        incurred=incurred,
        previous=args.previous,
        discount=args.discount,
        skip=args.skip,
    )
    print_warnings(in_flags(note) for note in notes if is_doubt(note))
    count = sum(is_warning(note) for note in notes)
    print(f"Wrote {readable(args.output)}. Warnings in it: {count}.")


def _total_of_book(args: Namespace) -> Results:
    """Fit one method to every segment and add them up, by simulation if no formula gives errors."""
    sources = {"incurred": args.incurred} if args.incurred else {}
    options: dict[str, Any] = {}
    if args.full_exposure:
        options["full_exposure"] = True
    if args.loss_ratio is not None:
        options["loss_ratio"] = args.loss_ratio
    method = args.method or default_method(sources)
    check_options(method, options | sources)
    book, factories = book_and_factories(args, partial(model_of(method), **options), sources)
    table = book.fit(factories, seed=args.seed)
    total = combine(table, args.correlation or 0.0)
    if math.isnan(total.se):
        return total.bootstrap(args.bootstrap, seed=args.seed)
    return total
