"""`python -m sionna_hybrid` is the `sionna-hybrid` command."""

import sys

from sionna_hybrid.command import main

if __name__ == "__main__":
    sys.exit(main())
