"""Tau-leaping, beside the general kernel. Start with `leaping_kernel.py`, then `planning.py`."""
