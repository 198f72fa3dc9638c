"""Timing, memory and test data for the benchmarks."""

import multiprocessing
import os
import platform
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import glmreserve as gr

warnings.simplefilter("ignore")
TA = gr.datasets.load("taylor_ashe")


def header():
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Work | Measured | Target | Met |\n|---|---|---|---|")


def row(work, measured, target="", met=None):
    verdict = "" if met is None else "yes" if met else "NO"
    print(f"| {work} | {measured} | {target} | {verdict} |", flush=True)


def seconds(call, repeats=15):
    """The median time of a call, after one run to warm up."""
    call()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def versus(work, ours, theirs, target):
    measured = f"{ours * 1e3:,.1f} ms against {theirs * 1e3:,.0f} ms: {theirs / ours:,.1f}×"
    row(work, measured, f"{target}×" if target else "", theirs / ours >= target if target else None)


def _measured(function, args):
    start = time.perf_counter()
    function(*args)
    elapsed = time.perf_counter() - start
    with open("/proc/self/status") as status:  # unlike getrusage, not inherited from the parent
        peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    return elapsed, peak / 1e6


def alone(work, function, *args, limit=None):
    """Time and peak memory in a fresh process, against `limit` seconds and 1 GB. Linux only."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        elapsed, peak = pool.submit(_measured, function, args).result()
    target = f"{limit} s, 1 GB" if limit else "1 GB"
    row(work, f"{elapsed:.2f} s, {peak:.2f} GB", target, peak < 1 and elapsed < (limit or np.inf))


def simulated(n):
    """An n by n triangle with exposure, from a known model."""
    rng = np.random.default_rng(0)
    volume = rng.uniform(0.9e6, 1.1e6, n)
    mean = np.outer(volume, np.exp(-4 * np.arange(n) / n)) * 3 / n
    rows, cols = np.indices((n, n))
    increments = np.where(rows + cols < n, rng.gamma(mean / 50, 50), np.nan)
    exposure = volume * np.exp(rng.normal(0, 0.02, n).cumsum())
    return gr.Triangle(increments, cumulative=False, exposure=exposure)


def schedule_p(path, value="paid"):
    """Full squares from a CSV file of line, group, origin, dev, paid, incurred, premium."""
    table = pd.read_csv(path).query("1988 <= origin <= 1997")
    columns = {"origin": "origin", "dev": "dev", "value": value, "exposure": "premium"}
    return gr.Portfolio.from_long(table, by=["line", "group"], **columns)
