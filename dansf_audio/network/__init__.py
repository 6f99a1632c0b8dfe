"""One node in a process of its own, on its own clock, linked to others by a network."""
