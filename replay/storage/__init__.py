"""How the large tables are held: as sorted arrays, in memory or on disk, and as CSV text."""
