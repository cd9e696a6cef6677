"""Linear pools."""
