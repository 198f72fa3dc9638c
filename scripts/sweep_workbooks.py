"""Have LibreOffice recalculate the workbooks of many chains, and list any that differ from Python.

Run it from the root of a clone, as in ``scripts/run python -m scripts.sweep_workbooks 400``.
"""

import argparse
import os
import sys
import time
from collections import Counter
from multiprocessing import Pool

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the processes fill the cores

from tests.laws.workbook import HAS_LIBREOFFICE, check_workbooks

BATCH = 50  # chains for each start of LibreOffice, which is slow to start
FAULTS_SHOWN = 3  # of each chain, since one wrong cell spoils all that rest on it


def main():
    """Run the sweep, and exit with 1 if it finds a fault."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("chains", type=int)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first chain")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    if not HAS_LIBREOFFICE:
        sys.exit("Install LibreOffice, so that soffice is on the path.")
    seeds = range(arguments.first, arguments.first + arguments.chains)
    batches = [seeds[first : first + BATCH] for first in range(0, len(seeds), BATCH)]
    start = time.monotonic()
    counts = Counter()
    faulty = 0
    with Pool(arguments.jobs) as pool:
        for done, faults in pool.imap_unordered(check_workbooks, batches):
            counts += done
            faulty += len(faults)
            for seed, texts in faults.items():
                print(f"Seed {seed}:", *texts[:FAULTS_SHOWN], sep="\n  ", flush=True)
    for name, count in sorted(counts.items()):
        print(f"{count:8,} {name}")
    print(f"{faulty} faults in {len(seeds):,} chains, in {time.monotonic() - start:.0f} s.")
    sys.exit(1 if faulty else 0)


if __name__ == "__main__":
    main()
