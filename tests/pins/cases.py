"""The pinned cases: each method, and chains of the views that can be taken of its results.

A case is named by its steps, as in ``"glm > bootstrap > earned"``. The first is a key of `FITS`,
and the others are keys of `VIEWS`.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import glmreserve as gr
from tests.helpers import HOERL, upper

REPLICATES = 200
YEARS = 6


def line(seed, *, mid_year):
    """The triangles of one small line of business, valued in June or in December 2024."""
    rng = np.random.default_rng(seed)
    size = np.linspace(1.0, 1.3, YEARS)[:, None] * (1 + seed % 3)

    def noisy(pattern, cv):
        return size * np.array(pattern) * rng.lognormal(0, cv, (YEARS, YEARS))

    paid = noisy([2100, 3000, 1900, 1000, 450, 160], 0.12).cumsum(axis=1)
    case = noisy([3300, 2500, 1250, 480, 130, 20], 0.08)
    reported = noisy([400, 160, 50, 20, 9, 4], 0.08).cumsum(axis=1)
    closed = reported * (1 - noisy([0.6, 0.35, 0.18, 0.09, 0.04, 0.01], 0.06) / size)
    first_age = 6 if mid_year else 12

    def triangle(square, **options):
        ages = range(first_age, first_age + 12 * YEARS, 12)
        table = pd.DataFrame(upper(square.round()), range(2025 - YEARS, 2025), ages)
        return gr.Triangle(table, as_of="2024-06-30" if mid_year else "2024-12-31", **options)

    premium = (12_000 * size[:, 0]).round()
    return {
        "paid": triangle(paid, kind="paid", exposure=premium),
        "incurred": triangle(paid.round() + case, kind="incurred", exposure=premium),
        "case": triangle(case),
        "reported": triangle(reported),
        "closed": triangle(closed),
    }


# Most cases are valued in June, so that `earned` changes them.
MOTOR = line(0, mid_year=True)
HOME = line(1, mid_year=True)
PAID, INCURRED = MOTOR["paid"], MOTOR["incurred"]
BOOK = {"motor": PAID, "home": HOME["paid"]}
INCURRED_BOOK = {"motor": INCURRED, "home": HOME["incurred"]}
DECEMBER = line(2, mid_year=False)
DECEMBER_BOOK = {"motor": DECEMBER["paid"], "home": line(3, mid_year=False)["paid"]}
POOLED = "C(segment):C(origin) + C(dev)"
MATRIX = pd.DataFrame([[1, 0.4], [0.4, 1]], list(BOOK), list(BOOK))


class ColumnMeans(gr.Method):
    """A user's method, in which each cell is the mean of its development period."""

    errors: bool = True

    def forecast(self, cells):
        means = cells[cells.observed].groupby("dev").incremental.agg(["mean", "count"])
        mean = cells.dev.map(means["mean"])
        if not self.errors:
            return gr.Forecast(mean)
        return gr.Forecast(
            mean,
            variance=40 * mean,
            gradient=pd.get_dummies(cells.dev).to_numpy(float),
            covariance=np.diag(40 * means["mean"] / means["count"]),
            params=means["mean"],
        )


def mack(triangle, **options):
    return gr.ChainLadder(triangle, **options).fit()


def gamma_glm(triangle):
    return gr.GLM(triangle, family="gamma").fit()


def bootstrap(results, seed=1):
    return results.bootstrap(REPLICATES, seed=seed, n_jobs=1, progress=False)


def loaded(results):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "results.json"
        gr.save(results, path)
        return gr.load(path)


def each(book, fit):
    return {name: fit(triangle) for name, triangle in book.items()}


def selection(triangles, **options):
    fits = {"paid": mack(triangles["paid"]), "incurred": mack(triangles["incurred"])}
    return gr.select(fits, {"paid": 0.6, "incurred": 0.4}, **options)


METHODS = {
    "glm": lambda: gr.GLM(PAID).fit(),
    "log-linear": lambda: gr.LogLinear(PAID).fit(),
    "mack": lambda: mack(PAID),
    "random walk": lambda: gr.RandomWalk(PAID).fit(),
    "expected loss": lambda: gr.ExpectedLoss(PAID, 0.7).fit(),
    "bornhuetter-ferguson": lambda: gr.BornhuetterFerguson(PAID, 0.7, prior_cv=0.1).fit(),
    "benktander": lambda: gr.Benktander(PAID, 0.7).fit(),
    "cape cod": lambda: gr.CapeCod(PAID, trend=0.02, decay=0.8).fit(),
    "additive": lambda: gr.Additive(PAID).fit(),
    "generalized": lambda: gr.GeneralizedLossRatio(PAID).fit(),
    "ppci": lambda: gr.PPCI(PAID, MOTOR["reported"]).fit(),
    "ppcf": lambda: gr.PPCF(PAID, MOTOR["closed"], reported_counts=MOTOR["reported"]).fit(),
    "case development": lambda: gr.CaseDevelopment(PAID, MOTOR["case"]).fit(),
    "munich": lambda: gr.MunichChainLadder(PAID, INCURRED).fit(),
    "paid-incurred": lambda: gr.PaidIncurredChain(PAID, INCURRED).fit(),
    "growth curve": lambda: gr.GrowthCurve(PAID, "weibull").fit(),
    "random effects": lambda: gr.RandomEffects(PAID).fit(n=REPLICATES, seed=1),
    "settlement": lambda: gr.ChangingSettlementRate(PAID).fit(n=REPLICATES, seed=1),
    "random terms": lambda: gr.GLM(PAID, "rw(origin) + C(dev)").fit(),
    "user's method": lambda: ColumnMeans(PAID).fit(),
}
VARIANTS = {
    "glm with options": lambda: gr.GLM(
        PAID,
        HOERL,
        family="gamma",
        weights="1 + calendar % 2",
        exclude="origin == 2020 & dev == 18",
        tail_periods=2,
    ).fit(),
    "log-linear with options": lambda: gr.LogLinear(
        PAID, HOERL, weights="6 / dev", exclude="origin == 2020 & dev == 18", tail_periods=2
    ).fit(),
    "random terms of logs": lambda: gr.LogLinear(PAID, "re(origin) + C(dev)").fit(),
    "mack with a tail": lambda: mack(PAID, tail=1.05, factors={6: 2.5}),
    "mack with a fitted tail": lambda: mack(PAID, tail=gr.Tail()),
    "munich's incurred": lambda: gr.MunichChainLadder(PAID, INCURRED).fit().incurred,
    "random effects of both": lambda: gr.RandomEffects(PAID, INCURRED).fit(n=REPLICATES, seed=1),
    "user's method without errors": lambda: ColumnMeans(PAID, errors=False).fit(),
    "december mack": lambda: mack(DECEMBER["paid"]),
    "raa glm": lambda: gr.GLM(gr.datasets.load("raa")).fit(),  # has a negative cell, and warns
}
INCURRED_FITS = {
    "incurred mack": lambda: mack(INCURRED),
    "incurred cape cod": lambda: gr.CapeCod(INCURRED).fit(),
    "december incurred mack": lambda: mack(DECEMBER["incurred"]),
}
SELECTIONS = {
    "selection": lambda: selection(MOTOR),
    "selection with overrides": lambda: selection(
        MOTOR,
        override={2023: (11_000, "A large claim")},
        spread="incurred",
        reasons={"weights": "Case reserves were strengthened"},
    ),
    "december selection": lambda: selection(DECEMBER),
}
BOOKS = {
    "multivariate": lambda: gr.MultivariateChainLadder(BOOK).fit(),
    "pooled glm": lambda: gr.GLM(BOOK, POOLED).fit(),
    "pooled log-linear": lambda: gr.LogLinear(BOOK, POOLED).fit(),
    "book": lambda: gr.combine(each(BOOK, mack), 0.3),
    # Replicates are paired by rank. Over-dispersed Poisson totals have ties, which rounding breaks
    # in another way on each processor, so the GLM here is a gamma one.
    "book of bootstraps": lambda: gr.combine(
        {"motor": bootstrap(mack(PAID)), "home": bootstrap(gamma_glm(BOOK["home"]), 2)},
        MATRIX,
        seed=3,
    ),
}
OTHER_BOOKS = {
    "book with a matrix": lambda: gr.combine(
        {"motor": mack(PAID, tail=1.05), "home": gamma_glm(BOOK["home"])}, MATRIX
    ),
    "book of selections": lambda: gr.combine(
        {"motor": selection(MOTOR), "home": selection(HOME)}, 0.3
    ),
    "december book": lambda: gr.combine(each(DECEMBER_BOOK, mack), 0.3),
    "incurred book": lambda: gr.combine(each(INCURRED_BOOK, mack), 0.3),
    "portfolio": lambda: gr.combine(
        gr.Portfolio(BOOK).fit(gr.ChainLadder, bootstrap=REPLICATES, seed=1, progress=False)
    ),
}
FITS = METHODS | VARIANTS | INCURRED_FITS | SELECTIONS | BOOKS | OTHER_BOOKS

VIEWS = {
    "bootstrap": bootstrap,
    "fit": lambda results: results.fit,
    "earned": lambda results: results.earned(),
    "unpaid": lambda results: results.unpaid(PAID),
    "unpaid in december": lambda results: results.unpaid(DECEMBER["paid"]),
    "unpaid by a fit": lambda results: results.unpaid(gr.GLM(PAID, HOERL, tail_periods=1).fit()),
    "unpaid by segment": lambda results: results.unpaid(BOOK),
    "select": lambda results: gr.select(
        {"this": results, "other": mack(INCURRED)}, {"this": 0.7, "other": 0.3}, spread="this"
    ),
    "select alone": lambda results: gr.select({"this": results}, override={2022: 10_500}),
    "combine": lambda results: gr.combine({"motor": results, "home": mack(BOOK["home"])}, 0.3),
    "combine alone": lambda results: gr.combine({"motor": results}),
    "segment": lambda results: results["motor"],
    "load": loaded,
    "refit": lambda results: results.refit(),
    "update": lambda results: results.update(),
    "update the formula": lambda results: results.update(". - C(origin) + origin"),
}


def chains(fits, *views):
    return [f"{fit} > {view}" for fit in fits for view in views]


CASES = [
    *FITS,
    *chains(FITS, "bootstrap"),
    *chains([*METHODS, *BOOKS], "earned", "load"),
    *chains(METHODS, "select"),
    *chains(
        ["glm", "cape cod", "ppci", "munich", "random effects", "settlement", "user's method"],
        "combine",
    ),
    *chains(
        ["mack"],
        "unpaid",
        "update",
        "bootstrap > fit",
        "bootstrap > bootstrap",
        "bootstrap > update",
        "bootstrap > earned",
        "bootstrap > select",
        "bootstrap > select > earned",
        "bootstrap > select > load",
        "bootstrap > combine",
        "bootstrap > combine alone",
        "bootstrap > load",
        "bootstrap > load > earned",
        "bootstrap > load > select",
        "bootstrap > load > refit",
        "bootstrap > earned > load",
        "earned > bootstrap",
        "earned > earned",
        "earned > update",
        "earned > select alone",
        "earned > combine alone",
        "earned > load",
        "earned > load > refit",
        "load > refit",
        "load > update",
        "load > bootstrap",
        "load > earned",
        "load > select",
        "load > combine",
        "load > load",
    ),
    *chains(["glm", "random terms"], "update the formula", "load > refit"),
    *chains(["glm with options", "mack with a tail"], "earned > bootstrap", "select", "load"),
    *chains(["munich", "ppci"], "earned > bootstrap", "select > bootstrap", "select > earned"),
    *chains(["settlement", "random effects"], "fit", "update", "load > refit"),
    *chains(["munich's incurred"], "unpaid", "earned", "load"),
    *chains(["user's method without errors"], "select", "combine"),
    *chains(["raa glm"], "bootstrap > load", "combine alone"),
    *chains(["december mack"], "earned", "load", "select alone"),
    *chains(["december incurred mack"], "unpaid in december"),
    *chains(["incurred cape cod"], "unpaid", "unpaid > bootstrap"),
    *chains(
        ["incurred mack"],
        "earned",
        "earned > unpaid",
        "bootstrap > unpaid",
        "bootstrap > unpaid > earned",
        "load > unpaid",
        "select alone",
        "select alone > unpaid",
        "combine",
        "unpaid",
        "unpaid by a fit",
        "unpaid by a fit > bootstrap",
        "unpaid > unpaid",
        "unpaid > update",
        "unpaid > bootstrap",
        "unpaid > earned",
        "unpaid > earned > bootstrap",
        "unpaid > select",
        "unpaid > combine",
        "unpaid > load",
        "unpaid > load > refit",
    ),
    *chains(["selection", "selection with overrides"], "earned", "load", "load > refit", "combine"),
    *chains(
        ["selection"], "earned > bootstrap", "bootstrap > earned", "update", "unpaid", "select"
    ),
    *chains(BOOKS, "segment", "load > segment", "earned > segment"),
    *chains(
        ["pooled glm", "book"],
        "bootstrap > segment",
        "bootstrap > earned",
        "earned > bootstrap",
        "segment > bootstrap",
        "segment > earned",
        "segment > select",
        "segment > load",
        "load > refit",
        "load > earned",
        "update",
        "combine",
    ),
    *chains(["book"], "select alone"),
    *chains(["book of selections"], "earned", "load", "segment"),
    *chains(
        ["incurred book"],
        "unpaid by segment",
        "unpaid by segment > segment",
        "unpaid by segment > earned",
        "unpaid by segment > bootstrap",
        "bootstrap > unpaid by segment",
        "load > unpaid by segment",
    ),
]

# These are also put through the reviews, which refit many times.
REVIEWED = [
    "glm",
    "cape cod",
    "munich",
    "user's method",
    "mack with a tail",
    "december mack",
    "december mack > bootstrap",
    "december mack > load",
    "december incurred mack > unpaid in december",
    "december selection",
    "december book",
    "mack > earned",
    "incurred mack > unpaid > earned",
    "selection with overrides",
    "pooled glm",
    "pooled glm > segment",
    "book of bootstraps",
]
