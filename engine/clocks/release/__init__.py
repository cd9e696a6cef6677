"""The clock of macro data."""
