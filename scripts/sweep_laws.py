"""Hold many chains to the laws, and list those that break one.

Run it from the root of a clone, as in ``scripts/run python -m scripts.sweep_laws 10000``.
"""

import argparse
import os
import sys
import time
import traceback
from collections import Counter
from multiprocessing import Pool

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the processes fill the cores

from tests.laws.chains import Chain
from tests.laws.checks import LAWS, check_chain, laws_in_turn


def checked(task):
    """Give a chain's seed, what was done, and the fault that was found if any was."""
    seed, names = task
    chosen = [law for law in LAWS if law.__name__ in names or "all" in names]
    try:
        return seed, check_chain(Chain.drawn(seed), chosen or laws_in_turn(seed)), ""
    except AssertionError as fault:
        return seed, Counter(), str(fault)
    except Exception:  # which breaks the law that every call answers or refuses
        return seed, Counter(), traceback.format_exc(-4)


def main():
    """Run the sweep, and exit with 1 if it finds a fault."""
    names = [law.__name__ for law in LAWS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("chains", type=int)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first chain")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument(
        "--law",
        action="append",
        choices=[*names, "all"],
        default=[],
        help="by default the first and one other in turn",
    )
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.chains)
    tasks = [(seed, arguments.law) for seed in seeds]
    start = time.monotonic()
    counts = Counter()
    faults = 0
    with Pool(arguments.jobs) as pool:
        for seed, done, fault in pool.imap_unordered(checked, tasks, 5):
            counts += done
            if fault:
                faults += 1
                print(f"Seed {seed}: {fault}\n", flush=True)
    for name, count in sorted(counts.items()):
        print(f"{count:8,} {name}")
    print(f"{faults} faults in {len(tasks):,} chains, in {time.monotonic() - start:.0f} s.")
    sys.exit(1 if faults else 0)


if __name__ == "__main__":
    main()
