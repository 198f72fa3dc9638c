"""Paid and incurred claims with more future cells than a file holds one by one."""

import numpy as np
import pandas as pd

import glmreserve as gr


def monthly_claims(valuation, years=8, seed=0):
    """Give the paid and the incurred triangle of yearly origins up to 2023, with monthly ages."""
    rng = np.random.default_rng(seed)
    ages = np.arange(12 * years + 24)
    paid_shares = (ages + 1) / (ages + 12) * np.exp(-ages / 40)
    reported_shares = (ages + 1) / (ages + 4) * np.exp(-ages / 20)
    tables = []
    for year in range(2024 - years, 2024):
        dates = pd.date_range(f"{year}-01-01", periods=len(ages), freq="MS") + pd.offsets.MonthEnd()
        amounts = {
            kind: rng.gamma(2000 * shares / shares.sum(), 50).round() + 1
            for kind, shares in (("paid", paid_shares), ("incurred", reported_shares))
        }
        tables.append(pd.DataFrame({"origin": year, "dev": ages + 1, "date": dates, **amounts}))
    table = pd.concat(tables)
    table = table[table["date"] <= valuation]
    return [
        gr.Triangle(
            table.pivot(index="origin", columns="dev", values=kind),
            cumulative=False,
            kind=kind,
            grain="Y",
            dev_grain="M",
        )
        for kind in ("paid", "incurred")
    ]
