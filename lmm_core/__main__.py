"""`python -m lmm_core` is the `quasi-lmm` command."""

import sys

from lmm_core.cli import main

if __name__ == "__main__":
    sys.exit(main())
