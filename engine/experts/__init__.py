"""Experts, which forecast from data. `models.registry` names their kinds."""
