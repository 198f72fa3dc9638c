"""Forecasts of Schedule P squares against their outcomes: in total, by origin, and next year."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import glmreserve as gr

Q = (np.arange(2000) + 0.5) / 2000
MODES = ("paid", "both", "incurred")


def model_of(mode, paid, incurred, **options):
    triangles = {"paid": [paid], "both": [paid, incurred], "incurred": [incurred]}[mode]
    return gr.RandomEffects(*triangles, **options)


def crps(quantiles, outcome):
    return 2 * np.mean(((quantiles > outcome) - Q) * (quantiles - outcome))


def mack_quantiles(estimate, latest):
    """Lognormal on the ultimate, as in Meyers' tests, and normal if that isn't positive."""
    mean = latest + estimate.mean
    if not mean > 0:
        return estimate.mean + estimate.se * special.ndtri(Q)
    variance = np.log1p((estimate.se / mean) ** 2)
    return mean * np.exp(np.sqrt(variance) * special.ndtri(Q) - variance / 2) - latest


def scored(mode, options, draws, parts, item):
    """A row for the total, and with `parts` for next year and for each origin."""
    seed, (name, squares) = item
    paid, incurred = (square.as_of(1997) for square in squares)
    square, known = squares[mode == "incurred"], incurred if mode == "incurred" else paid
    try:
        mack = gr.ChainLadder(known).fit()
        fit = model_of(mode, paid, incurred, **options).fit(seed=seed, draws=draws)
    except gr.ReservingError:
        return []
    cells, rows = square.to_long()[known.to_long().future], []
    targets = {"total": (cells.dev > 0, known.latest.sum())}
    if parts:
        targets["next year"] = cells.calendar == 1998, known.latest.sum()
        targets |= {str(x): (cells.origin == x, known.latest[x]) for x in range(1989, 1998)}
    for part, (chosen, latest) in targets.items():
        weights, outcome = chosen.to_numpy(float), cells.incremental[chosen].sum()
        # The data are rounded to whole thousands, and so is a forecast that is to match a zero.
        samples = fit.estimate(weights).samples
        rounded = samples.round()
        rows.append(
            {
                "line": name[0],
                "group": name[1],
                "part": part,
                "size": known.latest.sum(),
                "outcome": outcome,
                "median": np.median(samples),
                "percentile": np.mean(rounded < outcome) + np.mean(rounded == outcome) / 2,
                "crps": crps(np.quantile(samples, Q), outcome),
                "mack": crps(mack_quantiles(mack.estimate(weights), latest), outcome),
            }
        )
    return rows


def run(mode, squares, *, draws=10_000, parts=False, **options):
    """`squares` maps each name to its paid and its incurred square."""
    with ProcessPoolExecutor() as pool:
        task = partial(scored, mode, options, draws, parts)
        rows = pool.map(task, enumerate(squares.items()), chunksize=10)
    return pd.DataFrame([row for found in rows for row in found])


def figures(table):
    p, steps = np.sort(table.percentile), np.arange(len(table) + 1) / len(table)
    both, paid = table[(table.crps > 0) & (table.mack > 0)], table[table.outcome != 0]
    return {
        "Scored": len(table),
        "Median error": (abs(paid["median"] / paid.outcome - 1)).median(),
        "CRPS": np.exp(np.log(both.crps / both.mack).mean()),
        "D": max((steps[1:] - p).max(), (p - steps[:-1]).max()),
        "Outside 90%": np.mean(abs(p - 0.5) > 0.45),
        "Above 99.5%": np.mean(p > 0.995),
    }


def show(groups):
    """A Markdown table with a row for each of some tables of scores."""
    formats = ("d", ".1%", ".3f", ".3f", ".1%", ".1%")
    for k, (name, table) in enumerate(groups.items()):
        found = figures(table)
        if k == 0:
            print("\n| | " + " | ".join(found) + " |\n" + "|---" * 7 + "|")
        cells = map(format, found.values(), formats)
        print(f"| {name} | " + " | ".join(cells) + " |", flush=True)
