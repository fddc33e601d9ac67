"""Engines advance one network. None imports another."""
