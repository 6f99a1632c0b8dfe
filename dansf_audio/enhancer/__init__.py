"""The streaming object: framing, speech presence, statistics, filtering, fitting."""
