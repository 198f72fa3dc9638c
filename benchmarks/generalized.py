"""The generalized loss ratio method. The R package's times are quoted, as R isn't run here."""

from common import alone, header, row, seconds, simulated

import glmreserve as gr


def fit(tri):
    return gr.GeneralizedLossRatio(tri).fit().by_origin()


def main():
    header()
    for n, theirs, times in ((8, 6e-3, 1), (15, 130e-3, 5)):
        model = gr.GeneralizedLossRatio(simulated(n))
        step = seconds(model.fit) / (len(model.fit().history) - 1)
        measured = (
            f"{step * 1e3:.2f} ms: {theirs / step:.0f}× the {theirs * 1e3:.0f} ms quoted for R"
        )
        row(f"One step of the recursion, {n}×{n}", measured, f"{times}×", theirs / step > times)
    alone("A fit with its errors, 40×40", fit, simulated(40), limit=60)


if __name__ == "__main__":
    main()
