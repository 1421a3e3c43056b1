#!/usr/bin/env python3
"""The BIDS App's entry: the same as the `longhippo` command."""

import sys

from longhippo.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
