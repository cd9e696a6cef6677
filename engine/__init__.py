"""The deterministic core: events in, forecasts out. Nothing here reads a clock, a file or a socket."""
