"""Each bootstrap's error beside the true one, on triangles simulated from the method's own model.

The true error is the root mean square of outcome less reserve. The methods on paid and incurred
together are in paid_incurred.py. Usage: errors.py [TRIANGLES].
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
