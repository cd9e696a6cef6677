"""The clock of intraday data."""
