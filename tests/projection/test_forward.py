"""The step-by-step projection."""

import numpy as np
from numpy.testing import assert_array_equal

import glmreserve as gr
from glmreserve.projection.forward import origins_in_step, project, replicated

GRID = gr.Triangle([[1, 2, 6], [10, 20, np.nan], [100, np.nan, np.nan]])._grid
FACTORS = np.array([[2.0, 4.0], [3.0, 5.0]])  # step by replicate


def multiply(step, amounts):
    return amounts * FACTORS[step]


def test_future_cells_come_by_origin_and_then_by_development():
    latest = replicated(GRID.latest, 2)
    assert_array_equal(project(GRID, latest, multiply), [[40, 80], [100, 300], [400, 1600]])
    cumulatives = project(GRID, latest, multiply, cumulative=True)
    assert_array_equal(cumulatives, [[60, 100], [200, 400], [600, 2000]])
    assert_array_equal(latest, [[6, 6], [20, 20], [100, 100]])


def test_triangles_on_a_leading_axis_move_together():
    def add_the_other(step, amounts):
        return amounts + amounts[::-1]

    latest = replicated(np.array([[6.0, 20, 100], [1, 2, 3]]), 1)
    increments = project(GRID, latest, add_the_other)[..., 0]
    assert_array_equal(increments, [[2, 3, 103], [20, 100, 103]])


def test_each_step_is_taken_once_and_in_order_even_without_an_origin():
    grid = gr.Triangle([[1, 2, 6], [10, 20, np.nan]])._grid
    calls = []

    def record(step, amounts):
        calls.append((step, amounts[:, 0].tolist()))
        assert len(amounts) == origins_in_step(grid, step).sum()
        return amounts

    project(grid, replicated(grid.latest, 1), record)
    assert calls == [(0, []), (1, [20])]
