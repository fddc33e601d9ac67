"""What happens in a run, and how it is queued on a SimPy environment."""
