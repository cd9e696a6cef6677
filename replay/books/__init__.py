"""What a replay of books adds: positions as input, and contributions, stress tests and what-ifs as output."""
