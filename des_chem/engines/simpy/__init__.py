"""The SimPy engine: the paper's Algorithm 7, with live clocks on a SimPy environment."""
