"""One small result of each model. Run this file to store those that have no file yet.

The stored files are never written again: every later release must open them as they are.
"""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import glmreserve as gr
from glmreserve.model.fitting import fitted
from tests.examples import METHODS, example
from tests.helpers import CASE, CLOSED, MEDMAL_PAID, PAID, REPORTED, RIEGEL, quiet
from tests.storage.old_reviews import MARCH, answers, unpaid

FOLDER = Path(__file__).parent.parent / "data" / "saved"
FORMAT_3 = FOLDER.with_name("saved_format_3")
SMALL = RIEGEL.drop_diagonals(2)
AMOUNTS, CASES = (x.drop_diagonals(3) for x in (MEDMAL_PAID, CASE))
INCURRED = gr.Triangle(AMOUNTS + CASES, kind="incurred")
COUNTS = [x.drop_diagonals(3) for x in (PAID, REPORTED, CLOSED)]
BOOK = {"medical": AMOUNTS / 1000, "motor": COUNTS[0]}


def selection():
    fits = {"paid": gr.Mack(AMOUNTS, tail=1.5).fit(), "incurred": gr.Mack(INCURRED).fit()}
    return gr.select(fits, {"paid": 0.4, "incurred": 0.6}, {1973: (9e7, "One large claim")})


def fitted_example(kind):
    return fitted(example(kind), None, 1)


# How each stored file was made. A method that isn't named here is stored as its plainest example.
MAKERS = {
    "ChainLadder": lambda: gr.ChainLadder(SMALL, factors={1: 2.0}, tail=gr.Tail(until=12)).fit(),
    "GLM": lambda: gr.GLM(SMALL, "re(origin) + dev + np.maximum(dev, k)", variables={"k": 2}).fit(),
    "LogLinear": lambda: gr.LogLinear(SMALL, weights=np.ones((6, 6))).fit().bootstrap(30, seed=1),
    "RandomWalk": lambda: gr.RandomWalk(SMALL).fit(),
    "ExpectedLoss": lambda: gr.ExpectedLoss(SMALL, 0.75).fit(),
    "BornhuetterFerguson": lambda: gr.BornhuetterFerguson(
        SMALL, 0.75, pattern=gr.GLM(SMALL).fit()
    ).fit(),
    "Benktander": lambda: gr.Benktander(SMALL, prior=SMALL.exposure * 0.7).fit(),
    "CapeCod": lambda: gr.CapeCod(SMALL, decay=0.8).fit(),
    "Additive": lambda: gr.Additive(SMALL).fit(),
    "GeneralizedLossRatio": lambda: gr.GeneralizedLossRatio(SMALL).fit(),
    "PPCI": lambda: gr.PPCI(*COUNTS[:2]).fit(),
    "PPCF": lambda: gr.PPCF(COUNTS[0], COUNTS[2], reported_counts=COUNTS[1]).fit(),
    "CaseDevelopment": lambda: gr.CaseDevelopment(AMOUNTS, CASES).fit(),
    "ChangingSettlementRate": lambda: gr.ChangingSettlementRate(SMALL).fit(seed=1, draws=30),
    "RandomEffects": lambda: gr.RandomEffects(AMOUNTS, INCURRED).fit(seed=1, draws=30),
    "MunichChainLadder": lambda: gr.MunichChainLadder(AMOUNTS, INCURRED).fit(),
    "MunichIncurred": lambda: gr.MunichChainLadder(AMOUNTS, INCURRED).fit().incurred,
    "PaidIncurredChain": lambda: gr.PaidIncurredChain(AMOUNTS, INCURRED, 0.05).fit(),
    "GrowthCurve": lambda: gr.GrowthCurve(SMALL, "weibull", until=8).fit(),
    "Selection": selection,
    "MultivariateChainLadder": lambda: gr.MultivariateChainLadder(BOOK, separate=2).fit(),
    "Pooled": lambda: gr.GLM(BOOK, "C(segment):C(origin) + C(dev)").fit(),
    "Combination": lambda: gr.combine({k: gr.Mack(x).fit() for k, x in BOOK.items()}, 0.25),
}
MAKERS |= {
    name: partial(fitted_example, kind) for name, kind in METHODS.items() if name not in MAKERS
}


def with_categories():
    origins = SMALL.cumulative.index
    eras = pd.Categorical(["old"] * 3 + ["new"] * 3, ["old", "new"], ordered=True)
    covariates = pd.DataFrame({"era": eras, "band": pd.cut(range(6), [-1, 1, 5])}, origins)
    return gr.GLM(SMALL, "era + band + C(dev)", covariates=covariates).fit()


# What format 3 added. Beside each file stands what its results answered before they were saved.
FORMAT_3_MAKERS = {
    "share": lambda: gr.Mack(SMALL).fit().bootstrap(30, seed=1) * 0.8,
    "advice": lambda: gr.combine({("🚗", 1): selection(), ("🏠", 2): selection()}, 0.25),
    "categories": with_categories,
    "large": lambda: unpaid(MARCH),
}


def store_new():
    for name, make in MAKERS.items():
        if not (FOLDER / f"{name}.json").exists():
            gr.save(quiet(make), FOLDER / f"{name}.json")
    FORMAT_3.mkdir(exist_ok=True)
    for name, make in FORMAT_3_MAKERS.items():
        if not (FORMAT_3 / f"{name}.json").exists():
            fit = quiet(make)
            gr.save(fit, FORMAT_3 / f"{name}.json")
            (FORMAT_3 / f"{name}.answers").write_text(json.dumps(quiet(answers, fit)) + "\n")


if __name__ == "__main__":
    store_new()
