"""Clocks, which turn events into ticks. `models.registry` names their kinds."""
