"""Whether pooling a line helps its small companies. Usage: pooling.py SCHEDULE_P.csv MEYERS.csv."""

import sys

import numpy as np
import pandas as pd
from common import schedule_p

import glmreserve as gr

SHARED = "C(segment):C(origin) + C(dev)"
Q = (np.arange(200) + 0.5) / 200
APART = {"Mack": gr.ChainLadder, "Random effects": gr.RandomEffects}
POOLED = {
    "One pattern": SHARED,
    "One pattern, and `re(dev, by=C(segment))`": f"{SHARED} + re(dev, by=C(segment))",
    "One pattern, and `rw(dev, by=C(segment))`": f"{SHARED} + rw(dev, by=C(segment))",
}


def score(estimate, actual):
    law = "normal" if estimate.se > 3 * estimate.mean and not hasattr(estimate, "samples") else None
    gaps = estimate.quantile(Q, law) - actual
    low, high = estimate.interval(0.9, law)
    crps = 2 * np.mean(((gaps > 0) - Q) * gaps)
    return abs(estimate.mean - actual) / abs(actual or np.nan), crps, not low <= actual <= high


def scores(squares):
    cut = squares.as_of(1997)
    actual = {k: x.latest.sum() - cut[k].latest.sum() for k, x in squares.items()}
    found = {name: cut.fit(model, seed=1).estimates for name, model in APART.items()}
    for name, formula in POOLED.items():
        fit = gr.GLM(cut, formula, exclude="(cumulative <= 0)").fit()
        found[name] = {k: fit[k].total for k in fit.segments}
    sizes = pd.qcut([x.exposure.sum() for x in cut.values()], 3, ["small", "middle", "large"])
    for k, size in zip(cut, sizes, strict=True):
        for name, totals in found.items():
            error, crps, outside = score(totals[k], actual[k])
            yield size, name, error, crps / score(found["Mack"][k], actual[k])[1], outside


def main(path, meyers_path):
    book, meyers, rows = schedule_p(path), pd.read_csv(meyers_path), []
    for line, groups in meyers.groupby("line")["group"]:
        squares = gr.Portfolio({group: book[line, group] for group in groups})
        rows += [(line, *row) for row in scores(squares)]
    table = pd.DataFrame(rows, columns=["line", "size", "model", "error", "crps", "outside"])
    print(
        "| Companies | Model | Median error | CRPS over Mack's | Outside 90% |\n" + "|---" * 5 + "|"
    )
    parts = [*table.groupby("size"), *table.query("size == 'small'").groupby("line")]
    for part, own in parts:
        for name, x in own.groupby("model", sort=False):
            crps = np.exp(np.log(x.crps).mean())
            print(
                f"| {part} | {name} | {x.error.median():.1%} | {crps:.2f} | {x.outside.mean():.0%} "
                "|"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
