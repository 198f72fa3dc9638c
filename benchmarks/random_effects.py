"""The default model against its targets. Usage: random_effects.py SCHEDULE_P.csv MEYERS.csv.

The second file lists the triangles to score, by line and group.
"""

import sys
import time

import numpy as np
import pandas as pd
from common import TA, header, row, schedule_p, seconds, simulated
from scoring import MODES, figures, model_of, run, show

import glmreserve as gr

# The most median error, CRPS over Mack's and D, and the range of the share outside 90%.
TARGETS = {
    "paid": (0.20, 0.90, 0.09, (0.08, 0.13)),
    "both": (0.165, 0.75, 0.08, (0.08, 0.12)),
    "incurred": (None, 1.0, 0.095, (0.08, 0.13)),
}
FORMULAS = ("C(origin) + s(dev)", "C(dev) + re(origin) + re(calendar)")


def scores(squares):
    tables = {mode: run(mode, squares, parts=True) for mode in MODES}
    header()
    for mode, table in tables.items():
        found, (*limits, (low, high)) = figures(table.query("part == 'total'")), TARGETS[mode]
        for name, limit in zip(("Median error", "CRPS", "D"), limits, strict=True):
            met = None if limit is None else found[name] < limit
            row(f"{mode}: {name}", f"{found[name]:.3f}", f"under {limit}" if limit else "", met)
        outside, above = found["Outside 90%"], found["Above 99.5%"]
        row(
            f"{mode}: outside 90%",
            f"{outside:.1%}",
            f"{low:.0%} to {high:.0%}",
            low <= outside <= high,
        )
        row(f"{mode}: above 99.5%", f"{above:.1%}", "at most 1.5%", above <= 0.015)
    for mode, table in tables.items():
        total = table.query("part == 'total'")
        sizes = pd.qcut(total["size"], 3, ["small", "middle", "large"])
        groups = [total.groupby("line"), total.groupby(sizes, observed=True), table.groupby("part")]
        show({f"{mode}: {name}": part for group in groups for name, part in group})


def speed_and_stability(squares):
    print()
    header()
    cut = [[x.as_of(1997) for x in pair] for pair in squares.values()]
    for mode in MODES:
        times, ratios = [], []
        for k, pair in enumerate(cut):
            start = time.perf_counter()
            model_of(mode, *pair).fit(seed=k)
            times.append(time.perf_counter() - start)
        measured = f"mean {np.mean(times):.3f} s, most {max(times):.3f} s"
        row(f"{mode}: a fit with 10,000 draws", measured, "0.15 s", np.mean(times) < 0.15)
        for pair in cut[::10]:
            fit = model_of(mode, *pair).fit(seed=0)
            runs = [fit.bootstrap(seed=k) for k in range(20)]
            ratios.append(
                np.std([x.reserve for x in runs]) / np.std([np.median(x.samples) for x in runs])
            )
        measured = f"median {np.median(ratios):.2f}, most {max(ratios):.2f}"
        row(f"{mode}: spread of the mean over that of the median, by seed", measured, "about 1")
    for triangle, limit, repeats in ((TA, 0.05, 15), (simulated(60), 5, 1)):
        for formula in FORMULAS:
            elapsed = seconds(lambda: gr.GLM(triangle, formula).fit().se, repeats)  # noqa: B023
            work = f"`{formula}` at {triangle.shape[0]}×{triangle.shape[1]}"
            row(work, f"{elapsed:.3f} s", f"{limit} s", elapsed < limit)
    row("`RandomEffects` at 60×60", f"{seconds(gr.RandomEffects(simulated(60)).fit, 1):.1f} s")


def reach(squares):
    for mode in MODES:
        count = finite = 0
        for pair in squares.values():
            pair = [x.as_of(1997) for x in pair]
            try:
                gr.ChainLadder(pair[mode == "incurred"]).fit()
                count += 1
                fit = model_of(mode, *pair).fit(seed=0, draws=1000)
                finite += bool(np.isfinite([fit.reserve, fit.se]).all())
            except gr.ReservingError:
                continue
        work = f"{mode}: finite figures where the chain ladder fits"
        row(work, f"{finite} of {count}", "90%", finite >= 0.9 * count)


def main(path, meyers_path):
    paid, incurred = schedule_p(path), schedule_p(path, "incurred")
    squares = {name: (paid[name], incurred[name]) for name in paid}
    names = pd.read_csv(meyers_path, index_col=["line", "group"]).index
    meyers = {name: squares[name] for name in names}
    scores(meyers)
    speed_and_stability(meyers)
    reach(squares)


if __name__ == "__main__":
    main(*sys.argv[1:])
