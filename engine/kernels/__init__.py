"""Compiled kernels: one package for each device, with the same modules and function names."""

LANES = 8  # doubles in a 64-byte cache line, and in the widest vector register
