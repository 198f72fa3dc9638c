"""The ``glmreserve`` command. It imports little until the arguments are read."""

import io
import os
import sys
from argparse import Namespace
from importlib import import_module
from pathlib import Path

from glmreserve.cli.arguments import SECOND_TRIANGLES, parser
from glmreserve.errors import DataError, ReservingError
from glmreserve.warn import quietly


def _run(args: Namespace, argv: list[str]) -> None:
    if args.file is not None and args.dataset is not None:
        raise DataError("Give a file or --dataset, not both.")
    paths = [args.file, *(getattr(args, name, None) for name in (*SECOND_TRIANGLES, "previous"))]
    if args.output and Path(args.output).resolve() in [Path(x).resolve() for x in paths if x]:
        raise DataError(f"{args.output} holds the data. Write to another file.")
    import_module(f"glmreserve.cli.commands.{args.command}").run(args, argv)


def main(argv: list[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    argv = sys.argv[1:] if argv is None else argv
    args = parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack a label's characters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with quietly():
            _run(args, argv)
        sys.stdout.flush()
    except ReservingError as error:
        from glmreserve.cli.advice import in_flags

        print("glmreserve:", *in_flags(str(error)).split(), file=sys.stderr)
        return 1
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return 130
    return 0
