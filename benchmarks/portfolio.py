"""Whole portfolios, beside chainladder-python. Usage: portfolio.py SCHEDULE_P.csv."""

import sys

import pandas as pd
from common import header, row, schedule_p, seconds

import glmreserve as gr


def main(path):
    import chainladder as cl

    header()
    book = schedule_p(path)

    def mack(portfolio):  # cutting makes fresh triangles, so that nothing cached is reused
        return portfolio.as_of(1997).fit(gr.ChainLadder, progress=False)

    ours = seconds(lambda: mack(book), 3)
    row(f"Mack on {len(book)} triangles, one core", f"{ours:.2f} s", "4 s", ours < 4)
    table = pd.read_csv(path).eval("valuation = origin + dev - 1").query("valuation <= 1997")
    theirs = cl.Triangle(table, "origin", "valuation", "paid", ["line", "group"], cumulative=True)
    peer = seconds(lambda: cl.MackChainladder().fit(theirs).total_mack_std_err_, 3)
    row("The same in chainladder-python", f"{peer:.2f} s")
    cut = book.as_of(1997)
    odp = seconds(lambda: cut.fit(gr.GLM, bootstrap=1000, seed=1, n_jobs=2, progress=False), 1)
    row("1,000 ODP replicates each, two processes", f"{odp:.1f} s", "20 s", odp < 20)
    large = gr.Portfolio({(*name, k): tri for name, tri in book.items() for k in range(10)})
    ratio = seconds(lambda: mack(large), 1) / ours
    row("Mack on ten times the segments", f"{ratio:.1f} times as long", "about 10", ratio < 12)


if __name__ == "__main__":
    main(sys.argv[1])
