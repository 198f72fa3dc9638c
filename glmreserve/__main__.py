"""Lets ``python -m glmreserve`` run the command."""

import sys

from glmreserve.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
