"""Run the command line as ``python -m pypsa_nonconvex_pricing``."""

import sys

from pypsa_nonconvex_pricing.cli import main

if __name__ == "__main__":
    sys.exit(main())
