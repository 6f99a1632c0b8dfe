"""`python -m dansf_audio`."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # `-m` puts the current folder first, where a user's random.py would replace Python's own.
    # It stays only if this package comes from there, since child processes must find it too.
    first = Path(sys.path[0])
    is_current = not sys.flags.safe_path and first.is_dir() and first.samefile(".")
    if is_current and first != Path(__file__).parents[1]:
        del sys.path[0]

    from dansf_audio.cli.main import main

    sys.exit(main())
