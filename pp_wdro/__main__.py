"""`python -m pp_wdro`."""

import sys

from pp_wdro.cli import main

if __name__ == "__main__":
    sys.exit(main())
