"""A million transactions, from a file to a triangle."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import alone, header

import glmreserve as gr

N = 1_000_000


def main():
    header()
    rng = np.random.default_rng(0)
    loss = pd.Timestamp("2010-01-01") + pd.to_timedelta(rng.integers(0, 3652, N), "D")
    room = (pd.Timestamp("2019-12-31") - loss).days.to_numpy()
    paid = loss + pd.to_timedelta(rng.integers(0, room + 1), "D")
    amounts = rng.lognormal(7, 1.5, N).round(2)
    table = pd.DataFrame(
        {"Claim ID": np.arange(N), "Loss date": loss, "Payment date": paid, "Amount": amounts}
    )
    german = table.assign(Amount=[f"{x:,.2f} €".translate({44: ".", 46: ","}) for x in amounts])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "payments.csv"
        table.to_csv(path, index=False)
        alone("A million transactions, plain CSV", gr.read_triangle, path, limit=5)
        german.to_csv(path, index=False, sep=";", date_format="%d.%m.%Y", encoding="cp1252")
        alone("The same in German conventions", gr.read_triangle, path, limit=5)


if __name__ == "__main__":
    main()
