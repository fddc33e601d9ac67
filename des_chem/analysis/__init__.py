"""Questions about a model: sensitivities, exact distributions, likelihoods and fitting."""
