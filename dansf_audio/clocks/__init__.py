"""Blind estimation of how two devices' clocks differ, from the sound that both hear."""
