"""Dynamic model averaging."""
