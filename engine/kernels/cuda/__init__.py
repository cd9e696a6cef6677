"""The per-tick kernels for NVIDIA GPUs. NAME.py has the entry points of `kernels.cpu.NAME`, and launches NAME.cu.

The CPU modules document the arguments and the equations. A grid's size depends on the work alone, and every sum has a
fixed order, so results repeat to the bit.
"""

THREADS = 128  # in every block
MAX_BLOCKS = 1024  # enough to fill a large GPU; beyond it, a block takes several tiles of THREADS items in turn
