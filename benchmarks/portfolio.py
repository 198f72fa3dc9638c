"""Whole books, beside chainladder-python. Usage: portfolio.py SCHEDULE_P.csv."""

import sys

import numpy as np
import pandas as pd
from common import alone, duration, header, interleaved, row, seconds, simulated, versus
from threadpoolctl import threadpool_limits

import glmreserve as gr

BY, SHARED = ["line", "group"], "C(segment):C(origin) + C(dev)"


def book_of(table):
    return gr.Portfolio.from_long(table, by=BY, origin="origin", dev="dev", value="paid")


def many(table, count, on_dask=False):
    copies = -(-count // table.groupby(BY).ngroups)
    table = pd.concat(table.assign(group=table.group + 100_000 * k) for k in range(copies))
    book = book_of(table[table.groupby(BY, sort=False).ngroup() < count])
    if not on_dask:
        return book.fit(gr.ChainLadder).total()
    from dask.distributed import Client

    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        return book.fit(gr.ChainLadder, executor=client).total()


def pooled(formula):
    rng, steps = np.random.default_rng(0), simulated(10).incremental
    shapes = np.exp(rng.normal(0, 0.1, (50, 1, 10)) + rng.normal(0, 1, (50, 1, 1)))
    noisy = (steps * shape * rng.gamma(100, 0.01, (10, 10)) for shape in shapes)
    book = {k: gr.Triangle(x, cumulative=False) for k, x in enumerate(noisy)}
    return str(gr.GLM(book, formula).fit().summary())


def main(path):
    import chainladder as cl

    header()
    table = pd.read_csv(path).eval("valuation = origin + dev - 1")
    table = table.query("origin >= 1988 and valuation <= 1997")

    def peer():
        theirs = cl.Triangle(table, "origin", "valuation", "paid", BY, cumulative=True)
        return cl.MackChainladder().fit(theirs).total_mack_std_err_

    with threadpool_limits(1):
        times = interleaved(lambda: book_of(table).fit(gr.ChainLadder), peer, repeats=3)
    versus(
        "Schedule P from the long table to Mack's errors, against chainladder-python", *times.T, 1.5
    )
    book = book_of(table)
    for jobs, target in ((1, None), (2, 3)):
        odp = seconds(lambda k=jobs: book.fit(gr.GLM, bootstrap=1000, seed=1, n_jobs=k), 3)
        work = f"1,000 ODP replicates for each of its {len(book)} triangles, `n_jobs={jobs}`"
        row(work, duration(odp), f"{target} s" if target else "", target and odp < target)
    table = table[[*BY, "origin", "dev", "paid"]]
    for count in (5_000, 50_000):
        alone(f"Mack on {count:,} segments", many, table, count, limit=20, memory=2)
    alone("The same on a local Dask cluster", many, table, 50_000, True, memory=2)
    for formula in (SHARED, f"{SHARED} + rw(calendar)", f"{SHARED} + re(dev, by=C(segment))"):
        alone(f"Fifty segments, `{formula}`", pooled, formula, limit=10)


if __name__ == "__main__":
    main(sys.argv[1])
