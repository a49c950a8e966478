"""The numerical core: NumPy and Numba only, serial, with no allocation inside a kernel."""
