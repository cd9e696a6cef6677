"""GARCH, GJR and EGARCH with rolling refits, for the target or for every other series."""
