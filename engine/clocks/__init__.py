"""Clocks. A module here is a `clock.kind` of the same name, and names its class in `KIND`."""
