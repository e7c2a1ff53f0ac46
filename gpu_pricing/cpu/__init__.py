"""The CPU back end: Numba kernels that allocate nothing and hold no lock."""
