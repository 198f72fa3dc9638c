"""Intervals against real outcomes. Usage: calibration.py SCHEDULE_P.csv [MEYERS_RESULTS.csv].

With Meyers' results (line, group, csr_estimate, csr_se) it runs on his triangles, and checks the
changing settlement rate model against his. Without them it runs on every triangle.
"""

import sys
import time
from functools import partial

import numpy as np
import pandas as pd
from common import header, row, schedule_p

import glmreserve as gr

# The model, and the replicates that its percentiles come from, where they aren't analytic.
MODELS = {
    "Mack": (gr.ChainLadder, None),
    "ODP bootstrap": (gr.GLM, 10_000),
    "Gamma GLM": (partial(gr.GLM, family="gamma"), None),
    "Hoerl curve": (partial(gr.GLM, formula="C(origin) + dev + np.log(dev)"), None),
    "Log-linear": (gr.LogLinear, None),
    "Random walk": (gr.RandomWalk, None),
    "Cape Cod": (gr.CapeCod, 10_000),
    "Additive": (gr.Additive, None),
    "Generalized loss ratio": (gr.GeneralizedLossRatio, None),
    "Changing settlement rate": (gr.ChangingSettlementRate, None),
    "Growth curve to ten years": (partial(gr.GrowthCurve, until=10), None),
    "Random effects": (gr.RandomEffects, None),
}
# These take the incurred triangle too.
PAIRED = {
    "Munich chain ladder": (gr.MunichChainLadder, 10_000),
    "Paid-incurred chain": (gr.PaidIncurredChain, None),
    "Random effects on both": (gr.RandomEffects, None),
}


def table(book, incurred):
    print(
        "| Model | Scored | Refused | D | 5% limit | Outside 90% | Above 99.5% | Bias | Median "
        "error | CRPS over Mack's |"
    )
    print("|---" * 10 + "|")
    scores = {}
    for name, (model, n) in (MODELS | PAIRED).items():
        result = gr.backtest(
            book,
            model,
            as_of=1997,
            bootstrap=n,
            baseline=gr.Mack,
            incurred=incurred if name in PAIRED else None,
            seed=1,
            n_jobs=-1,
            progress=False,
        )
        scores[name] = s = result.scores().iloc[0]
        above = result.coverage([0.99])["above"].item()
        print(
            f"| {name} | {s.scored:.0f} | {s.refused:.0f} | {s.ks:.3f} | {s.ks_critical:.3f} | "
            f"{s.outside_90:.1%} | {above:.1%} | {s.bias:+.1%} | {s.median_error:.1%} | "
            f"{s.crps_ratio:.2f} |",
            flush=True,
        )
    return scores


def against_meyers(book, meyers, scores):
    print()
    header()
    mack, ours = scores["Mack"], scores["Changing settlement rate"]
    row("Mack: D", f"{mack.ks:.3f}", "0.231 ± 0.01", abs(mack.ks - 0.231) < 0.01)
    row("Changing settlement rate: D", f"{ours.ks:.3f}", "under 0.06", ours.ks < 0.06)
    row(
        "Outside its 90% interval",
        f"{ours.outside_90:.1%}",
        "7% to 13%",
        0.07 <= ours.outside_90 <= 0.13,
    )
    rows = []
    for k, (name, tri) in enumerate(book.as_of(1997).items()):
        start = time.perf_counter()
        fit = gr.ChangingSettlementRate(tri).fit(seed=k)
        elapsed, his = time.perf_counter() - start, meyers.loc[name]
        ultimate = fit.reserve + tri.latest.sum()
        rows.append((elapsed, fit.ess, ultimate / his.csr_estimate - 1, fit.se / his.csr_se - 1))
    elapsed, ess, estimate, se = np.abs(rows).T
    for what, gaps, limit in (("estimates", estimate, 0.005), ("standard errors", se, 0.1)):
        gap = np.median(gaps)
        row(f"Median gap to Meyers' {what}", f"{gap:.2%}", f"under {limit:.1%}", gap < limit)
    times = f"mean {elapsed.mean():.2f} s; {(elapsed > 0.5).sum()} over; most {elapsed.max():.2f} s"
    row("Time a triangle", times, "0.5 s", elapsed.mean() < 0.5)
    sizes = f"median {np.median(ess):,.0f}, least {ess.min():,.0f}"
    row("Effective sample size of the total", sizes, "1,000", ess.min() >= 1000)


def main(path, meyers_path=None):
    book, incurred = schedule_p(path), schedule_p(path, "incurred")
    if meyers_path is None:
        table(book, incurred)
        return
    meyers = pd.read_csv(meyers_path, index_col=["line", "group"])
    book = gr.Portfolio({name: book[name] for name in meyers.index})
    against_meyers(book, meyers, table(book, incurred))


if __name__ == "__main__":
    main(*sys.argv[1:])
