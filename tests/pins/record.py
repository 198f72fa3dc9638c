"""Run a case, and write down in plain values all that its results show to a user."""

import functools
import numbers
import warnings

import numpy as np
import pandas as pd

import glmreserve as gr
from tests.pins.cases import FITS, REPLICATES, REVIEWED, VIEWS

# A longer column is pinned by its digest, which keeps the frozen file small.
LONGEST_COLUMN = 8


def attempt(call):
    """Return what a call gives, or its refusal, and the warnings that it issues."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", gr.ReservingWarning)
        try:
            outcome = call()
        except gr.ReservingError as error:
            outcome = error
    return outcome, [f"{w.category.__name__}: {w.message}" for w in caught]


@functools.cache
def run(case):
    """Return the results of a case, or its refusal, and the warnings of its last step."""
    earlier, _, step = case.rpartition(" > ")
    if not earlier:
        return attempt(FITS[step])
    results, issued = run(earlier)
    if isinstance(results, Exception):
        return results, issued
    return attempt(lambda: VIEWS[step](results))


def digest(values):
    """Count the finite numbers, and take sums that change with any one's size or place."""
    values = np.asarray(values, float)
    finite = np.isfinite(values)
    values = np.where(finite, values, 0.0)
    place = np.linspace(0, 1, len(values))
    return {f"{finite.sum()} of {len(values)}": plain([np.abs(values).sum(), values @ place])}


def column(values):
    """Write a column or an index as numbers, or as one text."""
    if values.dtype.kind != "f":
        return "|".join(map(str, values))
    if len(values) > LONGEST_COLUMN:
        return digest(values)
    return plain(list(values))


def plain(value):
    """Turn a value into the texts, numbers, lists and dicts that JSON can hold."""
    if isinstance(value, Exception):
        # A class that isn't public may be renamed, so the nearest public one stands for it.
        public = (kind.__name__ for kind in type(value).__mro__ if kind.__name__ in gr.__all__)
        return f"{next(public)}: {value}"
    if isinstance(value, pd.DataFrame):
        columns = {str(name): column(values) for name, values in value.items()}
        return {"layout": layout(value), "index": column(value.index), **columns}
    if isinstance(value, pd.Series):
        return {"index": column(value.index), "values": column(value)}
    if isinstance(value, gr.Estimate):
        errors = [value.mean, value.se, value.process_se, value.parameter_se]
        return {type(value).__name__: plain(errors), "note": str(value.note)}
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, numbers.Real):
        return float(f"{value:.10g}") if np.isfinite(value) else str(float(value))
    return str(value)


def layout(table):
    """Name a table's index and its columns, in their order."""
    return f"{list(table.index.names)}: {', '.join(map(str, table.columns))}"


def digested(table):
    """Describe a long table by its layout and the digest of each column of figures."""
    figures = table.select_dtypes("float")
    return {"layout": layout(table)} | {name: digest(figures[name]) for name in figures}


def summarised(results):
    """List what a summary says, but for the figures in its tables."""
    summary = results.summary()
    return {
        "title": summary.title,
        "facts": [f"{name}: {text}" for name, text in summary.facts.items()],
        "tables": [f"{name} {layout(table)}" for name, table in summary.tables.items()],
        "notes": list(summary.notes),
    }


def reviewed(review):
    """List what the summary of a review says, with its tables."""
    return summarised(review) | {"figures": dict(review.summary().tables)}


def checks(results):
    table = results.check()
    return digested(table) | {"index": column(table.index)}


def one_year(view):
    return {"total": view.total, "by_origin": view.by_origin(), "run_off": view.run_off()}


def samples(results):
    totals = results.total.samples
    return {
        "first": list(totals[:3]),
        "moments": [totals.mean(), totals.std()],
        "all": digest(results.samples.ravel()),
        "run": f"seed {results.seed}, {results.failed} failed",
    }


def earlier_fit(results):
    """Fit the chain ladder a year before the results, to the same triangles."""
    if results.segments:
        return gr.combine({name: earlier_fit(results[name]) for name in results.segments})
    return gr.ChainLadder(results.triangle.drop_diagonals()).fit()


def next_triangle(results):
    """Add a diagonal to the triangle of the results, on which each origin grows by a tenth."""
    if results.segments:
        return {name: next_triangle(results[name]) for name in results.segments}
    table = results.triangle.cumulative
    table = table.fillna(1.1 * table.shift(axis=1))
    valuation = pd.Timestamp(results.triangle.valuation_date) + pd.DateOffset(years=1)
    return gr.Triangle(table, as_of=valuation, kind=results.triangle.kind)


QUESTIONS = {
    "simulated": lambda r: isinstance(r, gr.SimulatedResults),
    "repr": repr,
    "model": lambda r: repr(r.model),
    "total": lambda r: r.total,
    "interval": lambda r: r.total.interval(0.9),
    "by_origin": lambda r: r.by_origin(),
    "by_calendar": lambda r: r.by_calendar(),
    "by_segment": lambda r: r.by_segment(),
    "tables": lambda r: [f"{name} {layout(table)}" for name, table in r.tables.items()],
    "params": lambda r: r.params,
    "pattern": lambda r: r.pattern,
    "predict": lambda r: digested(r.predict()),
    "residuals": lambda r: digested(r.residuals()),
    "check": checks,
    "present_value": lambda r: r.present_value(0.03),
    "estimate": lambda r: r.estimate("(origin >= origin.max() - 1) * (1 + calendar % 2)"),
    "notes": lambda r: list(r.notes),
    "warnings": lambda r: [f"{w.category.__name__}: {w}" for w in r.warnings],
    "summary": summarised,
    "one_year": lambda r: one_year(r.one_year()),
}
REVIEWS = {
    "simulated one_year": lambda r: reviewed(
        r.one_year("simulate", n=REPLICATES, seed=1, progress=False)
    ),
    "risk_margin": lambda r: reviewed(gr.risk_margin(r, "quantile", q=0.75, discount=0.03)),
    "cost of capital": lambda r: reviewed(gr.risk_margin(r, discount=0.03)),
    "actual_vs_expected": lambda r: reviewed(r.actual_vs_expected(next_triangle(r))),
    "roll_forward": lambda r: reviewed(gr.roll_forward(earlier_fit(r), r)),
    "stability": lambda r: reviewed(gr.stability(r, 1)),
}


def record(case):
    """Ask the results of a case every question, and return the answers by name."""
    results, issued = run(case)
    answers = {"issued": issued}
    if isinstance(results, Exception):
        return answers | {"refusal": plain(results)}
    questions = dict(QUESTIONS)
    if isinstance(results, gr.SimulatedResults):
        questions["samples"] = samples
    if case in REVIEWED:
        questions |= REVIEWS
    for name, question in questions.items():
        answer, issued = attempt(functools.partial(question, results))
        answers[name] = plain(answer)
        if issued:
            answers[f"issued by {name}"] = issued
    return answers
