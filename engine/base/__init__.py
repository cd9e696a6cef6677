"""What every other part of the engine builds on: errors, settings, times, state and devices."""
