"""``python -m sklearn_hetero`` is the command ``sklearn-hetero``."""

import sys

from .sleep._command import main

if __name__ == "__main__":
    sys.exit(main())
