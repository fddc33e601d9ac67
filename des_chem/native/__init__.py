"""Machine code that the engines stand on: numba types, the expression machine, and integrals over time."""
