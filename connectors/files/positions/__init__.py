"""Positions files and DataFrames, as people keep them."""
