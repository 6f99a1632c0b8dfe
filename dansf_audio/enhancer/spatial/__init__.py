"""A node's statistics, and the spatial filters that follow from them."""
