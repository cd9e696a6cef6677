"""Compiled kernels: one package for each device, with the same modules and function names."""
