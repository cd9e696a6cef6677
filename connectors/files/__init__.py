"""Reads data files as events."""
