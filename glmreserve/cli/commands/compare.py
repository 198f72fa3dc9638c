"""``glmreserve compare``."""

from argparse import Namespace

from glmreserve._text import capital
from glmreserve.cli.commands.inputs import paid_and_incurred
from glmreserve.cli.output import Output
from glmreserve.diagnostics.compare import compare
from glmreserve.progress import job
from glmreserve.reports.methods import refusal_notes, standard_fits
from glmreserve.reports.page.parts import COMPARED, remarks
from glmreserve.results.columns import as_named
from glmreserve.results.summary import Summary


def run(args: Namespace, argv: list[str]) -> None:
    """Fit the methods that the data allow, and show them side by side."""
    _compare(args).emit(args.format, args.output)


@job("Fitting the methods")
def _compare(args: Namespace) -> Output:
    triangle, incurred = paid_and_incurred(args)
    fits, refused = standard_fits(
        triangle, args.bootstrap, args.seed, args.loss_ratio, args.full_exposure, incurred
    )
    table = compare(fits)
    notes = remarks(fits) + refusal_notes(refused)
    facts = {"Simulations": f"{args.bootstrap:,} replicates, seed {args.seed}"}
    noun = table.attrs["noun"]
    shown = {
        f"{capital(noun)}, with 95% interval": as_named(table.filter(COMPARED), noun),
        "Next period": table.filter(like="next"),
    }
    return Output(
        summary=Summary("Methods side by side", facts, shown, notes),
        tables={"comparison": table},
        csv_table="comparison",
        source=triangle.source,
        figures={},
    )
