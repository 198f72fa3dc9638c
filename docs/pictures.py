"""Draw the manual's pictures. Usage: pictures.py [SCHEDULE_P.csv MEYERS.csv].

The back-test's picture needs the two files that the calibration page describes.
"""

import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter

import glmreserve as gr
from glmreserve.plots.style import BLUE, GREEN, GREY, ORANGE

HERE = Path(__file__).parent


def examples():
    """Those of the README and the page on diagnostics."""
    tri = gr.datasets.load("taylor_ashe")
    fit = gr.GLM(tri, "rw(origin) + s(dev) + rw(calendar, prior=0.05)").fit()
    fit.plot_terms().savefig(HERE / "terms.png", dpi=90)
    fit = gr.GLM(tri, "C(origin) + dev + np.log(dev)", family="gamma").fit()
    fit.plot_diagnostics().savefig(HERE / "diagnostics.png", dpi=80)


def backtest(path, meyers_path):
    """The errors and the percentiles of three models, on real outcomes."""
    table = pd.read_csv(path).merge(pd.read_csv(meyers_path)[["line", "group"]])
    columns = {"by": ["line", "group"], "origin": "origin", "dev": "dev", "exposure": "premium"}
    paid, incurred = (
        gr.Portfolio.from_long(table, value=x, **columns) for x in ("paid", "incurred")
    )
    whole, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
    for name, model, other, colour in (
        ("Mack", gr.Mack, None, ORANGE),
        ("RandomEffects on paid", gr.RandomEffects, None, BLUE),
        ("RandomEffects on paid and incurred", gr.RandomEffects, incurred, GREEN),
    ):
        rows = gr.backtest(paid, model, as_of=1997, incurred=other, seed=1, n_jobs=-1).table
        shares = np.arange(1, len(rows) + 1) / len(rows)
        errors = (rows.expected - rows.actual).abs() / rows.actual.abs()
        left.plot(np.sort(errors), shares, color=colour, label=name)
        right.plot(shares, np.sort(rows.percentile), color=colour)
    left.set(xlim=(0, 0.6), xlabel="Error of the reserve", ylabel="Triangles within that error")
    left.set_title("Higher is more accurate", loc="left")
    left.legend(frameon=False, loc="lower right")
    right.plot([0, 1], [0, 1], color=GREY, linestyle=":")
    right.set(xlabel="Percentile that was expected", ylabel="Percentile of the outcome")
    right.set_title("On the diagonal, the intervals hold", loc="left")
    for ax in (left, right):
        ax.spines[["top", "right"]].set_visible(False)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(PercentFormatter(1))
    whole.savefig(HERE / "backtest.png", dpi=100)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gr.ReservingWarning)
    examples()
    if sys.argv[1:]:
        backtest(*sys.argv[1:])
