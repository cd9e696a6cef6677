"""Pools with a weight for each expert and region."""
