"""`locate`: from a recording or a room to a table and a plot of the talkers' directions."""
