"""`python -m ukemi_cli`, the same as `ukemi`."""

import sys

from ukemi_cli.main import main

sys.exit(main())
