"""Seeing clocks at work, and checking clocks and traces."""
