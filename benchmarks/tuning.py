"""Choose five of the default model's priors, and score that choice on other companies.

Usage: tuning.py SCHEDULE_P.csv MEYERS.csv. Only accident years 1988 to 1997 are read.
"""

import sys
from itertools import product

import numpy as np
import pandas as pd
from common import schedule_p
from scoring import figures, run, show

GRIDS = {
    "paid": {
        "calendar": (0.07, 0.1, 0.14),
        "origin_walk": (0.08, 0.12),
        "speed": (0.1, 0.15, 0.22),
    },
    "incurred": {"incurred_calendar": (0.25, 0.4, 0.6), "incurred_origin_walk": (0.15, 0.22, 0.33)},
}
FOLDS = 5


def is_steady(paid, incurred):
    """Business in every year, with premiums that differ at most twentyfold."""
    paid, incurred, premium = (
        *(x.as_of(1997).cumulative.stack() for x in (paid, incurred)),
        paid.exposure,
    )
    known = paid.notna()
    positive = (incurred[known] > 0).all() and (paid[known] > 0).mean() > 0.9
    return positive and premium.min() > premium.max() / 20


def best(tables, chosen):
    """The lowest CRPS, among the priors whose 90% interval misses nearest to a tenth."""

    def loss(priors):
        found = figures(tables[priors][chosen(tables[priors])])
        return np.log(found["CRPS"]) + 5 * max(abs(found["Outside 90%"] - 0.1) - 0.01, 0)

    return dict(min(tables, key=loss))


def main(path, meyers_path):
    paid, incurred = schedule_p(path), schedule_p(path, "incurred")
    meyers = set(pd.read_csv(meyers_path, index_col=["line", "group"]).index)
    squares = {name: (paid[name], incurred[name]) for name in paid}
    squares = {name: x for name, x in squares.items() if name in meyers or is_steady(*x)}
    # All lines of one company stand in one fold.
    groups = sorted({group for _, group in squares})
    fold = dict(zip(groups, np.random.default_rng(0).permutation(len(groups)) % FOLDS, strict=True))
    choices = [{} for _ in range(FOLDS)]
    for mode, grid in GRIDS.items():
        trials = [tuple(zip(grid, values, strict=True)) for values in product(*grid.values())]
        tables = {x: run(mode, squares, draws=4000, priors=dict(x)) for x in trials}
        print(f"On all {len(squares)} triangles: {best(tables, lambda x: x.group > 0)}")
        for k, choice in enumerate(choices):
            choice |= best(tables, lambda x, k=k: x.group.map(fold) != k)
    print(*(f"Without fold {k}: {choice}" for k, choice in enumerate(choices)), sep="\n")
    held_out = {}
    for mode in ("paid", "both", "incurred"):
        parts = [
            {name: x for name, x in squares.items() if fold[name[1]] == k} for k in range(FOLDS)
        ]
        table = pd.concat(run(mode, x, priors=p) for x, p in zip(parts, choices, strict=True))
        his = np.array([name in meyers for name in zip(table.line, table.group, strict=True)])
        held_out |= {f"{mode}, Meyers' triangles": table[his], f"{mode}, the others": table[~his]}
    show(held_out)


if __name__ == "__main__":
    main(*sys.argv[1:])
