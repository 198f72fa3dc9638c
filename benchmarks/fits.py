"""Analytic fits: Mack beside chainladder-python, and large triangles."""

from common import TA, alone, header, row, seconds, simulated, versus

import glmreserve as gr


def with_errors(model, tri):
    fit = model(tri).fit()
    return fit.se, fit.by_origin(), fit.by_calendar()


def main():
    import chainladder as cl

    theirs = cl.load_sample("genins")
    header()
    # drop_diagonals(0) makes a fresh triangle, so that nothing cached is reused.
    versus(
        "Mack with all errors on Taylor-Ashe, against chainladder-python",
        seconds(lambda: with_errors(gr.ChainLadder, TA.drop_diagonals(0)), 200),
        seconds(lambda: cl.MackChainladder().fit(theirs).total_mack_std_err_),
        15,
    )
    alone("Mack with all errors, 120×120", with_errors, gr.ChainLadder, simulated(120), limit=1)
    alone("ODP with all errors, 120×120", with_errors, gr.GLM, simulated(120), limit=10)
    walk = seconds(lambda: gr.RandomWalk(TA).fit().se, 5)
    row("Random walk with parameter risk, 10×10", f"{walk:.2f} s", "1 s", walk < 1)


if __name__ == "__main__":
    main()
