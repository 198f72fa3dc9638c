"""How low the errors of the Munich chain ladder and the paid-incurred chain are, and why.

The true error is the root mean square of outcome less reserve, over many simulated books. Both
methods are written out again here for all the books at once, so that an estimate can be swapped for
its true value. The package must give the same reserves on the books that it bootstraps.

Usage: paid_incurred.py [BOOKS] [BOOTSTRAPPED].
"""

import sys
import warnings

import numpy as np
import pandas as pd

import glmreserve as gr

N = 10
STEPS = np.arange(N - 1)
KNOWN = np.add.outer(np.arange(N), np.arange(N)) < N
VOLUME = np.linspace(1, 1.5, N)
REPLICATES = 400
MOST_GAIN = 3  # past this, Munich warns of an overshoot

# A book is the full squares of cumulatives: paid and incurred, by origin, by development.


def correlated(rng, correlation):
    first, second = rng.normal(size=(2, N, N - 1))
    return np.array([first, correlation * first + np.sqrt(1 - correlation**2) * second])


def munich_book(rng):
    """Develop each triangle by its factor and by a pull towards the other."""
    errors = correlated(rng, 0.3)
    book = np.zeros((2, N, N))
    book[1, :, 0] = 9000 * VOLUME * rng.lognormal(0, 0.05, N)
    book[0, :, 0] = 0.4 * book[1, :, 0] * rng.lognormal(0, 0.08, N)
    ratios = 1 - 0.6 * 0.6 ** np.arange(N)
    for j in STEPS:
        now = book[:, :, j]
        factors = (1 + 0.05 * 0.6**j) * np.array([[ratios[j + 1] / ratios[j]], [1]])
        pulls = np.array([[0.25], [0.15]]) * (now[::-1] - [[1 / ratios[j]], [ratios[j]]] * now)
        book[:, :, j + 1] = factors * now + pulls + 3 * 0.75**j * np.sqrt(now) * errors[..., j]
    return book


def chain_book(rng, correlation):
    """Draw lognormal link ratios, with the incurred ones taken back from the paid ultimate."""
    means = np.multiply.outer([[0.6], [0.05]], 0.55**STEPS)
    paid_steps, incurred_steps = means + 0.08 * 0.75**STEPS * correlated(rng, correlation)
    paid = 4000 * VOLUME[:, None] * np.exp(np.pad(paid_steps, ((0, 0), (1, 0))).cumsum(axis=1))
    to_come = np.pad(incurred_steps, ((0, 0), (0, 1)))[:, ::-1].cumsum(axis=1)[:, ::-1]
    return np.array([paid, paid[:, -1:] * np.exp(-to_come)])


def claims_book(rng, years_to_settle, estimate_noise):
    """Report each claim with a noisy estimate, and pay it later, by the last column at most."""
    origins = np.repeat(np.arange(N), rng.poisson(500 * VOLUME))
    count = len(origins)
    reported = rng.random(count) + rng.exponential(0.5, count)
    settled = reported + rng.gamma(1.5, years_to_settle / 1.5, count)
    sizes = rng.lognormal(0, 1, count)
    estimates = sizes * rng.lognormal(-0.2, estimate_noise, count)

    def cumulative(times, amounts):
        cells = origins * N + np.minimum(times, N - 1).astype(int)
        return np.bincount(cells, amounts, N * N).reshape(N, N).cumsum(axis=1)

    incurred = cumulative(reported, estimates) + cumulative(settled, sizes - estimates)
    return np.array([cumulative(settled, sizes), incurred])


def latest(books):
    return books[..., np.arange(N), np.arange(N)[::-1]]


def with_last_by_macks_rule(variances):
    before = variances[..., -3]
    last = variances[..., -2]
    return with_last(variances, np.minimum(last**2 / before, np.minimum(before, last)))


def with_last(values, last):
    values = values.copy()
    values[..., -1] = last
    return values


def ratio_regression(x, y, used):
    """Give the ratios of sums, the residuals over the root of x, and their variances."""
    ratios = (y * used).sum(axis=2) / (x * used).sum(axis=2)
    residuals = (y - ratios[:, :, None] * x) / np.sqrt(x) * used
    return ratios, residuals, (residuals**2).sum(axis=2) / np.maximum(used.sum(axis=0) - 1, 1)


def munich_estimates(books, known):
    """Give the factors, the ratios, lambda and sigma over rho, from the `known` cells."""
    before = books[..., :-1]
    factors, y, sigma2 = ratio_regression(before, books[..., 1:], known[:, 1:])
    ratios, x, rho2 = ratio_regression(before, before[:, ::-1], known[:, :-1])
    if not known.all():
        sigma2 = with_last_by_macks_rule(sigma2)
    used = known[:, 1:] & (known[:, 1:].sum(axis=0) > 1)
    x = used * x / np.sqrt(rho2)[:, :, None]
    y = used * y / np.sqrt(sigma2)[:, :, None]
    lambdas = (x * y).sum(axis=(2, 3)) / (x * x).sum(axis=(2, 3))
    return factors, ratios, lambdas[..., None], np.sqrt(sigma2 / rho2)


def munich_reserves(books, factors, ratios, lambdas, levers):
    amounts = books.copy()
    for j in STEPS:
        ahead = ~KNOWN[:, j + 1]
        now = amounts[:, :, ahead, j]
        gaps = now[:, ::-1] - ratios[..., j, None] * now
        correction = lambdas * levers[..., j, None] * gaps
        amounts[:, :, ahead, j + 1] = factors[..., j, None] * now + correction
    return (amounts[..., -1] - latest(books))[:, 0].sum(axis=1)


def chain_reserves(books, variances):
    """Give the paid-incurred chain's reserves and their errors, under these variances."""
    ahead = 1.0 * ~KNOWN[1:, 1:]
    counts = KNOWN[:, 1:].sum(axis=0)
    sums = (np.diff(np.log(books)) * KNOWN[:, 1:]).sum(axis=2)
    paid, incurred = latest(books)[..., 1:].swapaxes(0, 1)
    gaps = np.log(incurred / paid)
    gap_rows = np.hstack([ahead, -ahead])
    gap_variances = variances.sum(axis=1) @ ahead.T
    paid_variances = variances[:, 0] @ ahead.T
    weights = paid_variances / gap_variances

    of_steps = (counts / variances).reshape(len(books), -1, 1) * np.eye(2 * len(STEPS))
    covariance = np.linalg.inv(of_steps + gap_rows.T / gap_variances[:, None] @ gap_rows)
    scores = (sums / variances).reshape(len(books), -1) + gaps / gap_variances @ gap_rows
    loadings = np.hstack([ahead, 0 * ahead]) - weights[..., None] * gap_rows
    centres = weights * gaps + (loadings @ covariance @ scores[..., None])[..., 0]
    of_logs = loadings @ covariance @ loadings.swapaxes(1, 2)
    of_logs += (paid_variances * (1 - weights))[..., None] * np.eye(N - 1)
    ultimates = paid * np.exp(centres + np.einsum("kii->ki", of_logs) / 2)
    errors = np.sqrt(np.einsum("ki,kij,kj->k", ultimates, np.expm1(of_logs), ultimates))
    return (ultimates - paid).sum(axis=1), errors


def to_pay(books):
    return (books[..., -1] - latest(books))[:, 0].sum(axis=1)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def relative_error_of_rms(values):
    squares = np.square(values)
    return squares.std() / squares.mean() / np.sqrt(4 * len(squares))


def bootstrap_scores(model, books, reserves, count):
    """Set the package's bootstrap of the first `count` books beside the true error of them all."""
    outcomes = to_pay(books)
    misses = reserves - outcomes
    errors = []
    process_errors = []
    outside = []
    for k, book in enumerate(books[:count]):
        fit = model(*(gr.Triangle(np.where(KNOWN, square, np.nan)) for square in book)).fit()
        np.testing.assert_allclose(fit.reserve, reserves[k], rtol=1e-4)
        total = fit.bootstrap(REPLICATES, seed=k, n_jobs=1).total
        low, high = total.interval(0.9)
        errors.append(total.se)
        process_errors.append(total.process_se)
        outside.append(not low <= outcomes[k] <= high)
    ratio = rms(errors) / rms(misses)
    noise = np.hypot(relative_error_of_rms(errors), relative_error_of_rms(misses))
    return {
        "bootstrap": ratio,
        "  its Monte Carlo error": ratio * noise,
        "  by the mean of its errors": np.mean(errors) / rms(misses),
        "  its process part": rms(process_errors) / rms(misses),
        "  outside its 90% interval": np.mean(outside),
        "bias": misses.mean() / rms(misses),
    }


def munich_scores(books, count):
    """Score the fits that don't warn of an overshoot, as a few that do make up all the error."""
    all_origins = books.swapaxes(0, 1).reshape(1, 2, -1, N)
    truth = munich_estimates(all_origins, np.ones(all_origins.shape[2:], dtype=bool))
    _, ratios, lambdas, levers = munich_estimates(books, KNOWN)
    is_steady = np.abs((lambdas * levers * ratios).sum(axis=1)).max(axis=1) <= MOST_GAIN
    books = books[is_steady]
    estimates = munich_estimates(books, KNOWN)
    reserves = munich_reserves(books, *estimates)
    outcomes = to_pay(books)
    true_error = rms(reserves - outcomes)
    with_true_levers = munich_reserves(books, *estimates[:3], truth[3])
    return {
        "share left out": 1 - is_steady.mean(),
        **bootstrap_scores(gr.MunichChainLadder, books, reserves, count),
        "true error, sigma and rho known": rms(with_true_levers - outcomes) / true_error,
        "true process error": rms(munich_reserves(books, *truth) - outcomes) / true_error,
    }


def chain_scores(books, count):
    logs = np.diff(np.log(books))
    sample = np.ma.array(logs, mask=np.broadcast_to(~KNOWN[:, 1:], logs.shape))
    estimated = with_last_by_macks_rule(sample.var(axis=2, ddof=1).filled(np.nan))
    true = np.broadcast_to(logs.var(axis=(0, 2)), estimated.shape)
    cases = {
        "formula, all variances known": true,
        "formula, the last ones known": with_last(estimated, true[..., -1]),
        "formula": estimated,
    }
    scores = {}
    for name, variances in cases.items():
        reserves, errors = chain_reserves(books, np.maximum(variances, 1e-14))
        scores[name] = rms(errors) / rms(reserves - to_pay(books))
    return scores | bootstrap_scores(gr.PaidIncurredChain, books, reserves, count)


CLAIMS = {
    "quick claims": lambda rng: claims_book(rng, 2, 0.5),
    "slow claims": lambda rng: claims_book(rng, 3, 0.8),
}
STUDIES = {
    "Munich chain ladder": (munich_scores, {"own model": munich_book, **CLAIMS}),
    "Paid-incurred chain": (
        chain_scores,
        {
            "own model": lambda rng: chain_book(rng, 0),
            "correlation 0.5": lambda rng: chain_book(rng, 0.5),
            **CLAIMS,
        },
    ),
}


def main(count="6000", bootstrapped="300"):
    warnings.simplefilter("ignore")
    for method, (score, kinds) in STUDIES.items():
        table = {}
        for name, draw in kinds.items():
            rng = np.random.default_rng(0)
            books = np.array([draw(rng) for _ in range(int(count))])
            table[name] = score(books, int(bootstrapped))
        print(f"{method}: errors and bias as shares of the true error")
        print(pd.DataFrame(table).round(3).to_string(), end="\n\n", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
