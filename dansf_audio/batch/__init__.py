"""Offline enhancement of files and rooms, one job at a time or many in parallel."""
