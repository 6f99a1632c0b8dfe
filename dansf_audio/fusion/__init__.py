"""The DANSF algorithm."""
