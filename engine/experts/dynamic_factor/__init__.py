"""A mixed-frequency dynamic factor model."""
