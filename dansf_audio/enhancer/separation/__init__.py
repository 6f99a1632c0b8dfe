"""A track per talker: a survey finds who sits where, and the nodes then keep each of them."""
