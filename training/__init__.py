"""Trains the neural mask: `python -m training --help`. Not part of the installed package."""
