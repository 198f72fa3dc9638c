"""statsmodels makes the ordinary fits, and our own solver agrees with it on the others."""

import ast
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.regression.linear_model import RegressionModel

import glmreserve as gr
from glmreserve.regression.solver_choice import own_solver
from tests.helpers import HOERL, RAA, RIEGEL, TA, edited, lines, odp_triangle, quiet

LOG = sm.families.links.Log()
FAMILIES = {
    "odp": sm.families.Poisson(LOG),
    "gamma": sm.families.Gamma(LOG),
    "tweedie": sm.families.Tweedie(LOG, var_power=1.5),
    "normal": sm.families.Gaussian(LOG),
}
SOLVERS = pytest.mark.parametrize("solver", [nullcontext, own_solver])
# The weights have a median of 1 on the latest diagonal, so the models leave them as they are.
OPTIONS = {"offset": "np.log(exposure)", "weights": "1 + (dev - 4.5) / 10"}


def long_table(triangle, formula):
    """Build the observed and the future cells, and their designs, with patsy alone."""
    table = triangle.to_long()
    design = patsy.dmatrix(formula, table, return_type="dataframe")
    known = table.observed
    return table[known], design[known], table[~known], design[~known]


def assert_same_coefficients(fit, plain):
    table = fit.tables["coefficients"]
    for params, errors in [
        (table.coefficient, table.standard_error),
        (fit.regression.params, fit.regression.bse),
    ]:
        assert_allclose(params[plain.params.index], plain.params, rtol=1e-6, atol=1e-8)
        assert_allclose(errors[plain.params.index], plain.bse, rtol=1e-6)
    assert_allclose([fit.scale, fit.regression.scale], plain.scale, rtol=1e-6)
    assert_allclose(fit.regression.pvalues[plain.params.index], plain.pvalues, atol=1e-6)


@SOLVERS
@pytest.mark.parametrize("formula", ["C(origin) + C(dev)", "origin + dev + np.log(dev)"])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_glm_is_that_of_statsmodels_from_a_cold_start(family, formula, solver):
    with solver():
        fit = quiet(gr.GLM(RIEGEL, formula, family=family, **OPTIONS).fit)
    past, design, future, ahead = long_table(RIEGEL, formula)
    plain = sm.GLM(
        past.incremental,
        design,
        FAMILIES[family],
        offset=np.log(past.exposure),
        var_weights=1 + (past.dev - 4.5) / 10,
    ).fit(scale="X2", use_t=True, tol_criterion="params", atol=1e-12, maxiter=1000)
    assert_same_coefficients(fit, plain)
    means = np.exp(ahead @ plain.params) * future.exposure
    gradient = means @ ahead
    process = plain.scale * np.sum(plain.family.variance(means) / (1 + (future.dev - 4.5) / 10))
    parameter = gradient @ plain.cov_params() @ gradient
    assert_allclose([fit.reserve, fit.se**2], [means.sum(), process + parameter], rtol=1e-6)


@SOLVERS
def test_a_log_linear_model_is_that_of_statsmodels(solver):
    with solver():
        fit = quiet(gr.LogLinear(RIEGEL, HOERL, **OPTIONS).fit)
    past, design, future, ahead = long_table(RIEGEL, HOERL)
    plain = sm.WLS(
        np.log(past.incremental / past.exposure), design, 1 + (past.dev - 4.5) / 10
    ).fit()
    assert_same_coefficients(fit, plain)
    logs = plain.get_prediction(ahead, weights=1 + (future.dev - 4.5) / 10)
    means = np.exp(logs.predicted_mean + logs.se_obs**2 / 2) * future.exposure
    assert fit.reserve == pytest.approx(means.sum(), rel=1e-9)


@pytest.fixture
def statsmodels_fits(monkeypatch):
    """Record each model that statsmodels fits."""
    models = []
    for kind in (sm.GLM, RegressionModel):

        def recorded(model, *args, fit=kind.fit, **options):
            models.append(model)
            return fit(model, *args, **options)

        monkeypatch.setattr(kind, "fit", recorded)
    return models


def test_a_large_design_is_left_to_our_solver_which_agrees(statsmodels_fits):
    rng = np.random.default_rng(0)
    quiet(gr.GLM(odp_triangle(rng, 46, decay=0.05)).fit)
    assert statsmodels_fits
    statsmodels_fits.clear()
    triangle = odp_triangle(rng, 47, decay=0.05)
    fit = quiet(gr.GLM(triangle).fit)
    assert not statsmodels_fits
    past, design, _, _ = long_table(triangle, "C(origin) + C(dev)")
    plain = sm.GLM(past.incremental, design, FAMILIES["odp"])
    assert_same_coefficients(fit, plain.fit(scale="X2", use_t=True, tol=1e-10))


def test_many_fits_at_once_are_left_to_our_solver(statsmodels_fits):
    fit = gr.GLM(TA, family="gamma").fit()
    book = gr.Portfolio(lines())
    statsmodels_fits.clear()
    fit.bootstrap(50, seed=1)
    quiet(fit.one_year, "simulate", n=20, seed=1)
    quiet(gr.stability, fit, 2)
    with ThreadPoolExecutor(2) as pool:
        assert (quiet(book.fit, gr.GLM, executor=pool).error == "").all()
    assert not statsmodels_fits


def test_the_choice_of_solver_holds_in_one_thread_alone(statsmodels_fits):
    with own_solver(), ThreadPoolExecutor(1) as pool:
        pool.submit(gr.GLM(TA).fit).result()
    assert statsmodels_fits


@pytest.mark.parametrize(
    ("model", "triangle", "options"),
    [
        (gr.GLM, TA, {}),
        (gr.GLM, RAA, {}),
        (gr.GLM, TA, {"family": "poisson"}),
        (gr.GLM, TA, {"family": "normal", "formula": HOERL}),
        (gr.GLM, TA, {"family": "tweedie", "power": "estimate"}),
        (gr.GLM, TA, {"dispersion": "dev"}),
        (gr.GLM, TA, {"formula": "C(dev) + origin + I(origin**2) + I(origin**3)"}),
        (gr.GLM, edited(TA, (slice(None), 9, 0.0)), {}),
        (gr.LogLinear, TA, {}),
    ],
)
def test_the_forecast_follows_the_answer_of_statsmodels(model, triangle, options, monkeypatch):
    before = quiet(model(triangle, **options).fit)
    kind = sm.GLM if model is gr.GLM else RegressionModel
    fit = kind.fit

    def moved(shift, inflation):
        def changed(self, *args, **keywords):
            results = fit(self, *args, **keywords)
            assert results.scale > 0  # statsmodels keeps it from here on
            results.params += np.linalg.lstsq(self.exog, np.full(len(self.exog), shift), None)[0]
            results.normalized_cov_params *= inflation
            return results

        monkeypatch.setattr(kind, "fit", changed)
        return quiet(model(triangle, **options).fit)

    assert moved(np.log(2), 1).reserve == pytest.approx(2 * before.reserve)
    errors = [x.tables["coefficients"].standard_error for x in (moved(0, 4), before)]
    assert_allclose(errors[0], 2 * errors[1])
    assert moved(0, 4).total.parameter_se > 1.9 * before.total.parameter_se


def test_without_statsmodels_an_ordinary_fit_fails():
    script = """
import sys
sys.modules["statsmodels"] = None
import glmreserve as gr
triangle = gr.datasets.load("taylor_ashe")
for model in (gr.GLM, gr.LogLinear, gr.ChainLadder):
    try:
        model(triangle).fit()
    except ImportError:
        print(model.__name__)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == ["GLM", "LogLinear"]


@pytest.mark.parametrize("size", [1e-6, 1e-10, 1e-16])
def test_a_period_of_next_to_no_weight_costs_no_precision(size):
    increments = TA.incremental.astype(float)
    increments.iloc[:, 5] *= size
    triangle = gr.Triangle(increments, cumulative=False)
    reserves = [quiet(model(triangle).fit).by_origin().reserve for model in (gr.GLM, gr.Mack)]
    assert_allclose(*reserves, rtol=1e-7)


@pytest.mark.parametrize("model", [gr.GLM, gr.LogLinear])
def test_a_fit_by_statsmodels_pickles(model):
    fit = model(RIEGEL, HOERL).fit()
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.se == fit.se
    assert_allclose(copy.regression.predict(copy.cells), fit.regression.predict(fit.cells))


def private_names_of_statsmodels():
    """Collect the private members of the kinds of object that the package handles."""
    y, x = np.arange(1.0, 6.0), np.ones((5, 1))
    names = set()
    for results in (sm.GLM(y, x, FAMILIES["tweedie"]).fit(), sm.OLS(y, x).fit()):
        model = results.model
        things = [results, model, model.data, results.get_prediction(), LOG, FAMILIES["tweedie"]]
        names.update(vars(results), *map(dir, things))
    return {name for name in names if name.startswith("_") and not name.endswith("__")}


def private_uses(source, private):
    """List a module's uses of statsmodels' private modules and members."""
    nodes = list(ast.walk(ast.parse(source)))
    imports = []
    for node in nodes:
        if isinstance(node, ast.Import):
            imports += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            imports += [f"{node.module}.{alias.name}" for alias in node.names]
    strings = [x.value for x in nodes if isinstance(x, ast.Constant) and isinstance(x.value, str)]
    uses = [x for x in imports + strings if x.startswith("statsmodels.") and "._" in x]
    # Only a module that imports statsmodels itself can subclass it.
    can_subclass = any(x.startswith("statsmodels") for x in imports)
    handles = can_subclass or any(x.endswith((".linear_model", ".BasisFit")) for x in imports)
    if handles:
        uses += [x for x in strings if x in private]
    for node in nodes:
        if isinstance(node, ast.FunctionDef) and can_subclass and node.name in private:
            uses.append(node.name)
        elif isinstance(node, ast.Attribute) and node.attr in private:
            owner = ast.unparse(node.value)
            if can_subclass or (handles and owner != "self") or "regression" in owner.split("."):
                uses.append(node.attr)
    return uses


def test_no_private_member_of_statsmodels_is_touched():
    private = private_names_of_statsmodels()
    for slip in (
        "from statsmodels.regression._prediction import PredictionResults",
        "fit.regression._results.scale = 1",
        "import statsmodels\nresults._cache = {}",
        "import statsmodels\ngetattr(model, '_offset_exposure')",
        "import statsmodels\ndef _resid_dev(self): ...",
    ):
        assert private_uses(slip, private)
    for path in Path(gr.__file__).parent.rglob("*.py"):
        assert private_uses(path.read_text(encoding="utf-8"), private) == [], path
