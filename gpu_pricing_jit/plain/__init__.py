"""The compiler that stands in for `compiler`. It keeps to `numba.extending`, and can check bounds."""
