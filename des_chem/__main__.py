"""`python -m des_chem` is `des-chem`."""

import sys

from des_chem.cli import main

if __name__ == "__main__":
    sys.exit(main())
