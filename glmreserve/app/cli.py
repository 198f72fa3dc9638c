"""The ``glmreserve`` command."""

import argparse
import sys

from glmreserve import datasets
from glmreserve.errors import ReservingError, quietly
from glmreserve.io.reader import read_triangle
from glmreserve.models.chain_ladder.model import ChainLadder
from glmreserve.models.glm.model import GLM


def main(argv: list[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = argparse.ArgumentParser(prog="glmreserve", description="Non-life claims reserving.")
    command = parser.add_subparsers(required=True).add_parser("fit", help="print a summary")
    command.add_argument("file", nargs="?")
    command.add_argument("--method", choices=["mack", "glm"])
    command.add_argument("--formula")
    args = parser.parse_args(argv)
    try:
        if args.file is None:
            print("No file given: using the bundled Taylor-Ashe triangle.\n")
        tri = read_triangle(args.file) if args.file else datasets.load("taylor_ashe")
        is_glm = args.formula or args.method == "glm"
        model = GLM(tri, args.formula or GLM.formula) if is_glm else ChainLadder(tri)
        with quietly():
            print(model.fit().summary())
    except ReservingError as error:
        print(f"glmreserve: {error}", file=sys.stderr)
        return 1
    return 0
