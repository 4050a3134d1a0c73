"""Fused forms of the objective: Numba on the CPU, Triton on CUDA."""
