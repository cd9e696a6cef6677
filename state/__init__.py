"""Checkpoints: their format, and the stores that hold them."""
