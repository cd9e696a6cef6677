"""Expressions such as `vix | log | diff`, and the transformed series that they stand for."""
