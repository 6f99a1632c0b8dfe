"""The gain that an audiogram prescribes."""
