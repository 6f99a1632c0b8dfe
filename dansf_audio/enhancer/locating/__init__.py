"""Where the talkers are, and following one of them."""
