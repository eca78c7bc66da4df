"""`python -m speedgym` is the `speedgym` command."""

import sys

from speedgym.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
