"""The compiled engine: numba kernels that are driven by tables, so a new model needs no compiling."""
