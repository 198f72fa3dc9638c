"""The bootstrap beside open-riskpy, chainladder-python and a loop over statsmodels."""

import numpy as np
import statsmodels.api as sm
from common import TA, alone, header, interleaved, row, seconds, simulated, versus

import glmreserve as gr

N = 10_000
HOERL = "C(origin) + dev + np.log(dev)"


def run(tri, n, family="odp", process="gamma"):
    simulated = (
        gr.GLM(tri, family=family).fit().bootstrap(n, seed=1, process=process, progress=False)
    )
    return simulated.by_origin(), simulated.by_calendar()


def statsmodels_loop(fit, family, count=200):
    """Seconds for N refits alone, scaled up from `count`, each started from the fit."""
    rng, result = np.random.default_rng(1), fit.regression
    design, start, mean = result.model.exog, np.asarray(result.params), result.mu
    pool = np.asarray(result.resid_pearson) * np.sqrt(len(mean) / result.df_resid)

    def loop():
        for _ in range(count):
            y = mean + rng.choice(pool, len(mean)) * mean ** (fit.power / 2)
            sm.GLM(np.maximum(y, 1e-3 * mean), design, family).fit(start_params=start)

    return seconds(loop, 3) * N / count


def random_numbers(fit):
    rng = np.random.Generator(np.random.SFC64(1))
    shapes = np.repeat(fit.cells.query("future").fitted.to_numpy()[:, None], N, 1) / fit.scale
    return seconds(
        lambda: (rng.integers(55, size=(55, N), dtype=np.uint16), rng.standard_gamma(shapes))
    )


def main():
    import chainladder as cl
    from riskpy import reserving

    header()
    fit = gr.GLM(TA).fit()
    # Its process="odp" is a gamma law with the ODP's two moments, as our process="gamma" is.
    peer = reserving.Triangle(TA.cumulative.to_numpy())
    whole, ours, single, riskpy = interleaved(
        lambda: gr.GLM(TA).fit().bootstrap(N, seed=1, process="gamma").se,
        lambda: fit.bootstrap(N, seed=1, process="gamma").se,
        lambda: fit.bootstrap(N, seed=1, process="gamma", n_jobs=1).se,
        lambda: reserving.bootstrap_chain_ladder(peer, n=N, seed=1, process="odp"),
        repeats=15,
    ).T
    versus("ODP with its fit, against open-riskpy", whole, riskpy, 3)
    versus("the same without the fit", ours, riskpy, 4)
    versus("the same on one thread", single, riskpy, None)
    row("the random numbers alone, one thread", f"{random_numbers(fit) * 1e3:.1f} ms")
    genins = cl.load_sample("genins")

    def chainladder():
        samples = cl.BootstrapODPSample(n_sims=N, random_state=1).fit_transform(genins)
        return cl.Chainladder().fit(samples).ibnr_.sum("origin")

    times = interleaved(
        lambda: gr.GLM(TA).fit().bootstrap(N, seed=1, process="gamma").se,
        chainladder,
        rounds=3,
        repeats=1,
    )
    versus("ODP with its fit, against chainladder-python", *times.T, 50)
    for name, model, family in (
        ("Gamma GLM", gr.GLM(TA, family="gamma"), sm.families.Gamma(sm.families.links.Log())),
        ("ODP with a Hoerl curve", gr.GLM(TA, HOERL), sm.families.Poisson()),
    ):
        other = model.fit()
        ours = seconds(lambda other=other: other.bootstrap(N, seed=1).se)
        versus(f"{name}, against a statsmodels loop", ours, statsmodels_loop(other, family), 100)
    for n in (1_000, 10_000):
        alone(f"{n:,} ODP replicates, 120×120", run, simulated(120), n)
    for n in (100_000, 1_000_000):
        alone(f"{n:,} ODP replicates, 10×10", run, TA, n)
    alone("1,000 gamma replicates, 40×40", run, simulated(40), 1000, "gamma", limit=10)


if __name__ == "__main__":
    main()
