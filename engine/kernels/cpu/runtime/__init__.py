"""How CPU kernels are compiled and run: the JIT flags, SIMD types and helper threads."""
