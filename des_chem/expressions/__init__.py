"""Expressions: parsed into trees, never passed to `eval`."""
