"""``glmreserve fit``."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

from glmreserve._text import label
from glmreserve.cli.commands.inputs import book_and_factories, first_triangle, second_triangle
from glmreserve.cli.flags import MODEL_FLAGS, SECOND_TRIANGLES
from glmreserve.cli.method_names import check_options, default_method, model_of
from glmreserve.cli.output import Output
from glmreserve.errors import ModelError
from glmreserve.forecast.seeds import seed_number
from glmreserve.model.fitting import fitted
from glmreserve.results.results import Results
from glmreserve.results.tables import sheets_of
from glmreserve.results.views.earned import earned_total
from glmreserve.triangle.triangle import Triangle


def run(args: Namespace, argv: list[str]) -> None:
    """Fit one method to the triangle or to each segment, and show the results."""
    options = _model_options(args)
    sources = {name: getattr(args, name) for name in SECOND_TRIANGLES if getattr(args, name)}
    keywords = options | sources
    method = args.method or default_method(keywords)
    check_options(method, keywords)
    bootstrap = _bootstrap_options(args)
    seed = seed_number(args.seed)
    model = partial(model_of(method), **options)
    if args.by:
        output = _fit_book(args, model, sources, bootstrap, seed)
    else:
        output = _fit_triangle(args, model, sources, bootstrap, seed)
    output.emit(args.format, args.output)


def _model_options(args: Namespace) -> dict[str, Any]:
    """Collect the model's keywords from their own flags and from ``--option``."""
    options = {name: getattr(args, name) for name in MODEL_FLAGS if getattr(args, name) is not None}
    options.update(args.option)
    if args.full_exposure:
        options["full_exposure"] = True
    return options


def _bootstrap_options(args: Namespace) -> dict[str, Any] | None:
    """Collect the keywords of the bootstrap, or give None where none is asked for."""
    options = dict(args.bootstrap_option)
    if options and (args.bootstrap is None or "seed" in options):
        raise ModelError("--bootstrap-option needs --bootstrap N, and a seed goes in --seed.")
    if args.bootstrap is None:
        return None
    return {**options, "n": args.bootstrap}


def _fit_triangle(
    args: Namespace,
    model: Callable[..., Any],
    sources: dict[str, str],
    bootstrap: dict[str, Any] | None,
    seed: int,
) -> Output:
    """Fit one triangle. `sources` says where the model's other triangles are, by keyword."""
    triangle = first_triangle(args)
    others = {name: second_triangle(args, triangle, source) for name, source in sources.items()}
    fit = fitted(model(triangle, **others), bootstrap, seed)
    if args.earned:
        fit = fit.earned()
    date = triangle.valuation_date
    figures = {
        "reserve": fit.reserve,
        "se": fit.se,
        "earned_reserve": earned_total(fit).mean,
        "kind": triangle.kind,
        "valuation_date": None if date is None else label(date),
    }
    return Output(fit.summary(), sheets_of(fit), "by_origin", triangle.source, figures)


def _fit_book(
    args: Namespace,
    model: Callable[..., Any],
    sources: dict[str, str],
    bootstrap: dict[str, Any] | None,
    seed: int,
) -> Output:
    """Fit each segment of a file, and add them up."""
    book, factories = book_and_factories(args, model, sources)
    if args.earned:
        # Segments that shared one factory still share one.
        earning = {factory: partial(_earned_fit, factory, seed) for factory in factories.values()}
        factories = {name: earning[factory] for name, factory in factories.items()}
    table = book.fit(factories, bootstrap=bootstrap, seed=seed, n_jobs=args.jobs)
    total = table.total(args.correlation)
    summary = table.summary(args.correlation)
    earned = table["earned"].sum() if "earned" in table else total.mean
    figures = {"reserve": total.mean, "se": total.se, "earned_reserve": earned}
    return Output(summary, {"segments": table}, "segments", book.source, figures)


def _earned_fit(factory: Callable[[Triangle], Any], seed: int, triangle: Triangle) -> Results:
    """Fit one segment, and keep the part of its reserve for claims that have occurred."""
    return fitted(factory(triangle), None, seed).earned()
