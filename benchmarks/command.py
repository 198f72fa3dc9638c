"""The command from its first keystroke, beside importing pandas, and the report."""

import compileall
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from common import TA, alone, duration, header, interleaved, row, simulated

import glmreserve as gr


def python(*arguments):
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


def report(tri, *skip):
    with tempfile.TemporaryDirectory() as folder:
        gr.report(tri, Path(folder) / "report.html", skip=skip)


def main():
    compileall.compile_dir(Path(gr.__file__).parent, quiet=1)  # as installing does
    header()
    calls = ("-c", "import pandas"), ("-m", "glmreserve", "fit"), ("-m", "glmreserve", "--help")
    pandas, fit, usage = interleaved(*(partial(python, *x) for x in calls), repeats=2).T
    ratios = fit / pandas
    measured = (
        f"{duration(np.median(fit))}: {np.median(ratios):.2f} times `import pandas` "
        f"({ratios.min():.2f} to {ratios.max():.2f})"
    )
    row("`glmreserve fit`", measured, "2 times", np.median(ratios) <= 2)
    row("`glmreserve --help`", duration(np.median(usage)), "0.2 s", np.median(usage) < 0.2)
    alone("A report, 10×10", report, TA, limit=4)
    alone(
        "The same without its slow sections", report, TA, "stability", "residuals", "distributions"
    )
    alone("A report, 60×60, with an exposure", report, simulated(60), limit=20)


if __name__ == "__main__":
    main()
