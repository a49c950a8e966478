"""Kernels for filters on grids."""
