"""``python -m tailwise``."""

import sys

from tailwise.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
