"""The ``glmreserve`` command. It imports little until the arguments are read."""

import io
import os
import sys
from argparse import Namespace
from importlib import import_module
from pathlib import Path

from glmreserve.cli.arguments import parser
from glmreserve.cli.flags import SECOND_TRIANGLES
from glmreserve.errors import DataError, ReservingError
from glmreserve.warn import quietly

_REFUSED_STATUS = 1
_INTERRUPTED_STATUS = 130  # as a shell reports Ctrl-C


def main(argv: list[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if argv is None:
        argv = sys.argv[1:]
    args = parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack a label's characters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _check_files(args)
        command = import_module(f"glmreserve.cli.commands.{args.command}")
        with quietly():  # each command shows the warnings with its results
            command.run(args, argv)
        sys.stdout.flush()
    except ReservingError as error:
        _print_refusal(error)
        return _REFUSED_STATUS
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return _INTERRUPTED_STATUS
    return 0


def _check_files(args: Namespace) -> None:
    """Refuse two sources of the data, and an output that would overwrite an input."""
    if args.file is not None and args.dataset is not None:
        raise DataError("Give a file or --dataset, not both.")
    if not args.output:
        return
    output = Path(args.output).resolve()
    for name in ("file", *SECOND_TRIANGLES, "previous"):
        path = getattr(args, name, None)
        if path and Path(path).resolve() == output:
            raise DataError(f"{args.output} holds the data. Write to another file.")


def _print_refusal(error: ReservingError) -> None:
    """Print a refusal as one line, with its advice in flags."""
    from glmreserve.cli.advice import in_flags  # it imports pandas, which --help doesn't need

    words = in_flags(error._note).split()
    print("glmreserve:", *words, file=sys.stderr)
