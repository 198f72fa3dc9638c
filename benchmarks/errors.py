"""Each bootstrap's error beside the true one, on triangles simulated from the method's own model.

The true error is the root mean square of outcome less reserve. Munich fits that warn of an
overshoot are left out, as a few of them would make up all of it. Usage: errors.py [TRIANGLES].
"""

import sys

import numpy as np
from common import header, row, seconds

import glmreserve as gr

N = 10
STEPS = np.arange(N - 1)
KNOWN = np.add.outer(np.arange(N), np.arange(N)) < N
VOLUME = np.linspace(1, 1.5, N)


def cut(square, **options):
    return gr.Triangle(np.where(KNOWN, square, np.nan), **options)


def to_pay(paid):
    return (paid[:, -1] - np.diag(paid[:, ::-1])).sum()


def correlated(rng, correlation):
    first, second = rng.normal(size=(2, N, N - 1))
    return first, correlation * first + np.sqrt(1 - correlation**2) * second


def chain(start, factors, sigmas, errors):
    columns = [start]
    for f, sigma, e in zip(factors, sigmas, errors.T, strict=True):
        columns.append(f * columns[-1] + sigma * np.sqrt(np.abs(columns[-1])) * e)
    return np.column_stack(columns)


def munich(rng):
    both, errors = np.zeros((2, N, N)), np.array(correlated(rng, 0.3))
    both[1, :, 0] = 9000 * VOLUME * rng.lognormal(0, 0.05, N)
    both[0, :, 0] = 0.4 * both[1, :, 0] * rng.lognormal(0, 0.08, N)
    ratios = 1 - 0.6 * 0.6 ** np.arange(N)
    for j in STEPS:
        own, factor = both[:, :, j], 1 + 0.05 * 0.6**j
        factors = np.array([[factor * ratios[j + 1] / ratios[j]], [factor]])
        pulls = np.array([[0.25], [0.15]]) * (own[::-1] - [[1 / ratios[j]], [ratios[j]]] * own)
        both[:, :, j + 1] = factors * own + pulls + 3 * 0.75**j * np.sqrt(own) * errors[..., j]
    return gr.MunichChainLadder(*map(cut, both)), to_pay(both[0])


def paid_incurred(rng):
    spreads = 0.08 * 0.75**STEPS
    paid, incurred = (rng.normal(x * 0.55**STEPS, spreads, (N, N - 1)) for x in (0.6, 0.05))
    paid = 4000 * VOLUME[:, None] * np.exp(np.pad(paid, ((0, 0), (1, 0))).cumsum(axis=1))
    back = np.pad(incurred, ((0, 0), (0, 1)))[:, ::-1].cumsum(axis=1)[:, ::-1]
    return gr.PaidIncurredChain(cut(paid), cut(paid[:, -1:] * np.exp(-back))), to_pay(paid)


def growth(rng, form):
    developed = 1 / (1 + (3 / (np.arange(N) + 0.5)) ** 1.5)
    means = np.outer(1e4 * VOLUME, np.diff(developed, prepend=0))
    paid = rng.gamma(means / 40, 40).cumsum(axis=1)
    return gr.GrowthCurve(cut(paid, exposure=VOLUME), form=form, until=N), to_pay(paid)


def average_cost(rng, model, correlation):
    first, second = correlated(rng, correlation)
    counts = chain(500 * VOLUME, 1 + 0.4 * 0.5**STEPS, 1.5 * 0.7**STEPS, first)
    costs = chain(np.full(N, 10.0), 1 + 0.6 * 0.6**STEPS, 0.25 * 0.7**STEPS, second)
    return model(cut(counts * costs), cut(counts)), to_pay(counts * costs)


def disposal(rng):
    reported = chain(500 * VOLUME, 1 + 0.3 * 0.3**STEPS, 0.7 * 0.5**STEPS, correlated(rng, 0)[0])
    left = 0.7 ** np.arange(1, N + 1) * (np.arange(N) < N - 1)
    closed = reported[:, -1:] * (1 - left) + left * np.sqrt(reported[:, -1:]) * rng.normal(
        size=(N, N)
    )
    closures = np.diff(closed, prepend=0)
    costs = 10 * 1.2 ** np.arange(N)
    paid = (costs * (closures + np.sqrt(np.abs(closures)) * rng.normal(size=(N, N)))).cumsum(axis=1)
    return gr.PPCF(cut(paid), cut(closed), reported_counts=cut(reported)), to_pay(paid)


def case_development(rng):
    first, second = correlated(rng, -0.5)
    case = chain(1e4 * VOLUME, np.full(N - 1, 0.7), 5 * 0.85**STEPS, first)
    payments = 0.35 * case[:, :-1] + 4 * 0.85**STEPS * np.sqrt(case[:, :-1]) * second
    paid = np.column_stack([2000 * VOLUME, payments]).cumsum(axis=1)
    return gr.CaseDevelopment(cut(paid), cut(case)), to_pay(paid) + case[:, -1].sum()


BOOKS = {
    "Munich chain ladder": munich,
    "Paid-incurred chain": paid_incurred,
    "Growth curve": lambda rng: growth(rng, "ldf"),
    "Growth curve, Cape Cod form": lambda rng: growth(rng, "cape_cod"),
    "PPCI, correlation -0.7": lambda rng: average_cost(rng, gr.PPCI, -0.7),
    "PPCF, correlation 0.5": lambda rng: average_cost(rng, gr.PPCF, 0.5),
    "PPCF by disposal rates": disposal,
    "Case development": case_development,
}


def main(count="4000"):
    header()
    for name, draw in BOOKS.items():
        rng, misses, errors = np.random.default_rng(0), [], []
        for k in range(int(count)):
            model, outcome = draw(rng)
            try:
                fit = model.fit()
            except gr.ReservingError:
                continue
            if "overshoots" in " ".join(fit.warnings):
                continue
            misses.append(outcome - fit.reserve)
            if k % 10 == 0:
                errors.append(fit.bootstrap(1000, seed=k).se)
        ratio = np.sqrt(np.mean(np.square(errors)) / np.mean(np.square(misses)))
        time = seconds(lambda model=model: model.fit().se)
        measured = (
            f"{ratio:.2f} of the true error on {len(misses):,} triangles; {time * 1e3:.0f} ms"
        )
        met = abs(ratio - 1) < 0.1 and time < 0.05
        row(name, measured, "0.9 to 1.1; 50 ms", met)


if __name__ == "__main__":
    main(*sys.argv[1:])
