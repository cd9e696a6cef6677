"""Combiners, which forecast from other models' densities. `models.registry` names their kinds."""
