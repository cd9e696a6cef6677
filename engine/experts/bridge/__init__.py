"""Dynamic model averaging over bridge equations."""
