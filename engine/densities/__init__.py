"""The predictive density, and the ways to make one from parameters, quantiles, draws or simulated paths."""
