"""Runs on files and rooms: one job, and a batch of them."""
