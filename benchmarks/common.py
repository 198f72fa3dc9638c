"""Timing, memory and test data for the benchmarks."""

import multiprocessing
import os
import platform
import resource
import time
import timeit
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


def interleaved(*calls, rounds=7, repeats=5):
    """Round by call: median times. The calls take turns, so that a slow spell hits them all."""
    for call in calls:
        call()
    times = [[timeit.timeit(x, number=1) for x in calls] for _ in range(rounds * repeats)]
    return np.median(np.reshape(times, (rounds, repeats, -1)), axis=1)


def duration(time):
    return f"{time:,.3g} s" if time >= 0.1 else f"{time * 1e3:.3g} ms"


def versus(work, ours, theirs, target):
    """From the times of each round. A target is a least ratio."""
    ratios = np.divide(theirs, ours)
    ratio, (ours, theirs) = np.median(ratios), (duration(np.median(x)) for x in (ours, theirs))
    spread = f" ({ratios.min():.3g} to {ratios.max():.3g})" if ratios.size > 1 else ""
    measured = f"{ours} against {theirs}: {ratio:.3g}×{spread}"
    row(work, measured, f"{target}×" if target else "", ratio >= target if target else None)


def _measured(function, args, cap):
    resource.setrlimit(resource.RLIMIT_DATA, (int(cap * 1e9),) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (300, 300))
    start = time.perf_counter()
    function(*args)
    elapsed = time.perf_counter() - start
    with open("/proc/self/status") as status:  # unlike getrusage, not inherited from the parent
        peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    return elapsed, peak / 1e6


def alone(work, function, *args, limit=None, memory=1):
    """Time and peak memory in a fresh process under a cap, against seconds and GB. Linux only."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        elapsed, peak = pool.submit(_measured, function, args, memory + 1).result()
    target = f"{limit} s, {memory} GB" if limit else f"{memory} GB"
    met = peak < memory and elapsed < (limit or np.inf)
    row(work, f"{duration(elapsed)}, {peak:.2f} GB", target, met)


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
