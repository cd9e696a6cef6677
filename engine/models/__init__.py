"""What a model is: the protocols, its context, the registry of kinds, and the checks that all must pass."""
