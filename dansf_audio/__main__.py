"""`python -m dansf_audio`."""

import sys

from dansf_audio.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
