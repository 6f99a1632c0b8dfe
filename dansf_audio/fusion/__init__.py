"""DANSF for any node-specific problem on any network. docs/fusion.md is the manual.

Arrays are real or complex, with batch axes first: signals are (..., channels, samples) and
filters (..., channels, outputs).
"""

import lazy_loader

# The names in __init__.pyi are imported on first use, so that the Enhancer loads only its share.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
