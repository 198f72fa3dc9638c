"""The covariances of a forecast's sums as plain values, and the blocks that those give back."""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np

from glmreserve._types import Array
from glmreserve.forecast.base import CellForecast
from glmreserve.forecast.simulated import Simulated
from glmreserve.forecast.stored import Block
from glmreserve.results.basis import Basis
from glmreserve.storage.sums import MOST_CELLS, sums_of_format_2, usual_sums
from glmreserve.triangle.grid import Grid

_DOUBLE = "<f8"  # little-endian on every machine


def _packed(matrix: Array) -> str:
    """Write the upper half of a symmetric matrix, in a quarter of the room that lists take."""
    upper = matrix[np.triu_indices(len(matrix))]
    return base64.b64encode(upper.astype(_DOUBLE).tobytes()).decode()


def _unpacked(text: str, size: int) -> Array:
    """Read a symmetric matrix with `size` rows."""
    upper = np.frombuffer(base64.b64decode(text, validate=True), _DOUBLE)
    if len(upper) != size * (size + 1) // 2:
        raise ValueError("some covariances don't match their sums")
    rows, cols = np.triu_indices(size)
    matrix = np.empty((size, size))
    matrix[rows, cols] = upper
    matrix[cols, rows] = upper
    return matrix


def _covariances(forecast: CellForecast, blocks: list[Array]) -> list[tuple[Array, Array]]:
    """Give the process and the parameter covariances within each block of sums."""
    if not isinstance(forecast, Simulated):
        return [forecast.covariances(weights) for weights in blocks]
    # Each question may draw all the replicates again, so there is only one.
    process, parameter = forecast.covariances(np.vstack(blocks))
    ends = np.cumsum([len(weights) for weights in blocks])
    places = [slice(end - len(weights), end) for weights, end in zip(blocks, ends, strict=True)]
    return [(process[own, own], parameter[own, own]) for own in places]


def _block_records(forecast: CellForecast, blocks: list[Array]) -> list[dict[str, Any]]:
    """Give the record of each block whose covariances are known, as some of a loaded fit aren't."""
    records = []
    for weights, (process, parameter) in zip(blocks, _covariances(forecast, blocks), strict=True):
        if np.isnan(process + parameter).any():
            continue
        sums, cells = np.nonzero(weights)
        records.append(
            {
                "size": len(weights),
                "sums": sums,
                "cells": cells,
                "weights": weights[sums, cells],
                "process": _packed(process),
                "parameter": _packed(parameter),
            }
        )
    return records


def blocks_record(forecast: CellForecast, basis: Basis) -> list[dict[str, Any]]:
    """Give the covariances of all future cells if they are few, and else of the usual sums."""
    count = len(forecast.mean)
    if count > MOST_CELLS:
        return _block_records(forecast, usual_sums(basis))
    return _block_records(forecast, [np.eye(count)]) or _block_records(forecast, usual_sums(basis))


def _block_of(record: Mapping[str, Any], cell_count: int) -> Block:
    size = record["size"]
    process = _unpacked(record["process"], size)
    parameter = _unpacked(record["parameter"], size)
    cells, places = np.unique(np.arange(cell_count)[record["cells"]], return_inverse=True)
    weights = np.zeros((size, len(cells)))
    weights[record["sums"], places] = record["weights"]
    return Block(cells, weights, process, parameter)


def blocks_of(figures: Mapping[str, Any], grid: Grid) -> list[Block]:
    """Give the blocks of stored figures of any format, and none if they have no errors."""
    if "blocks" in figures:
        return [_block_of(record, len(grid.due)) for record in figures["blocks"]]
    if figures["covariances"] is None:
        return []
    weights = sums_of_format_2(grid)
    process, parameter = figures["covariances"]
    if not process.shape == parameter.shape == (len(weights), len(weights)):
        raise ValueError("the covariances don't match the cells")
    return [Block(np.arange(len(grid.due)), weights, process, parameter)]
