"""``glmreserve fit``."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

from glmreserve._text import label
from glmreserve.cli.arguments import MODEL_FLAGS, SECOND_TRIANGLES
from glmreserve.cli.commands.inputs import book_and_factories, first_triangle, second_triangle
from glmreserve.cli.method_names import check_options, model_of
from glmreserve.cli.output import Output
from glmreserve.errors import ModelError
from glmreserve.forecast.seeds import seed_number
from glmreserve.model.fitting import fitted
from glmreserve.results.results import Results
from glmreserve.results.tables import sheets_of
from glmreserve.results.views.earned import earned_total
from glmreserve.triangle.triangle import Triangle


def _earned(factory: Callable[[Triangle], Any], seed: int, triangle: Triangle) -> Results:
    return fitted(factory(triangle), None, seed).earned()


def _fit(args: Namespace) -> Output:
    options = {name: getattr(args, name) for name in MODEL_FLAGS if getattr(args, name) is not None}
    options |= dict(args.option) | ({"full_exposure": True} if args.full_exposure else {})
    seconds = {name: getattr(args, name) for name in SECOND_TRIANGLES if getattr(args, name)}
    usual = "random-effects" if "incurred" in seconds else "mack"
    method = args.method or ("glm" if options.keys() & {"formula", "family"} else usual)
    check_options(method, options | seconds)
    bootstrap = (
        None if args.bootstrap is None else {**dict(args.bootstrap_option), "n": args.bootstrap}
    )
    if args.bootstrap_option and (bootstrap is None or "seed" in bootstrap):
        raise ModelError("--bootstrap-option needs --bootstrap N, and a seed goes in --seed.")
    seed, model = seed_number(args.seed), model_of(method)
    if args.by:
        book, factories = book_and_factories(args, partial(model, **options), seconds)
        if args.earned:
            earners = {x: partial(_earned, x, seed) for x in factories.values()}
            factories = {name: earners[x] for name, x in factories.items()}
        table = book.fit(
            factories,
            bootstrap=bootstrap,
            seed=seed,
            n_jobs=args.jobs,
        )
        total, summary = table.total(args.correlation), table.summary(args.correlation)
        earned = table["earned"].sum() if "earned" in table else total.mean
        figures: dict[str, Any] = {"reserve": total.mean, "se": total.se, "earned_reserve": earned}
        return Output(summary, {"segments": table}, "segments", book.source, figures)
    triangle = first_triangle(args)
    others = {name: second_triangle(args, triangle, source) for name, source in seconds.items()}
    fit = fitted(model(triangle, **options, **others), bootstrap, seed)
    fit = fit.earned() if args.earned else fit
    figures = {
        "reserve": fit.reserve,
        "se": fit.se,
        "earned_reserve": earned_total(fit).mean,
    }
    date = triangle.valuation_date
    figures |= {"kind": triangle.kind, "valuation_date": date and label(date)}
    return Output(fit.summary(), sheets_of(fit), "by_origin", triangle.source, figures)


def run(args: Namespace, argv: list[str]) -> None:
    """Carry out the command."""
    _fit(args).emit(args.format, args.output)
