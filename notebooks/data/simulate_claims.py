"""Write simulated_claims.csv and simulated_premium.csv. No real claim or company is in them."""

from pathlib import Path

import numpy as np
import pandas as pd

END = pd.Timestamp("2025-03-31")


def transactions(rng, accident):
    """One claim's payments and changes of its incurred amount, by days from the accident."""
    size = rng.lognormal(8.2 + 0.04 * (accident.year - 2016), 0.8)
    reported = rng.exponential(50)
    settled = reported + rng.gamma(1.6, 330) * (size / 4000) ** 0.2
    first, later = size * rng.lognormal(-0.3, 0.35), size * rng.lognormal(-0.08, 0.15)
    interim = size * rng.uniform(0.1, 0.5)
    return [
        (reported, 0, first),
        (reported + (settled - reported) * rng.uniform(0.1, 0.6), interim, later - first),
        (settled, size - interim, size - later),
    ]


def main():
    rng, rows = np.random.default_rng(0), []
    days = np.sort(rng.integers((END - pd.Timestamp("2016-01-01")).days, size=1850))
    for number, accident in enumerate(pd.Timestamp("2016-01-01") + pd.to_timedelta(days, "D"), 1):
        for lag, paid, incurred in transactions(rng, accident):
            if (date := accident + pd.Timedelta(days=int(lag))) <= END:
                rows.append((number, accident, date, round(paid), round(incurred)))
    names = ["claim_id", "accident_date", "transaction_date", "paid", "incurred"]
    folder = Path(__file__).parent
    pd.DataFrame(rows, columns=names).to_csv(folder / "simulated_claims.csv", index=False)
    premium = pd.Series(1.4e6 * 1.04 ** np.arange(10), pd.RangeIndex(2016, 2026, name="year"))
    premium[2025] /= 4  # earned by the end of March
    premium.round(-3).astype(int).rename("premium").to_csv(folder / "simulated_premium.csv")


if __name__ == "__main__":
    main()
