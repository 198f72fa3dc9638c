"""Every model on real triangles: finite figures, or a refusal.

Usage: robustness.py SCHEDULE_P.csv [STEP]. A STEP of 10 takes every tenth triangle.
"""

import sys
import warnings
from collections import Counter
from functools import partial

import numpy as np
from calibration import MODELS, PAIRED
from common import schedule_p
from loky import ProcessPoolExecutor

import glmreserve as gr

FACTORIES = {name: model for name, (model, _) in MODELS.items()} | {
    "ODP with `C(origin) + s(dev)`": partial(gr.GLM, formula="C(origin) + s(dev)"),
    "Weibull curve, Cape Cod form": partial(gr.GrowthCurve, curve="weibull", form="cape_cod"),
    "Tweedie": partial(gr.GLM, family="tweedie"),
    "Normal": partial(gr.GLM, family="normal"),
    "Expected loss": partial(gr.ExpectedLoss, loss_ratio=0.7),
    "Bornhuetter-Ferguson": partial(gr.BornhuetterFerguson, loss_ratio=0.7),
    "Benktander": partial(gr.Benktander, loss_ratio=0.7),
}
BOOTSTRAPPED = gr.ChainLadder, gr.GLM, gr.PaidIncurredChain


def outcome(factory, name, *triangles):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", gr.ReservingWarning)
        fit = None
        try:
            fit = factory(*triangles).fit()
            str(fit.summary()), fit.residuals(), fit.check()
            if not np.isnan(fit.se):
                figures = [fit.reserve, fit.se]
            else:
                figures = [fit.reserve, fit.bootstrap(200, seed=1).se]
            if factory in BOOTSTRAPPED:
                figures.append(fit.bootstrap(200, seed=1).se)
        except gr.ReservingError:
            return "refused" if fit is None else "partly"
        except Exception as error:  # what this script looks for
            return f"FAULT in {name}: {error!r}"
    return "finite" if np.isfinite(figures).all() else f"FAULT in {name}: {figures}"


def main(path, step="1"):
    books = {value: schedule_p(path, value).as_of(1997) for value in ("paid", "incurred")}
    names = list(books["paid"])[:: int(step)]
    data = {value: [book[name] for name in names] for value, book in books.items()}
    case = [gr.Triangle(b.cumulative - a.cumulative) for a, b in zip(*data.values(), strict=True)]
    jobs = [
        (name, value, model, [data[value]]) for name, model in FACTORIES.items() for value in data
    ]
    jobs.append(("Case development", "both", gr.CaseDevelopment, [data["paid"], case]))
    jobs += [(name, "both", model, list(data.values())) for name, (model, _) in PAIRED.items()]
    print(
        "| Model | Amounts | Finite | A later step refused | Refused | Faults "
        "|\n|---|---|---|---|---|---|"
    )
    with ProcessPoolExecutor(env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}) as pool:
        for name, value, model, triangles in jobs:
            counts = Counter(pool.map(partial(outcome, model), names, *triangles, chunksize=8))
            finite, partly, refused = (counts.pop(x, 0) for x in ("finite", "partly", "refused"))
            print(
                f"| {name} | {value} | {finite} | {partly} | {refused} | {len(counts)} |",
                *list(counts)[:3],
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
