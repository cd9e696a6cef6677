"""Backtests: the driver, its tables, statistical tests and the report."""
