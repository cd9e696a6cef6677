"""Combiners. A module here is a `kind` of the same name, and names its class in `KIND`."""
