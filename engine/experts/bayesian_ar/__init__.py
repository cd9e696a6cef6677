"""Recursive Bayesian autoregressions."""
