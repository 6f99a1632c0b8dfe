"""Clearer speech from several microphone devices that share only a stream or two."""

import lazy_loader

__version__ = "0.2.0"

# The names in __init__.pyi are imported on first use, so that `--help` loads no compiler.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
