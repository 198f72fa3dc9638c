"""A model keeps what it was given as it then stood, and remembers only what is pure."""

import threading
from types import MappingProxyType, SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from glmreserve.formula.memo import _depends_on_places_alone
from glmreserve.formula.snapshot import are_same, snapshot
from tests.helpers import TA

pl = pytest.importorskip("polars")
pa = pytest.importorskip("pyarrow")
EXPECTED = gr.GLM(TA, "C(origin) + np.log(dev)").fit().reserve


class Holder:
    def __init__(self, values):
        self.values = values
        self.lock = threading.Lock()  # which can't be copied

    def get(self):
        return self.values


# Each holds an array without copying it, and has the code that gets it back.
HOLDERS = {
    "frame": (lambda x: pd.DataFrame({"x": x}, copy=False), "held.x.to_numpy()"),
    "nested": (lambda x: {"a": [{"x": x}]}, "held['a'][0]['x']"),
    "tuple": (lambda x: (x,), "held[0]"),
    "proxy": (lambda x: MappingProxyType({"x": x}), "held['x']"),
    "namespace": (lambda x: SimpleNamespace(x=x), "held.x"),
    "object": (Holder, "held.get()"),
    "polars": (lambda x: pl.DataFrame({"x": x}), "held['x'].to_numpy()"),
    "arrow": (lambda x: pa.table({"x": x}), "held['x'].to_numpy()"),
}


@pytest.mark.parametrize("by_keyword", [False, True])
@pytest.mark.parametrize("kind", HOLDERS)
def test_a_variable_keeps_its_value(kind, by_keyword):
    values = np.log(np.arange(1.0, 11))
    hold, code = HOLDERS[kind]
    held = hold(values)
    term = f"I({code}[dev - 1])"
    model = gr.GLM(TA, f"C(origin) + {term}", variables={"held": held} if by_keyword else None)
    fit = model.fit()
    values[:] = np.arange(10)
    assert model.fit().reserve == pytest.approx(EXPECTED)
    assert fit.update(power=1).reserve == pytest.approx(EXPECTED)
    if by_keyword:
        assert fit.update(f"C(origin) + {term}").reserve == pytest.approx(EXPECTED)


def test_a_saved_model_and_a_back_test_keep_a_frame_as_it_was(tmp_path):
    curve = pd.DataFrame({"x": np.log(np.arange(1.0, 11))})
    fit = gr.GLM(TA, "C(origin) + I(curve.x.to_numpy()[dev - 1])").fit()
    curve["x"] = np.arange(10.0)
    gr.save(fit, tmp_path / "fit.json")
    assert gr.load(tmp_path / "fit.json").refit().reserve == pytest.approx(EXPECTED)
    earlier = gr.GLM(TA, "C(origin) + np.log(dev)")._earlier(24).fit()
    assert fit.model._earlier(24).fit().reserve == pytest.approx(earlier.reserve)


@pytest.mark.parametrize("make", [pl.DataFrame, pl.LazyFrame, pa.table, pd.DataFrame])
def test_covariates_keep_their_values(make):
    values = np.log(np.arange(1.0, 11))
    covariates = make({"dev": np.arange(1, 11), "x": values})
    model = gr.GLM(TA, "C(origin) + x", covariates=covariates)
    values[:] = np.arange(10)
    if make in (pl.DataFrame, pd.DataFrame):
        covariates[0, "x"] = 9.0
    assert model.fit().reserve == pytest.approx(EXPECTED)


def test_an_option_keeps_the_lists_within_it():
    rows = tuple([1.0] * 10 for _ in range(10))
    model = gr.GLM(TA, "C(origin) + np.log(dev)", weights=rows)
    rows[0][0] = 50.0
    assert model.fit().reserve == pytest.approx(EXPECTED)


def test_what_a_formula_does_not_use_is_not_copied():
    large = np.zeros(5)
    settings = SimpleNamespace(knots=[3], large=large)
    given = {"settings": settings, "large": large, "C": large}
    model = gr.GLM(TA, "C(origin) + trend(dev, knots=settings.knots)", variables=given)
    assert model.variables["large"] is model.variables["C"] is large
    assert model.variables["settings"].large is large
    assert model.variables["settings"].knots is not settings.knots


@pytest.mark.parametrize("kind", HOLDERS)
def test_an_edit_is_told_from_a_copy_however_long_the_values(kind):
    values = np.zeros(5000)
    held = HOLDERS[kind][0](values)
    before = snapshot(held)
    assert are_same(before, snapshot(held))
    values[2500] = 1
    assert not are_same(before, snapshot(held))


def test_a_formula_reads_its_file_again(tmp_path):
    path = str(tmp_path / "curve.txt")
    for curve, term in [(np.log, "np.log(dev)"), (np.sqrt, "np.sqrt(dev)")]:
        np.savetxt(path, curve(np.arange(1, 11)))
        fit = gr.GLM(TA, "C(origin) + I(np.loadtxt(path)[dev - 1])").fit()
        assert fit.reserve == pytest.approx(gr.GLM(TA, f"C(origin) + {term}").fit().reserve)


@pytest.mark.parametrize(
    "term",
    ["np.load(p)", "np.random.rand(9)", "np.datetime64(p)", "float(next(open(p)))", "dev.sample()"],
)
def test_only_a_pure_formula_is_remembered(term):
    assert _depends_on_places_alone("C(origin, Treatment(2)) + np.log(dev + 0.5) + bs(dev, df=4)")
    assert not _depends_on_places_alone(f"C(origin) + I({term})")
