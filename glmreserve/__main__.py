"""Lets ``python -m glmreserve`` run the command."""

import sys

from glmreserve.app.cli import main

if __name__ == "__main__":
    sys.exit(main())
