"""What is stored of a triangle, as plain values."""

from dataclasses import asdict
from typing import Any

from glmreserve.storage.notes import notes_of, notes_record
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack
from glmreserve.triangle.time.axes import MAX_PERIODS
from glmreserve.triangle.time.timeline import Timeline
from glmreserve.triangle.triangle import Triangle

_FIELDS = ("kind", "origins", "devs", "cumulative", "incremental", "exposure", "covered")


def triangle_record(triangle: Triangle) -> dict[str, Any]:
    """Give a triangle's data, their dates, and how they were read."""
    grid = triangle._grid
    notes = notes_record(grid.remarks)
    if isinstance(grid, Stack):
        parts = [[name, triangle_record(Triangle._of(part))] for name, part in grid.parts.items()]
        return {"segments": parts, "levels": list(grid.levels), "notes": notes}
    record = {name: getattr(grid, name) for name in _FIELDS}
    return record | {"timeline": asdict(grid.timeline), "notes": notes, "source": triangle.source}


def triangle_of(record: dict[str, Any]) -> Triangle:
    """Give the triangle of a record. What can't be one raises an ordinary exception."""
    notes = notes_of(record["notes"])
    if "segments" in record:
        grids = {name: triangle_of(part)._grid for name, part in record["segments"]}
        return Triangle._of(Stack.of(grids, record["levels"], notes))
    timeline = Timeline(**record["timeline"])
    grid = Grid(**{name: record[name] for name in _FIELDS}, timeline=timeline, remarks=notes)
    labelled_shape = len(grid.origins), len(grid.devs)
    has_one_shape = grid.cumulative.shape == grid.incremental.shape == labelled_shape
    has_known_periods = {timeline.origin_months, timeline.dev_months} <= set(range(1, 13))
    if not (has_one_shape and has_known_periods and max(grid.shape) <= MAX_PERIODS):
        raise ValueError("a triangle's amounts don't match its labels")
    if grid.kind not in (None, "paid", "incurred", "count") or len(grid.table) == 0:
        raise ValueError("a triangle is of no known kind")
    return Triangle._of(grid, {str(key): str(text) for key, text in record["source"].items()})
