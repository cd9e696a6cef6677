"""Mixed-frequency regressions."""
