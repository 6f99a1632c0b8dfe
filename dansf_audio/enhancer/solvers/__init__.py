"""The solvers of a node's local problem."""
