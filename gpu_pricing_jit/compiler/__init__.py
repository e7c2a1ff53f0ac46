"""The part that needs Numba, which a process with a full cache never imports."""
