"""Read and write the frozen answers.

To write them from a checkout of a release, run this from the root of the repository::

    PYTHONPATH=<checkout>:. python -P -m tests.pins.frozen

Many cases give the same answer to a question, so the file lists each answer once, and a case
holds the places of its answers in that list.
"""

import json
from pathlib import Path

import glmreserve as gr
from tests.pins.cases import CASES
from tests.pins.record import record

PATH = Path(__file__).parents[1] / "data" / "pins.json"


def read():
    """Return the frozen answers of each case, by question."""
    frozen = json.loads(PATH.read_text(encoding="utf-8"))
    return {
        case: {question: frozen["answers"][place] for question, place in places.items()}
        for case, places in frozen["cases"].items()
    }


def compact(value):
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False)


def write():
    """Run every case, and write the file with a line for each case and each answer."""
    answers = {}
    cases = []
    for case in CASES:
        places = {}
        for question, answer in record(case).items():
            places[question] = answers.setdefault(compact(answer), len(answers))
        cases.append(f"{compact(case)}:{compact(places)}")
    lines = ['{"cases":{', ",\n".join(cases), '},"answers":[', ",\n".join(answers), "]}\n"]
    PATH.write_text("\n".join(lines), encoding="utf-8")


if __name__ == "__main__":
    print(f"Freezing the answers of {Path(gr.__file__).parent}")
    write()
