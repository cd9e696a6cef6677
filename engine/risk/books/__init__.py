"""Books of positions: their P&L, their scenarios, and who contributes to their risk."""
