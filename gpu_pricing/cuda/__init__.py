"""The CUDA back end. docs/gpu.md describes its waves, and what has been checked without a device."""
