"""The arrays that the CPU and CUDA kernels share."""
