"""What is stored of a triangle and of a result, as plain values."""

from collections.abc import Callable
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from glmreserve._types import Array
from glmreserve.errors import ReservingError
from glmreserve.forecast.estimate import Estimate, SimulatedEstimate
from glmreserve.inner import inner
from glmreserve.inner.methods import given_correlation
from glmreserve.inner.others import effective_samples, stored_name, triangle_on, years_of
from glmreserve.results.base import Results, SimulatedResults
from glmreserve.storage.notes import notes_of, notes_record
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack
from glmreserve.triangle.time.axes import MAX_PERIODS
from glmreserve.triangle.time.timeline import Timeline
from glmreserve.triangle.triangle import Triangle
from glmreserve.warn import quietly

MOST_SUMS = 260  # whose covariances are stored
_LIVE = {"fit", "fits", "incurred", "param_samples", "samples"}


def triangle_record(triangle: Triangle) -> dict[str, Any]:
    """The data, their dates, and how they were read."""
    grid = inner(triangle).grid
    if isinstance(grid, Stack):
        parts = [[name, triangle_record(triangle_on(x))] for name, x in grid.parts.items()]
        return {"segments": parts, "levels": list(grid.levels), "notes": notes_record(grid.remarks)}
    names = ("kind", "origins", "devs", "cumulative", "incremental", "exposure", "covered")
    record = {name: getattr(grid, name) for name in names}
    return record | {
        "timeline": asdict(grid.timeline),
        "notes": notes_record(grid.remarks),
        "source": triangle.source,
    }


def triangle_of(record: dict[str, Any]) -> Triangle:
    """The triangle of a record. What can't be one raises an ordinary exception."""
    if "segments" in record:
        grids = {name: inner(triangle_of(x)).grid for name, x in record["segments"]}
        return triangle_on(Stack.of(grids, record["levels"], notes_of(record["notes"])))
    parts = dict(record)
    source, notes, timeline = (
        parts.pop("source"),
        parts.pop("notes"),
        Timeline(**parts.pop("timeline")),
    )
    grid = Grid(**parts, timeline=timeline, remarks=notes_of(notes))
    lengths = {timeline.origin_months, timeline.dev_months}
    shaped = grid.cumulative.shape == grid.incremental.shape == grid.shape
    if not (shaped and max(grid.shape) <= MAX_PERIODS and lengths <= set(range(1, 13))):
        raise ValueError("a triangle's amounts don't match its labels")
    if grid.kind not in (None, "paid", "incurred", "count") or len(grid.table) == 0:
        raise ValueError("a triangle is of no known kind")
    return triangle_on(grid, {str(key): str(text) for key, text in source.items()})


def _book_sums(stack: Stack) -> Array:
    """Those by origin, by the time of payment, and by segment, as far as they are few."""
    (cells, _, shares), rows = stack.instalments, stack.future_cells[0]
    times, place = np.unique(
        stack.years_until(0.0) + 1j * stack.years_until(1.0), return_inverse=True
    )
    periods, found = np.zeros((len(times), len(rows))), [stack.everything]
    np.add.at(periods, (place, cells), shares)
    groups = (
        x[rows] == np.unique(x)[:, None]
        for x in (stack.origin_groups[0], stack.owner)
        if x.max() < MOST_SUMS
    )
    for sums in (periods, *groups):
        found += [sums] * (sum(map(len, found)) + len(sums) <= 2 * MOST_SUMS)
    return np.vstack(found)


def stored_sums(grid: Grid) -> Array:
    """The sums of future cells whose covariances are stored: each cell, or else the usual ones."""
    count, (cells, _, shares) = len(grid.due), grid.instalments
    if count <= MOST_SUMS:
        return np.eye(count)
    if isinstance(grid, Stack):
        return _book_sums(grid)
    if grid.shape[0] + grid.horizon > MOST_SUMS:
        return np.ones((1, count))
    periods = np.zeros((grid.horizon, count))
    np.add.at(periods, (grid.instalments_due - 1, cells), shares)
    sums = np.vstack([grid.future_cells[0] == np.arange(grid.shape[0])[:, None], periods])
    soon = np.flatnonzero(grid.due * grid.dev_months <= 12)
    more = soon[:, None] == np.arange(count)
    return np.vstack([sums, more]) if len(sums) + len(more) <= MOST_SUMS else sums


def _figures(estimates: list[Estimate]) -> Array:
    return np.array([(e.mean, e.process_se, e.parameter_se) for e in estimates]).reshape(-1, 3)


def _optional(work: Callable[[], Any]) -> Any:
    try:
        with quietly():
            return work()
    except ReservingError:
        return None


def _members(fit: Results) -> dict[str, Any]:
    """The figures that only some methods' results have, such as ``factors``."""
    names = {name for name in dir(type(fit)) if name[0] != "_"} - {*dir(Results), *_LIVE}
    return {x: getattr(fit, x) for x in sorted(names) if not callable(getattr(type(fit), x))}


def recipe_record(fit: Results) -> dict[str, Any]:
    """What it takes to fit again."""
    model = inner(fit).model.recorded
    defaults = {field.name: field.default for field in fields(model)}
    options = {name: getattr(model, name) for name in defaults if name != "variables"}
    plain = str | int | float | None
    given = {k: x for k, x in options.items() if not (isinstance(x, plain) and x is defaults[k])}
    texts = [x for x in given.values() if isinstance(x, str)]
    variables = inner(model).variables.needed(texts, inner(inner(fit).unviewed).table())
    return {
        "model": stored_name(type(model)),
        "options": given,
        "variables": variables,
        "unsaved": [],
        "steps": [list(step) for step in inner(fit).steps()],
        "call": repr(model),
        "triangles": inner(fit).model.triangles(),
        "uses_exposure": bool(inner(model).uses_exposure),
        "calibrated": inner(model).is_calibrated,
    }


def figures_record(fit: Results) -> dict[str, Any]:
    """All that a result can say without its model."""
    grid, total, year = inner(fit).grid, fit.total, _optional(inner(fit).one_year_formula)
    # A correlation that holds for every sum is no covariance of cells.
    added = given_correlation(fit)
    covariances = (
        None if np.isnan(fit.se) or added is not None else inner(fit).covariances(stored_sums(grid))
    )
    book = {
        "segments": [[name, fit[name]] for name in fit.segments],
        "correlation": added,
        "levels": list(getattr(grid, "levels", ())),
    }
    blend = inner(fit).weighted_fits()
    return {
        **({"book": book} if fit.segments else {}),
        "title": inner(fit).title,
        "reserve": total.mean,
        "process_se": total.process_se,
        "parameter_se": total.parameter_se,
        "triangle": fit.triangle,
        "tail": {"devs": grid.devs, "timing": grid.tail_timing},
        "exposure": grid.exposure,
        "fitted": inner(fit).fitted,
        "pattern": inner(fit).shares(),
        "params": fit.params,
        "origins": _figures(inner(fit).origins),
        "periods": _figures([fit.next_period, *inner(fit).periods]),
        "covariances": covariances and list(covariances),
        "samples": [total.samples, effective_samples(total)]
        if isinstance(total, SimulatedEstimate)
        else None,
        "law": list(inner(fit.fit if isinstance(fit, SimulatedResults) else fit).law()),
        "facts": inner(fit).facts(),
        "tables": inner(fit).working(),
        "members": _members(fit),
        "checks": _optional(fit.check),
        "notes": notes_record(inner(fit).notes),
        "words": {
            "no_error": inner(fit).no_error,
            "interval": inner(fit).interval_name(),
            "caveat": inner(fit).caveat,
        },
        "earned": inner(fit).is_earned,
        "case": inner(fit).case,
        "volumes": inner(fit).volumes,
        "beside": inner(fit).beside(),
        "reaction": asdict(inner(fit).reaction()),
        "blend": None if blend is None else [list(part) for part in blend],
        "unviewed": None if inner(fit).unviewed is fit else inner(fit).unviewed,
        "one_year": year and [*map(_figures, years_of(year)), notes_record(year.notes)],
    }
