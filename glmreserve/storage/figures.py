"""The figures of results as plain values, and the forecast and the basis that those give back."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any, cast

import numpy as np

from glmreserve._types import Array
from glmreserve.errors import ReservingError
from glmreserve.forecast.correlation import Correlation
from glmreserve.forecast.estimate import Estimate, SimulatedEstimate
from glmreserve.forecast.stored import Stored, StoredFigures
from glmreserve.forecast.summed import Summed
from glmreserve.results.basis import Basis
from glmreserve.results.results import Results
from glmreserve.storage.covariances import blocks_of, blocks_record
from glmreserve.storage.notes import notes_record
from glmreserve.storage.rebuilding import rebuilt_forecast
from glmreserve.triangle.grid import Grid
from glmreserve.triangle.stack import Stack
from glmreserve.warn import quietly

# Members that are other results, or that are too large to store.
_UNSTORED = {"fit", "fits", "incurred", "param_samples", "samples"}


def _as_rows(estimates: list[Estimate]) -> Array:
    return np.array([(e.mean, e.process_se, e.parameter_se) for e in estimates]).reshape(-1, 3)


def estimates_of(rows: Array, note: str = "") -> list[Estimate]:
    """Give the estimate of each stored row."""
    return [Estimate(mean, process, parameter, note) for mean, process, parameter in rows.tolist()]


def _unless_refused(work: Callable[[], Any]) -> Any:
    try:
        with quietly():
            return work()
    except ReservingError:
        return None


def _own_members(fit: Results) -> dict[str, Any]:
    """Give the figures that only some methods' results have, such as ``factors``."""
    kind = type(fit)
    names = {name for name in dir(kind) if name[0] != "_"} - {*dir(Results), *_UNSTORED}
    return {name: getattr(fit, name) for name in sorted(names) if not callable(getattr(kind, name))}


def _forecast_values(fit: Results) -> dict[str, Any]:
    forecast = fit._forecast
    total = forecast.total
    blocks = []
    # A correlation that holds for every sum is no covariance of cells, and is stored as it is.
    if not np.isnan(total.se) and not isinstance(forecast, Summed):
        blocks = blocks_record(forecast, fit._basis)
    samples = None
    if isinstance(total, SimulatedEstimate):
        samples = [total.samples, total._effective]
    return {
        "reserve": total.mean,
        "process_se": total.process_se,
        "parameter_se": total.parameter_se,
        "fitted": forecast.fitted,
        "pattern": forecast.shares(),
        "origins": _as_rows(forecast.by_origin),
        "periods": _as_rows([forecast.next_period, *forecast.by_period]),
        "blocks": blocks,
        "samples": samples,
        "law": list(forecast.cell_distribution()),
        "words": {
            "no_error": forecast.no_error,
            "interval": forecast.interval_name,
            "caveat": forecast.caveat,
        },
    }


def _basis_values(fit: Results) -> dict[str, Any]:
    basis = fit._basis
    grid = basis.grid
    values: dict[str, Any] = {
        "triangle": basis.triangle,
        "tail": {"devs": grid.devs, "timing": grid.tail_timing},
        "exposure": grid.exposure,
        "earned": basis.is_earned,
        "case": basis.case,
        "volumes": basis.volumes,
        "share": basis.share,
        "timed": basis.is_timed,
    }
    if isinstance(grid, Stack):
        forecast = fit._forecast
        values["book"] = {
            "segments": [[name, fit[name]] for name in fit.segments],
            "correlation": forecast.correlation.value if isinstance(forecast, Summed) else None,
            "levels": list(grid.levels),
        }
    return values


def _record_values(fit: Results) -> dict[str, Any]:
    record = fit._record
    blend = record.blend()
    year = _unless_refused(fit.one_year)
    if year is not None:
        year = [_as_rows(year._years), _as_rows(year._origins), notes_record(year.notes)]
    return {
        "title": record.title,
        "params": record.params,
        "facts": record.facts(),
        "tables": record.tables(),
        "members": _own_members(fit),
        "checks": _unless_refused(fit.check),
        "notes": notes_record(fit._notes),
        "beside": record.origin_columns(),
        "reaction": asdict(record.responsiveness()),
        "blend": None if blend is None else [list(part) for part in blend],
        "unviewed": None if fit._unviewed is fit else fit._unviewed,
        "one_year": year,
    }


def figures_of(fit: Results) -> dict[str, Any]:
    """Give all that some results can say without their model."""
    return _basis_values(fit) | _forecast_values(fit) | _record_values(fit)


def stored_segments(figures: Mapping[str, Any]) -> dict[Any, Results]:
    """Give the loaded results of each segment of a book, and none for one triangle."""
    return dict(figures["book"]["segments"]) if "book" in figures else {}


def stored_grid(figures: Mapping[str, Any]) -> Grid:
    """Give the cells of stored figures, with any tail."""
    if segments := stored_segments(figures):
        grids = {name: segment._grid for name, segment in segments.items()}
        return Stack.of(grids, figures["book"]["levels"])
    data = figures["triangle"]._grid
    tail = figures["tail"]
    grid = data.extended(len(tail["devs"]) - data.shape[1])
    return replace(
        grid, devs=tail["devs"], tail_timing=tail["timing"], exposure=figures["exposure"]
    )


def stored_basis(figures: Mapping[str, Any], grid: Grid, exposure_remark: str) -> Basis:
    """Give the basis of stored figures."""
    return Basis(
        figures["triangle"],
        grid,
        volumes=figures["volumes"],
        case=figures["case"],
        is_earned=bool(figures["earned"]),
        # Formats 1 and 2 have neither of these.
        share=figures.get("share", 1.0),
        is_timed=bool(figures.get("timed")),
        exposure_remark=exposure_remark,
    )


def _stored_total(figures: Mapping[str, Any], note: str) -> Estimate:
    mean = float(figures["reserve"])
    process = float(figures["process_se"])
    parameter = float(figures["parameter_se"])
    if figures["samples"] is None:
        return Estimate(mean, process, parameter, note)
    samples, effective = figures["samples"]
    samples.flags.writeable = False
    return SimulatedEstimate(mean, process, parameter, samples=samples, _effective=float(effective))


def stored_forecast(recipe: Mapping[str, Any], figures: Mapping[str, Any], grid: Grid) -> Stored:
    """Give the forecast of stored figures."""
    parts = {
        name: cast(Stored, segment._forecast).for_tables()
        for name, segment in stored_segments(figures).items()
    }
    summed = None
    if isinstance(grid, Stack) and figures["book"]["correlation"] is not None:
        summed = Summed(grid, parts, Correlation(figures["book"]["correlation"], list(parts)))
    next_period, *periods = estimates_of(figures["periods"])
    distribution, df = figures["law"]
    words = figures["words"]
    stored = StoredFigures(
        total=_stored_total(figures, summed.correlation.note if summed else ""),
        by_origin=estimates_of(figures["origins"]),
        next_period=next_period,
        by_period=periods,
        by_segment=[part.total for part in parts.values()],
        blocks=blocks_of(figures, grid),
        shares=figures["pattern"],
        distribution=distribution,
        df=df,
        no_error=str(words["no_error"]),
        interval_name=str(words["interval"]),
        caveat=str(words["caveat"]),
    )
    rebuild = None
    if "blocks" not in figures:  # formats 1 and 2 hold too few sums of large results
        rebuild = partial(rebuilt_forecast, recipe, figures["unviewed"])
    return Stored(grid, figures["fitted"], stored, summed, rebuild)
