"""Results that release 0.2.0 saved, and what it answered of each before it saved them.

Running this file under that release made the files. They are never written again.
"""

import gzip
import json
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import glmreserve as gr
from tests.storage.claims import monthly_claims

FOLDER = Path(__file__).parent.parent / "data" / "saved_0.2.0"
MARCH = "2023-03-31"
DECEMBER = "2023-12-31"


def unpaid(valuation, **options):
    paid, incurred = monthly_claims(valuation, **options)
    return gr.Mack(incurred).fit().unpaid(paid)


def selection(valuation, spread, **options):
    paid, incurred = monthly_claims(valuation, **options)
    fits = {"paid": gr.Mack(paid).fit(), "incurred": gr.Mack(incurred).fit()}
    return gr.select(fits, spread=spread)


def small_views():
    return unpaid(MARCH, years=2).earned()


def small_book():
    fits = {name: unpaid(MARCH, years=2, seed=seed) for seed, name in enumerate(("home", "motor"))}
    return gr.combine(fits, 0.5)


MAKERS = {
    "unpaid_march": lambda: unpaid(MARCH),
    "selection_march": lambda: selection(MARCH, "paid"),
    "selection_december": lambda: selection(DECEMBER, "incurred"),
    "simulated_unpaid_march": lambda: unpaid(MARCH).bootstrap(200, seed=1),
    "small_views": small_views,
    "small_selection": lambda: selection(MARCH, "incurred", years=2).bootstrap(50, seed=1),
    "small_book": small_book,
    "small_simulated_book": lambda: small_book().bootstrap(50, seed=1),
}


def answers(fit):
    """Give the mean and the error of the total and of its present value, whole and earned."""
    views = [fit, fit.earned()]
    estimates = [each for view in views for each in (view.total, view.present_value(0.03))]
    estimates.append(fit.next_period)
    return [[each.mean, each.se] for each in estimates]


if __name__ == "__main__":
    assert gr.__version__ == "0.2.0"
    warnings.simplefilter("ignore")
    answered = {}
    with TemporaryDirectory() as folder:
        for name, make in MAKERS.items():
            fit = make()
            answered[name] = answers(fit)
            path = Path(folder) / "review.json"
            gr.save(fit, path)
            with (FOLDER / f"{name}.json.gz").open("xb") as file:
                file.write(gzip.compress(path.read_bytes(), mtime=0))
    (FOLDER / "answers.json").write_text(json.dumps(answered, indent=1) + "\n")
