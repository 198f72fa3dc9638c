"""Single fits beside the peers, the largest triangles, and quick refusals."""

from common import TA, alone, duration, header, interleaved, row, seconds, simulated, versus

import glmreserve as gr


def with_errors(model, tri):
    fit = model(tri).fit()
    return fit.se, fit.by_origin(), fit.by_calendar()


def refused(what):
    try:
        if what == "formula":
            gr.GLM(simulated(120), "C(origin) * C(dev)").fit()
        else:
            gr.GLM(TA).fit().bootstrap(10**10)
    except gr.ModelError:
        return
    raise AssertionError("It was not refused.")


def main():
    import chainladder as cl
    from riskpy import reserving

    genins, amounts = cl.load_sample("genins"), TA.cumulative.to_numpy()
    peer = reserving.Triangle(amounts)
    header()
    times = interleaved(
        lambda: gr.ChainLadder(TA).fit().se, lambda: reserving.mack_chain_ladder(peer), repeats=200
    )
    versus("Mack with the total's error, against open-riskpy", *times.T, 1)
    times = interleaved(
        lambda: with_errors(gr.ChainLadder, TA.drop_diagonals(0)),  # a fresh triangle each time
        lambda: cl.MackChainladder().fit(genins).total_mack_std_err_,
    )
    versus("Mack with both tables, against chainladder-python", *times.T, 15)
    glm = seconds(lambda: gr.GLM(TA.drop_diagonals(0)).fit().se, 200)
    row("A GLM whose formula has been seen on that shape", duration(glm), "5 ms", glm < 0.005)
    for name, model in (("chain ladder", gr.ChainLadder), ("GLM", gr.GLM)):
        year = seconds(lambda x=model: x(TA).fit().one_year("simulate", seed=1), 3)
        row(f"One-year view of a {name}, 10,000 replicates", duration(year), "2 s", year < 2)
    walk = seconds(lambda: gr.RandomWalk(TA).fit().se, 5)
    row("Random walk with parameter risk, 10×10", duration(walk), "1 s", walk < 1)
    large = simulated(400)
    alone("Mack with both tables, 400×400", with_errors, gr.Mack, large, limit=3, memory=0.5)
    alone("ODP with both tables, 360×360", with_errors, gr.GLM, simulated(360), limit=20, memory=2)
    alone("Refusing `C(origin) * C(dev)` at 120×120", refused, "formula", limit=3)
    alone("Refusing `bootstrap(10**10)`", refused, "bootstrap", limit=3)


if __name__ == "__main__":
    main()
