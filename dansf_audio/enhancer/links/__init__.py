"""What nodes send each other, and how it is coded."""
