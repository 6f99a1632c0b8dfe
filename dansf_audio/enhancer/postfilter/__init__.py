"""The post-filter: a network that hears a node's first pass both ways in time, and refines it."""
